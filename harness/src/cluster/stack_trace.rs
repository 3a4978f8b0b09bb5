//! Recognises a JVM or a Python process whose main thread has died of an exception.

/// Whether `line`, after `previous`, reports an exception that reached the top of the main thread.
pub fn ends_main_thread(previous: &str, line: &[u8]) -> bool {
    // Python's trace begins at the frame that caught the exception, or else at the outermost.
    let is_outermost =
        line.ends_with(b", in <module>") || line.ends_with(b", in _run_module_as_main");
    line.starts_with(b"Exception in thread \"main\"")
        || (previous == "Traceback (most recent call last):" && is_outermost)
}

/// Python prints the same for an exception that its outermost frame caught. But then it goes on,
/// whereas a process that is left to its other threads waits for them, with no time limit.
pub fn waits_for_threads(pid: i32) -> bool {
    let call = std::fs::read_to_string(format!("/proc/{pid}/syscall")).unwrap_or_default();
    // The number of the call, and its arguments. The fourth of `futex` is the limit.
    let words: Vec<_> = call.split_whitespace().collect();
    matches!(words[..], [number, _, _, _, "0x0", ..] if number.parse() == Ok(nix::libc::SYS_futex))
}

/// Whether it is one of the frames that follow an exception's message, and would crowd it out.
pub fn is_trailing_frame(line: &[u8]) -> bool {
    let text = line.trim_ascii_start();
    text.len() < line.len() && (text.starts_with(b"at ") || text.starts_with(b"... "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exception_that_was_caught_or_is_another_thread_s_ends_nothing() {
        let python = "Traceback (most recent call last):";
        assert!(ends_main_thread(python, br#"  File "d.py", line 9, in <module>"#));
        assert!(!ends_main_thread(python, br#"  File "d.py", line 9, in connect"#));
        assert!(ends_main_thread("", br#"Exception in thread "main" java.io.IOException"#));
        assert!(!ends_main_thread("", br#"Exception in thread "pool-1" java.io.IOException"#));
    }
}
