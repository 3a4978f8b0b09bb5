//! What `/proc` shows of a process tree: where it listens, what it writes to, and whether it waits.
//! Whatever cannot be read counts as not seen, which costs a diagnosis its speed or its detail.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use nix::libc;

use crate::trial::bypass::sockets_of;

/// The state of a listening socket in the kernel's tables.
const LISTEN: &str = "0A";

pub fn listeners(pids: &[i32]) -> Vec<SocketAddr> {
    let own: Vec<u64> = pids.iter().copied().flat_map(sockets_of).collect();
    let listener = |row: &str| {
        let fields: Vec<&str> = row.split_whitespace().collect();
        let is_wanted = *fields.get(3)? == LISTEN && own.contains(&fields.get(9)?.parse().ok()?);
        address(fields[1]).filter(|_| is_wanted)
    };
    let tables = ["tcp", "tcp6"].map(|table| read(format!("/proc/net/{table}")));
    tables.iter().flat_map(|table| table.lines()).filter_map(listener).collect()
}

/// The kernel prints a host as 32-bit words in the machine's byte order.
fn address(text: &str) -> Option<SocketAddr> {
    let (host, port) = text.split_once(':')?;
    let mut bytes = Vec::new();
    for start in (0..host.len()).step_by(8) {
        bytes.extend(u32::from_str_radix(host.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    }
    let host = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(short) => IpAddr::from(short),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?).to_canonical(),
    };
    Some(SocketAddr::new(host, u16::from_str_radix(port, 16).ok()?))
}

/// The processor time used so far, in clock ticks.
pub fn ticks(pids: &[i32]) -> u64 {
    let of = |pid: &i32| {
        let stat = read(format!("/proc/{pid}/stat"));
        // After the name, the twelfth to fifteenth fields are its own times and its children's.
        let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(4);
        Some(times.filter_map(|time| time.parse::<u64>().ok()).sum::<u64>())
    };
    pids.iter().filter_map(of).sum()
}

/// Whether nothing but more input can wake the tree: each thread reads standard input, or waits
/// for a child.
pub fn awaits_input(pids: &[i32]) -> bool {
    let (reading, waiting) = (format!("{} 0x0 ", libc::SYS_read), format!("{} ", libc::SYS_wait4));
    let calls: Vec<String> = pids
        .iter()
        .flat_map(|pid| entries(format!("/proc/{pid}/task")))
        .map(|thread| read(thread.join("syscall")))
        .collect();
    calls.iter().any(|call| call.starts_with(&reading))
        && calls.iter().all(|call| call.starts_with(&reading) || call.starts_with(&waiting))
}

/// The regular files that are open for writing.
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

pub fn entries(folder: impl Into<PathBuf>) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder.into()).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn read(path: impl Into<PathBuf>) -> String {
    fs::read_to_string(path.into()).unwrap_or_default()
}
