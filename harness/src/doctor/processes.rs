//! What `/proc` shows of a process tree: where it listens, what it writes to, and whether it waits.
//! Whatever cannot be read counts as not seen, which costs a diagnosis its speed or its detail.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use nix::libc;
use procfs::net::{TcpState, tcp, tcp6};
use procfs::process::{Process, Syscall};

use crate::store::tree::entries;
use crate::trial::bypass::sockets_of;

pub fn listeners(pids: &[i32]) -> Vec<SocketAddr> {
    let own: Vec<u64> = pids.iter().copied().flat_map(sockets_of).collect();
    let sockets = [tcp(), tcp6()].into_iter().flatten().flatten();
    sockets
        .filter(|socket| socket.state == TcpState::Listen && own.contains(&socket.inode))
        .map(|socket| {
            (socket.local_address.ip().to_canonical(), socket.local_address.port()).into()
        })
        .collect()
}

/// The processor time used so far, in clock ticks, that of children which have ended included.
pub fn ticks(pids: &[i32]) -> u64 {
    let stats = pids.iter().flat_map(|&pid| Process::new(pid)?.stat());
    stats.map(|stat| stat.utime + stat.stime + (stat.cutime + stat.cstime) as u64).sum()
}

/// Whether nothing but more input can wake the tree: each thread reads standard input, or waits
/// for a child.
pub fn awaits_input(pids: &[i32]) -> bool {
    let mut is_reading = false;
    for thread in pids.iter().flat_map(|&pid| Process::new(pid)?.tasks()).flatten().flatten() {
        match thread.syscall() {
            Ok(Syscall::Blocked {
                syscall_number: libc::SYS_read,
                argument_registers: [0, ..],
                ..
            }) => is_reading = true,
            Ok(Syscall::Blocked { syscall_number: libc::SYS_wait4, .. }) => {}
            _ => return false,
        }
    }
    is_reading
}

/// The regular files that are open for writing. `procfs` would mangle names that are not UTF-8.
pub fn written_files(pids: &[i32]) -> Vec<PathBuf> {
    // The mode of a descriptor's link shows how the file was opened.
    let is_written = |link: &PathBuf| {
        link.symlink_metadata().is_ok_and(|found| found.permissions().mode() & 0o200 != 0)
    };
    pids.iter()
        .flat_map(|pid| entries(format!("/proc/{pid}/fd")))
        .filter(is_written)
        .filter_map(|link| fs::read_link(link).ok())
        .filter(|path| path.is_absolute() && path.is_file())
        .collect()
}
