//! What the machine has to spare at this moment, as far as the kernel tells.
//! `None` means that it does not.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use procfs::process::MountInfo;

/// How many threads of the whole machine want a core right now, this one among them.
pub fn runnable() -> Option<usize> {
    let load = read_to_string("/proc/loadavg").ok()?;
    load.split_whitespace().nth(3)?.split('/').next()?.parse().ok()
}

/// In bytes, within the limit of this process's cgroup and of each one above it.
pub fn free_memory() -> Option<u64> {
    static GROUPS: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
        let read = |path| read_to_string(path).unwrap_or_default();
        memory_groups(&read("/proc/self/cgroup"), &read("/proc/self/mountinfo"))
    });
    let machine = figure(&read_to_string("/proc/meminfo").ok()?, "MemAvailable:")? * 1024;
    Some(GROUPS.iter().filter_map(|group| left_in(group)).fold(machine, u64::min))
}

/// The folders of the cgroups that may limit a process, given its `cgroup` and `mountinfo` files.
fn memory_groups(membership: &str, mounts: &str) -> Vec<PathBuf> {
    let of_mount = |mount: MountInfo| {
        let controller = match &*mount.fs_type {
            "cgroup2" => "",
            "cgroup" if mount.super_options.contains_key("memory") => "memory",
            _ => return None,
        };
        let own = membership.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|it| it == controller).then_some(Path::new(path))
        })?;
        // A container may be shown only its own part of the tree.
        let below = own.strip_prefix(&mount.root).unwrap_or(Path::new(""));
        Some(Vec::from_iter(below.ancestors().map(|group| mount.mount_point.join(group))))
    };
    let mounts = mounts.lines().filter_map(|line| MountInfo::from_line(line).ok());
    mounts.filter_map(of_mount).flatten().collect()
}

/// Cached files do not count as used, since the kernel gives them up when it must.
fn left_in(group: &Path) -> Option<u64> {
    let read = |name: &str| read_to_string(group.join(name)).ok();
    let limits = ["memory.max", "memory.high", "memory.limit_in_bytes"].into_iter();
    let limit: u64 = limits.filter_map(|name| read(name)?.trim().parse().ok()).min()?;
    let uses = read("memory.stat")?;
    // The first two are the names in version 2 of cgroups, and the others those in version 1.
    let keys = ["anon", "shmem", "total_rss", "total_shmem"];
    let keys = if figure(&uses, keys[0]).is_some() { &keys[..2] } else { &keys[2..] };
    Some(limit.saturating_sub(keys.iter().filter_map(|key| figure(&uses, key)).sum()))
}

fn figure(table: &str, key: &str) -> Option<u64> {
    table.split_whitespace().skip_while(|&word| word != key).nth(1)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// What is left to a process in `membership`, where `mount` has `{}` for a folder of `files`.
    fn left(membership: &str, mount: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            fs::write(root.path().join(name), text).unwrap();
        }
        let mount = mount.replace("{}", root.path().to_str().unwrap());
        memory_groups(membership, &mount).iter().filter_map(|group| left_in(group)).min()
    }

    #[test]
    fn the_limit_of_a_job_binds_the_steps_inside_it() {
        let files = [
            ("job/memory.max", "1000\n"),
            ("job/memory.stat", "anon 300\nfile 600\nshmem 50\n"),
            ("job/step/memory.max", "max\n"),
            ("job/step/memory.stat", "anon 100\nshmem 0\n"),
        ];
        let mount = "30 25 0:26 / {} rw - cgroup2 cgroup2 rw";
        assert_eq!(left("0::/job/step\n", mount, &files), Some(650));
        assert_eq!(left("0::/other\n", mount, &files), None);
    }

    #[test]
    fn version_1_is_read_where_only_the_container_s_own_group_is_mounted() {
        let files = [
            ("memory.limit_in_bytes", "1000\n"),
            ("memory.stat", "rss 1\nshmem 1\ntotal_rss 300\ntotal_shmem 20\n"),
        ];
        let mount = "30 25 0:26 /box/7 {} rw - cgroup cgroup rw,memory";
        assert_eq!(left("5:cpu,cpuacct:/x\n4:memory:/box/7\n", mount, &files), Some(680));
    }
}
