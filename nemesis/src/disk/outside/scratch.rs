//! Files that a node may write while it serves and read in a later life, and that are not state.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// The longest file that is taken for a pid file, in bytes.
const LONGEST_PID_FILE: usize = 256;

/// Whether the path is a shared memory segment or one of the kernel's own files. `root` is the
/// data folder, which may itself lie in a folder under `/dev/shm`.
pub fn is_memory(path: &Path, root: &Path) -> bool {
    let is_under = |top: &&str| path.starts_with(top) && !root.starts_with(top);
    ["/dev", "/proc", "/sys"].iter().any(is_under) || path.parent() == Some(Path::new("/dev/shm"))
}

/// Judges a file by its contents. `writer` is the process that wrote it.
pub fn may_be_state(path: &Path, writer: Option<u64>) -> bool {
    if !path.symlink_metadata().is_ok_and(|found| found.is_file() && found.len() > 0) {
        return false;
    }
    let mut start = Vec::new();
    // Without O_NOATIME, our own read would keep the next from changing the time of access.
    let file = File::options().read(true).custom_flags(libc::O_NOATIME).open(path);
    let _ = file
        .or_else(|_| File::open(path))
        .and_then(|file| file.take(LONGEST_PID_FILE as u64 + 1).read_to_end(&mut start));
    !is_compiled_code(&start)
        && !is_diagnostic_log(path, &start)
        && !writer.is_some_and(|writer| is_pid_file(&start, writer))
}

/// A server may read its last log as it starts, to compress it or to find its end. A write-ahead
/// log may have the same name, but is not text that begins with the time of day.
fn is_diagnostic_log(path: &Path, start: &[u8]) -> bool {
    let line = start.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_time = |text: &[u8]| {
        let fits = |(byte, wanted): (&u8, &u8)| {
            byte == wanted || (*wanted == b'0' && byte.is_ascii_digit())
        };
        text.iter().zip(b"00:00:00").all(fits)
    };
    path.extension().is_some_and(|ending| ending == "log")
        && !line.contains(&0)
        && line.windows(8).any(is_time)
}

/// A runtime caches code on first use, which may be in the middle of the workload.
fn is_compiled_code(start: &[u8]) -> bool {
    matches!(
        start,
        [0x7f, b'E', b'L', b'F', ..]
            // A Java class.
            | [0xca, 0xfe, 0xba, 0xbe, 0, 0, ..]
            // Python 3 bytecode: a version, a line end, and flags.
            | [_, 0x0c..=0x1f, b'\r', b'\n', 0..=3, 0, 0, 0, ..]
    )
}

/// Some nodes write their pid or lock file again and again, to show that they are alive.
fn is_pid_file(start: &[u8], writer: u64) -> bool {
    let mut words = start.split(|byte| !byte.is_ascii_alphanumeric());
    start.len() <= LONGEST_PID_FILE && words.any(|word| word == writer.to_string().as_bytes())
}
