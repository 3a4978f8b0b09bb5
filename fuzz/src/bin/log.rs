//! Damages a log of the built-in systems: just the records before the damage must be recovered.
//! The input is six bytes that place the damage, a pattern of flipped bits, `|`, and the records.

#![no_main]

use indoubt_sut::fuzzing::{recovered, sealed, written};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[checkpoint, how, a, b, c, d], rest)) = input.split_first_chunk() else { return };
    let [at, length] = [[a, b], [c, d]].map(|bytes| usize::from(u16::from_le_bytes(bytes)));
    let (flips, text) = rest.split_at(memchr::memchr(b'|', rest).map_or(0, |bar| bar + 1));

    // Mutation never guesses a checksum, so add valid ones to reach the parser behind them.
    recovered(text);
    recovered(&sealed(text));

    let records: Vec<_> = String::from_utf8_lossy(text).lines().map(String::from).collect();
    let checkpoint = usize::from(checkpoint).min(records.len());
    let whole = written(2, checkpoint, &records);
    let mut damaged = whole.clone();
    damaged.resize(length.min(whole.len() + flips.len()), 0);
    let stretch = damaged.iter_mut().skip(at);
    match how % 3 {
        0 => stretch.zip(flips).for_each(|(byte, flip)| *byte ^= flip),
        1 => stretch.take(flips.len()).for_each(|byte| *byte = 0),
        // Stale blocks of an older log appear, but not its header, which would make it a valid log.
        _ if at >= written(2, checkpoint, &[]).len() => {
            let older = written(1, checkpoint, &records);
            stretch.zip(older.iter().skip(at)).for_each(|(byte, old)| *byte = *old);
        }
        _ => {}
    }

    let alike = whole.iter().zip(&damaged).take_while(|(before, after)| before == after);
    let intact_lines = alike.filter(|(byte, _)| **byte == b'\n').count();
    let intact = intact_lines.checked_sub(1).filter(|&count| count >= checkpoint);
    assert_eq!(recovered(&damaged).as_deref(), intact.map(|count| &records[..count]));
});
