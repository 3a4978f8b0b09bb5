//! Seeded random calls by a real process, against a model that copies whole files at each sync.

use std::collections::BTreeMap;
use std::fs;

use indoubt_nemesis::Loss;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::Rig;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

#[derive(Clone, Default)]
struct File {
    synced: Vec<u8>,
    now: Vec<u8>,
    /// The shortest that it has been since the sync.
    shortest: usize,
    /// Its length without the appends since the last sync or change of length.
    allocated: usize,
    /// Each length that it has had since the sync.
    lengths: Vec<usize>,
}

impl File {
    fn write(&mut self, offset: usize, data: &[u8]) {
        self.now.resize(self.now.len().max(offset + data.len()), 0);
        self.now[offset..][..data.len()].copy_from_slice(data);
        self.lengths.push(self.now.len());
    }

    fn resize(&mut self, length: usize) {
        let grows = length > self.now.len();
        self.allocated = if grows { length } else { self.allocated.min(length) };
        self.now.resize(length, 0);
        self.shortest = self.shortest.min(length);
        self.lengths.push(length);
    }

    fn sync(&mut self) {
        (self.synced, self.shortest) = (self.now.clone(), self.now.len());
        self.allocated = self.now.len();
        self.lengths = vec![self.now.len()];
    }

    /// An `msync` of one page. It also saves the length, apart from appends beyond that page.
    fn sync_page(&mut self, start: usize) {
        let end = self.now.len().min(start + 4096);
        self.synced.truncate(self.shortest);
        self.synced.resize(self.allocated.max(end), 0);
        self.synced[start..end].copy_from_slice(&self.now[start..end]);
        (self.shortest, self.allocated) = (self.synced.len(), self.synced.len());
        self.lengths.push(self.synced.len());
    }

    /// Whether a disk could hold `found` after writing some of the unsynced sectors.
    fn allows(&self, found: &[u8]) -> bool {
        let mut old = self.synced[..self.shortest].to_vec();
        old.resize(self.now.len(), 0);
        let sectors = found.chunks(512).zip(old.chunks(512).zip(self.now.chunks(512)));
        let length = found.len();
        let is_cut_well = (self.shortest..=self.now.len()).contains(&length)
            && (length.is_multiple_of(512) || self.lengths.contains(&length));
        found == self.synced
            || is_cut_well && { sectors }
                .all(|(it, (old, new))| old.starts_with(it) || new.starts_with(it))
    }
}

