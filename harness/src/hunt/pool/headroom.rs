//! What the machine has to spare at this moment, as far as the kernel tells.
//! `None` means that it does not.

use std::fs::read_to_string;

/// How many threads of the whole machine want a core right now, this one among them.
pub fn runnable() -> Option<usize> {
    let load = read_to_string("/proc/loadavg").ok()?;
    load.split_whitespace().nth(3)?.split('/').next()?.parse().ok()
}

/// In bytes, within the limit of a container if there is one.
pub fn free_memory() -> Option<u64> {
    let machine = figure(&read_to_string("/proc/meminfo").ok()?, "MemAvailable:")? * 1024;
    Some(machine.min(left_in_container().unwrap_or(u64::MAX)))
}

/// Cached files do not count as used, since the kernel gives them up when it must.
fn left_in_container() -> Option<u64> {
    let limit: u64 = read_to_string("/sys/fs/cgroup/memory.max").ok()?.trim().parse().ok()?;
    let uses = read_to_string("/sys/fs/cgroup/memory.stat").ok()?;
    Some(limit.saturating_sub(figure(&uses, "anon")? + figure(&uses, "shmem")?))
}

fn figure(table: &str, key: &str) -> Option<u64> {
    table.split_whitespace().skip_while(|&word| word != key).nth(1)?.parse().ok()
}
