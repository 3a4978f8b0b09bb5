//! Finds and signals the descendants of a process. A tree that is changing may be seen only in
//! part, so callers scan again. Every pause waits for this, so it reads just two fields of
//! `/proc/PID/stat`, where `procfs` would parse them all.

#![allow(unsafe_code)]

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::unistd::getpid;
use rustix::io::Errno;
use rustix::process::{Pid, PidfdFlags, Signal, kill_process, pidfd_open, pidfd_send_signal};

/// The longest wait for a tree to stop.
const STOP_WAIT: Duration = Duration::from_secs(1);

/// Without `CONFIG_PROC_CHILDREN`, every process of the machine has to be read.
static LISTS_CHILDREN: LazyLock<bool> =
    LazyLock::new(|| Path::new("/proc/thread-self/children").exists());

/// Parents come before their children.
pub fn descendants(ancestor: i32) -> Vec<i32> {
    if *LISTS_CHILDREN { walk(ancestor, listed_children) } else { scan_machine(ancestor) }
}

fn walk(ancestor: i32, mut children: impl FnMut(i32) -> Vec<i32>) -> Vec<i32> {
    // A child whose parent dies during the walk may be listed again under its new one.
    let (mut found, mut seen) = (vec![ancestor], HashSet::from([ancestor]));
    let mut next = 0;
    while let Some(&pid) = found.get(next) {
        found.extend(children(pid).into_iter().filter(|&child| seen.insert(child)));
        next += 1;
    }
    found.split_off(1)
}

fn listed_children(pid: i32) -> Vec<i32> {
    let mut children = Vec::new();
    for thread in numbered_entries(&format!("/proc/{pid}/task")) {
        let list = fs::read_to_string(format!("/proc/{pid}/task/{thread}/children"));
        children.extend(list.unwrap_or_default().split_whitespace().flat_map(str::parse::<i32>));
    }
    children
}

fn scan_machine(ancestor: i32) -> Vec<i32> {
    let mut children: HashMap<i32, Vec<i32>> = HashMap::new();
    for pid in numbered_entries("/proc") {
        if let Some((_, parent)) = state_and_parent(&format!("/proc/{pid}/stat")) {
            children.entry(parent).or_default().push(pid);
        }
    }
    walk(ancestor, |pid| children.remove(&pid).unwrap_or_default())
}

/// Children go first, so that no parent wakes to find a child stopped.
pub fn signal_descendants(signal: Signal) {
    let tree = descendants(getpid().as_raw());
    for &pid in tree.iter().rev() {
        signal_member(pid, &tree, signal);
    }
}

/// Scans again until nothing new turns up, since a process may fork just before it stops.
pub fn stop_descendants() {
    let deadline = Instant::now() + STOP_WAIT;
    let mut stopped = HashSet::new();
    while Instant::now() < deadline {
        let tree = descendants(getpid().as_raw());
        let mut fresh = tree.clone();
        fresh.retain(|&pid| stopped.insert(pid));
        if fresh.is_empty() {
            return;
        }
        fresh.retain(|&pid| signal_member(pid, &tree, Signal::STOP));
        fresh.iter().copied().for_each(stop_threads);
        while fresh.iter().any(|&pid| can_run(pid)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Signals a process that a scan found in `tree`, unless its id has since been reused.
/// Says whether the signal was sent.
fn signal_member(pid: i32, tree: &[i32], signal: Signal) -> bool {
    let Some(process) = Pid::from_raw(pid) else { return false };
    // Opened before the check, so that the signal can reach no later owner of the id.
    let handle = pidfd_open(process, PidfdFlags::empty());
    let is_member = state_and_parent(&format!("/proc/{pid}/stat"))
        .is_some_and(|(_, parent)| parent == getpid().as_raw() || tree.contains(&parent));
    if !is_member {
        return false;
    }
    match handle.and_then(|handle| pidfd_send_signal(handle, signal)) {
        Ok(()) => true,
        Err(Errno::SRCH) => false,
        // Old kernels and some containers refuse pidfds.
        Err(_) => kill_process(process, signal).is_ok(),
    }
}

/// Linux gives a process's SIGSTOP to its main thread, and while that is held in a sync the others
/// run on. Any thread that takes the signal stops them all, and one SIGCONT clears every copy.
fn stop_threads(pid: i32) {
    for thread in numbered_entries(&format!("/proc/{pid}/task")).filter(|&thread| thread != pid) {
        // SAFETY: the call takes numbers alone.
        unsafe { libc::syscall(libc::SYS_tgkill, pid, thread, libc::SIGSTOP) };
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

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn both_ways_find_the_child_of_a_second_thread_and_its_own_child() {
        let script = r#"
import subprocess, threading
inner = "import subprocess, os; c = subprocess.Popen(['cat']); print(os.getpid(), c.pid, flush=True); c.wait()"
threading.Thread(target=subprocess.run, args=(["python3", "-c", inner],)).start()
"#;
        let mut command = Command::new("python3");
        command.args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut root, mut line) = (command.spawn().unwrap(), String::new());
        BufReader::new(root.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let family: Vec<i32> = line.split_whitespace().map(|pid| pid.parse().unwrap()).collect();

        let found = [descendants(root.id() as i32), scan_machine(root.id() as i32)];
        root.wait().unwrap();
        assert_eq!(found, [family.clone(), family]);
    }
}
