//! Finds and signals the descendants of a process by reading `/proc`.
//! It scans every process, because not all kernels have `/proc/PID/task/TID/children`.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid};

/// The longest wait for a tree to stop.
const STOP_WAIT: Duration = Duration::from_secs(1);

/// Parents come before their children.
pub fn descendants(ancestor: i32) -> Vec<i32> {
    let mut children: HashMap<i32, Vec<i32>> = HashMap::new();
    for pid in numbered_entries("/proc") {
        if let Some((_, parent)) = state_and_parent(&format!("/proc/{pid}/stat")) {
            children.entry(parent).or_default().push(pid);
        }
    }
    let mut found = children.remove(&ancestor).unwrap_or_default();
    let mut next = 0;
    while let Some(pid) = found.get(next) {
        found.extend(children.remove(pid).unwrap_or_default());
        next += 1;
    }
    found
}

/// Children go first, so that no parent wakes to find a child stopped.
pub fn signal_descendants(signal: Signal) {
    for pid in descendants(getpid().as_raw()).into_iter().rev() {
        let _ = kill(Pid::from_raw(pid), signal);
    }
}

/// Scans again until nothing new turns up, since a process may fork just before it stops.
pub fn stop_descendants() {
    let deadline = Instant::now() + STOP_WAIT;
    let mut stopped = HashSet::new();
    while Instant::now() < deadline {
        let mut fresh = descendants(getpid().as_raw());
        fresh.retain(|&pid| stopped.insert(pid));
        if fresh.is_empty() {
            return;
        }
        for &pid in &fresh {
            let _ = kill(Pid::from_raw(pid), Signal::SIGSTOP);
        }
        while fresh.iter().any(|&pid| can_run(pid)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// A thread in state D is inside the kernel, and stops before it runs any code of its own.
fn can_run(pid: i32) -> bool {
    numbered_entries(&format!("/proc/{pid}/task")).any(|thread| {
        let stat = state_and_parent(&format!("/proc/{pid}/task/{thread}/stat"));
        matches!(stat, Some((b'R' | b'S', _)))
    })
}

fn numbered_entries(folder: &str) -> impl Iterator<Item = i32> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(|&pid| pid > 0)
}

fn state_and_parent(path: &str) -> Option<(u8, i32)> {
    let mut buffer = [0; 128];
    let length = File::open(path).ok()?.read(&mut buffer).ok()?;
    // The name, in parentheses, may itself hold spaces and parentheses.
    let name_end = memchr::memrchr(b')', &buffer[..length])?;
    let mut fields = std::str::from_utf8(&buffer[name_end + 1..length]).ok()?.split_whitespace();
    Some((fields.next()?.as_bytes()[0], fields.next()?.parse().ok()?))
}
