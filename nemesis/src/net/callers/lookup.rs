//! Finds the process behind a connection in `/proc`, for callers whose `connect` was not trapped
//! and whose socket is still open. `procfs` would parse every field of the machine's every socket.

use std::fs;
use std::path::PathBuf;

/// The inode of the one open socket that is connected from port `source` to port `target`.
pub fn socket_between(source: u16, target: u16) -> Option<u64> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].map(fs::read_to_string);
    let inode = |row: &str| {
        let mut fields = row.split_whitespace().skip(1);
        let mut port = || u16::from_str_radix(fields.next()?.rsplit_once(':')?.1, 16).ok();
        let ports = (port()?, port()?);
        let inode: u64 = fields.nth(6)?.parse().ok()?;
        (ports == (source, target) && inode != 0).then_some(inode)
    };
    let mut found = tables.iter().flatten().flat_map(|table| table.lines()).filter_map(inode);
    // A table that changes while it is read may show a row twice.
    found.next().filter(|&first| found.all(|other| other == first))
}

pub fn holds(pid: i32, socket: u64) -> bool {
    let wanted = PathBuf::from(format!("socket:[{socket}]"));
    let mut fds = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    fds.any(|fd| fs::read_link(fd.path()).is_ok_and(|target| target == wanted))
}
