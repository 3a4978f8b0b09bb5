//! State that a node keeps outside its data folder is found, and its logs and scratch are not.

use indoubt_nemesis::Loss;
use tempfile::TempDir;

use crate::rig::Rig;

/// A node whose data folder holds `out`, a symlink to a folder elsewhere.
struct Case {
    rig: Rig,
    outside: TempDir,
}

impl Case {
    fn new() -> Self {
        let (rig, outside) = (Rig::new(false), TempDir::new().unwrap());
        std::os::unix::fs::symlink(outside.path(), rig.path("out")).unwrap();
        Self { rig, outside }
    }

    /// One life, which runs `start`, is then ready, and runs `serve`.
    async fn live(&self, start: &str, serve: &str) {
        let mut node = self.rig.start().await;
        node.run(start).await;
        self.rig.disk.node_is_ready();
        self.rig.disk.begin_workload();
        node.run(serve).await;
        node.kill().await;
    }

    fn state(&self) -> Vec<String> {
        let (folder, paths) =
            (self.outside.path().canonicalize().unwrap(), self.rig.disk.state_outside());
        paths
            .iter()
            .map(|it| it.strip_prefix(&folder).unwrap_or(it).display().to_string())
            .collect()
    }
}

const READ: &str = "os.read(os.open('out/s', os.O_RDONLY), 9)";
const APPEND: &str = "os.write(opened('out/s', os.O_APPEND), b'record')";

pub async fn state_is_found_however_it_is_written_and_read() {
    let map = "f = opened('out/s'); os.ftruncate(f, 1 << 30); m = mmap.mmap(f, 0)";
    let sqlite = "import sqlite3; db = sqlite3.connect('out/s', isolation_level=None)";
    let table = format!("{sqlite}; db.execute('create table t (n)')");
    let replace = "put('out/new', b'x'); os.rename('out/new', 'out/s')";
    let private = "mmap.mmap(os.open('out/s', os.O_RDONLY), 0, mmap.MAP_PRIVATE)";
    let linked = "f = os.open('out', os.O_RDWR | os.O_TMPFILE); os.write(f, b'x'); \
                  os.link(f'/proc/self/fd/{f}', 'out/s', src_dir_fd=f, follow_symlinks=True)";
    let moved = "os.mkdir('out/a'); put('out/a/s', b'x'); os.rename('out/a', 'out/b')";
    for (start, serve, restart, serve_again, found) in [
        ("", APPEND, READ, "", "s"),
        (APPEND, APPEND, "", READ, "s"),
        ("", APPEND, APPEND, READ, "s"),
        ("", APPEND, private, "", "s"),
        ("", APPEND, &format!("{READ}; put('out/s', b'fresh')"), "", "s"),
        ("", APPEND, &format!("{READ}; os.unlink('out/s')"), "", "s"),
        ("", APPEND, "os.rename('out/s', 'out/old'); open('out/old').read()", "", "old"),
        (replace, replace, &format!("{READ}; {replace}"), "", "s"),
        (&format!("{map}; m[0] = 1"), "m[0] = 2", map, "", "s"),
        (
            &table,
            "db.execute('insert into t values (1)')",
            sqlite,
            "db.execute('select * from t')",
            "s",
        ),
        ("", "put('out/1.log', b'commit 7')", "open('out/1.log').read()", "", "1.log"),
        ("", linked, READ, "", "s"),
        ("", moved, "open('out/b/s').read()", "", "b/s"),
    ] {
        let case = Case::new();
        case.live(start, serve).await;
        assert!(case.state().is_empty(), "{serve}");
        case.live(restart, serve_again).await;
        assert_eq!(case.state(), [found], "{serve}, then {restart}");
    }
}

pub async fn state_stays_found_after_later_lives_and_power_losses() {
    let case = Case::new();
    case.live("", "").await;
    case.live("", "for n in range(40): put(f'out/{n}', b'x')").await;
    case.rig.power(Loss::All, 0);
    case.live("for n in range(40): open(f'out/{n}').read(); os.unlink(f'out/{n}')", "").await;
    case.rig.power(Loss::All, 0);
    case.live("", "").await;
    assert!(case.state().len() == 16 && case.state().is_sorted());
}

pub async fn logs_and_scratch_are_not_state() {
    let rotating = "import logging.handlers as it, logging, gzip; \
                    log = it.RotatingFileHandler('out/log', maxBytes=95, backupCount=2)";
    let compressing = format!(
        "{rotating}; log.rotator = lambda old, new: \
         (put(new, gzip.compress(open(old, 'rb').read())), os.unlink(old))"
    );
    let emit = "for n in range(20): log.emit(logging.makeLogRecord({'msg': 'a line'}))";
    let lease = "f = opened('out/s'); os.read(f, 99)";
    let module = "open('out/late.py', 'x').write('n = 1') if not os.listdir('out') else 0";
    let segment = "f = opened(f'/dev/shm/indoubt-test-{os.stat(\".\").st_ino}')";
    for (start, serve) in [
        ("f = opened('out/s', os.O_APPEND)", "os.write(f, b'line'); os.fsync(f)"),
        ("f = opened('out/s', os.O_APPEND); os.utime(f)", "os.write(f, b'line')"),
        (rotating, emit),
        ("f = opened('out/a.log', os.O_APPEND); os.pread(f, 9, 0)", "os.write(f, b'12:00:59 up')"),
        ("f = opened('out/s')", "os.pwrite(f, b'page', 0); os.pread(f, 4, 0)"),
        (&compressing, emit),
        ("", &format!("put('out/s', b'spill'); {READ}")),
        (lease, "for n in range(3): os.pwrite(f, b'%d %d' % (os.getpid(), n), 0)"),
        (module, "sys.path.append('out'); import late; assert os.listdir('out/__pycache__')"),
        ("f = opened('out/s'); os.ftruncate(f, 99); m = mmap.mmap(f, 0); m[0] = 1", "m[0]"),
        ("f = opened('out/s', os.O_TRUNC); os.ftruncate(f, 9); m = mmap.mmap(f, 0)", "m[0] = 1"),
        ("f = os.memfd_create('m')", "os.write(f, b'x'); os.pread(f, 1, 0)"),
        ("f = opened('out/s'); os.unlink('out/s')", "os.write(f, b'x'); os.pread(f, 1, 0)"),
        (
            &format!("{segment}; os.read(f, 9)"),
            "os.write(f, b'x'); os.fstat(f).st_size < 3 or os.unlink(os.readlink(f'/dev/fd/{f}'))",
        ),
    ] {
        let case = Case::new();
        for _ in 0..3 {
            case.live(start, serve).await;
        }
        assert_eq!(case.state(), [""; 0], "{start}, then {serve}");
    }
}

pub async fn a_file_that_each_start_writes_is_not_state_even_if_written_late() {
    let case = Case::new();
    let lock = "new = f'out/{os.getpid()}'; put(new, b'owner'); os.rename(new, 'out/s')";
    case.live(lock, "").await;
    case.live(READ, lock).await;
    case.live(READ, lock).await;
    assert_eq!(case.state(), [""; 0]);
}
