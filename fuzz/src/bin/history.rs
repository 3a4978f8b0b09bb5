//! Reads and judges a history of our own. Written back and read in small pieces, it must give the
//! same events and the same findings.

#![no_main]

use std::io::{BufRead, BufReader};

use indoubt_checkers::{Checker, Event, Findings, Header, Reader, Verdict, What, Writer};

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    indoubt_fuzz::mutate_history(data, size, max_size, seed)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((header, events)) = read(input) else { return };
    let findings = judge(&header, &events);
    assert!(findings.verdict != Verdict::Pass || findings.violations.is_empty());

    let mut copy = Vec::new();
    let mut writer = Writer::new(&mut copy, &header).unwrap();
    events.iter().for_each(|event| writer.append(event).unwrap());
    let (same_header, same_events) = read(BufReader::with_capacity(61, &copy[..])).unwrap();
    assert_eq!((&header, &events), (&same_header, &same_events));
    assert_eq!(findings, judge(&header, &events));
});

/// The header, and the events before any damage.
fn read(input: impl BufRead) -> Option<(Header, Vec<Event>)> {
    let reader = Reader::new(input).ok()?;
    Some((reader.header().clone(), reader.map_while(Result::ok).collect()))
}

fn judge(header: &Header, events: &[Event]) -> Findings {
    let mut checker = Checker::new(header);
    for event in events {
        let is_predicted =
            matches!(&event.what, What::Settled(settled) if checker.would_violate(settled));
        checker.observe(event);
        assert!(!is_predicted || checker.violated(), "a predicted violation did not come");
    }
    checker.finish()
}