/// Applies one random step to the model, and gives the Python that does the same.
fn step(files: &mut BTreeMap<&str, File>, rng: &mut impl Rng) -> String {
    let (name, other) = (*NAMES.choose(rng).unwrap(), *NAMES.choose(rng).unwrap());
    let file = files.entry(name).or_default();
    let (size, byte) = (file.now.len(), rng.random_range(1..=255u8));
    let (at, length) = (rng.random_range(0..size + 300), rng.random_range(1..2500));
    let data = vec![byte; length];
    let (kind, mut flags) = (rng.random_range(0..32), "0");
    match kind {
        0..=10 => file.write(at, &data),
        11..=14 => file.write(size, &data),
        _ => {}
    }
    if matches!(kind, 9 | 10 | 14 | 23..=25) {
        file.sync();
    }
    let call = match kind {
        0 => "os.lseek(f, at, 0); os.write(f, data)",
        1 | 2 => "os.pwrite(f, data, at)",
        3 => "os.lseek(f, at, 0); os.writev(f, [data[:7], data[7:]])",
        4 => "os.pwritev(f, [data[:1], data[1:]], at)",
        5 => "g = os.dup(f); os.lseek(f, at, 0); os.write(g, data); os.close(g)",
        6 => "os.lseek(f, at, 0); in_child(lambda: os.write(f, data))",
        7 => ["copy('splice', f, at, data)", "copy('sendfile', f, at, data)"].choose(rng).unwrap(),
        8 => "copy('range', f, at, data)",
        9 => {
            flags = ["os.O_SYNC", "os.O_DSYNC"].choose(rng).unwrap();
            "os.pwrite(f, data, at)"
        }
        10 => "os.pwritev(f, [data], at, os.RWF_DSYNC)",
        11 | 12 => {
            flags = "os.O_APPEND";
            ["os.write(f, data)", "os.pwrite(f, data, 0)"].choose(rng).unwrap()
        }
        13 => "os.pwritev(f, [data], 0, os.RWF_APPEND)",
        14 => {
            flags = "os.O_APPEND | os.O_SYNC";
            "os.write(f, data)"
        }
        15 | 16 => {
            file.resize(at);
            ["os.ftruncate(f, at)", "os.truncate(name, at)"].choose(rng).unwrap()
        }
        17 => {
            file.resize(0);
            file.write(0, &data);
            "put(name, data, sync=False)"
        }
        18 => {
            file.resize(size.max(at + length));
            "fallocate(f, 0, at, len(data))"
        }
        19 => {
            file.now[at.min(size)..size.min(at + length)].fill(0);
            "fallocate(f, 3, at, len(data))"
        }
        20..=22 if at < size => {
            file.write(at, &data[..length.min(size - at)]);
            if kind == 22 {
                file.sync();
                "store(f, at, data[: os.fstat(f).st_size - at], sync=True)"
            } else {
                "store(f, at, data[: os.fstat(f).st_size - at], sync=False)"
            }
        }
        30 | 31 if at < size => {
            file.sync_page(at / 4096 * 4096);
            ["sync_page(f, at, mmap.PROT_READ)", "sync_page(f, at, mmap.PROT_WRITE)"]
                .choose(rng)
                .unwrap()
        }
        23 => "os.fsync(f)",
        24 => "os.fdatasync(f)",
        25 => "in_child(lambda: os.fsync(os.open(name, os.O_RDONLY)))",
        26 => {
            let moved = files.remove(name).unwrap();
            files.insert(other, moved);
            "os.rename(name, other)"
        }
        27 => {
            files.remove(name);
            "os.unlink(name)"
        }
        28 if rng.random() => {
            files.values_mut().for_each(File::sync);
            ["os.sync()", "checked(libc.syncfs(f))"].choose(rng).unwrap()
        }
        _ => "checked(libc.sync_file_range(f, ctypes.c_long(0), ctypes.c_long(0), 2))",
    };
    let values = format!("{name:?}, {other:?}, {at}, bytes([{byte}]) * {length}");
    format!("name, other, at, data = {values}; f = opened(name, {flags}); {call}; os.close(f)")
}

pub async fn random_calls_keep_what_was_synced_and_lose_the_rest() {
    let seeds = crate::seeds(12);
    for seed in 0..seeds {
        let (rig, mut rng) = (Rig::new(false), ChaCha8Rng::seed_from_u64(seed));
        let mut files = BTreeMap::new();
        for loss in [Loss::All, Loss::Tail, Loss::All, Loss::Torn] {
            let mut node = rig.start().await;
            for _ in 0..60 {
                node.run(&step(&mut files, &mut rng)).await;
            }
            node.kill().await;
            for (name, file) in &files {
                assert!(fs::read(rig.path(name)).unwrap() == file.now, "seed {seed}, {name}");
            }
            let lost = rig.power(loss, seed);
            assert_eq!(fs::read_dir(rig.path(".")).unwrap().count(), files.len());
            for (name, file) in &mut files {
                let found = fs::read(rig.path(name)).unwrap();
                let fits =
                    if loss == Loss::All { found == file.synced } else { file.allows(&found) };
                assert!(fits, "seed {seed}, {loss:?}, {name}");
                assert_eq!(lost.iter().any(|lost| lost.file == *name), found != file.now);
                file.now = found;
                file.sync();
            }
        }
    }
}
