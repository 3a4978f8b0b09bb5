//! Judges a Jepsen history, in EDN or JSON, and turns it into events. The result must not depend on
//! how the input arrives, or on where in it the reader's buffer ends.

#![no_main]

use std::io::{self, Read};

use indoubt_checkers::jepsen::{self, Rules};
use indoubt_checkers::{Event, Findings, Header};

/// As in `checkers/src/jepsen/window.rs`.
const BUFFER_BYTES: usize = 128 << 10;
const READ_BYTES: usize = 509;

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    indoubt_fuzz::mutate_history(data, size, max_size, seed)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The rules are derived from the text, so that every input file is a plain history.
    let choice = input.iter().map(|&byte| usize::from(byte)).sum::<usize>();
    let mut rules = Rules::default();
    rules.total = (choice & 1 != 0).then_some(10);
    rules.accounts = (choice & 2 != 0).then(|| vec![0, 1]);
    rules.allow_negative = choice & 4 != 0;

    let plain = after_comment(2, input);
    let before_refill = choice % input.len().clamp(1, BUFFER_BYTES / 2);
    let shifted = after_comment(BUFFER_BYTES - before_refill, input);
    assert_eq!(result(|| &plain[..], &rules), result(|| Trickle(&shifted), &rules));
});

/// A comment of any length is one line, so the history's lines and columns stay as they are.
fn after_comment(length: usize, history: &[u8]) -> Vec<u8> {
    [&vec![b';'; length - 1], &b"\n"[..], history].concat()
}

/// `None` if the history is refused. The message may differ, since it quotes what is in the buffer.
fn result<R: Read + Send>(
    open: impl Fn() -> R,
    rules: &Rules,
) -> Option<(Findings, Header, Vec<Event>)> {
    let judged = jepsen::judge(open(), rules).ok()?;
    let mut events = Vec::new();
    jepsen::events(open(), &judged, |event| events.push(event.clone()))
        .expect("what could be judged can be drawn");
    Some((judged.findings, judged.header, events))
}

/// Gives short reads, as a pipe does.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(READ_BYTES);
        self.0.read(&mut buffer[..length])
    }
}
