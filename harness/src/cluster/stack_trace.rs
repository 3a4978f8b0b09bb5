//! Recognises the stack traces that the JVM and Python print.

/// Whether `line`, after `previous`, reports an exception that nothing in the main thread caught.
pub fn ends_main_thread(previous: &str, line: &[u8]) -> bool {
    // Python's trace begins at the frame that caught the exception, or else at the outermost.
    let is_outermost =
        line.ends_with(b", in <module>") || line.ends_with(b", in _run_module_as_main");
    line.starts_with(b"Exception in thread \"main\"")
        || (previous == "Traceback (most recent call last):" && is_outermost)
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
