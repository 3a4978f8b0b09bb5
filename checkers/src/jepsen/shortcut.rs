//! Fast paths for the spellings that Jepsen itself writes, which are nearly all of a history.
//! Each accepts only what the general scanner would, and gives `None` to leave the rest to it.

use super::edn::in_token;
use super::operation::{Balance, Field};
use super::syntax::Syntax;
use crate::history::AccountId;

/// More digits than this may overflow.
const MAX_DIGITS: usize = 18;

/// Steps over one of these texts, whichever the syntax writes.
#[inline(always)]
fn exactly<S: Syntax>(text: &[u8], at: usize, edn: &[u8], json: &[u8]) -> Option<usize> {
    let wanted = if S::JSON { json } else { edn };
    (text.get(at..at + wanted.len())? == wanted).then_some(at + wanted.len())
}

/// Steps over the space that some writers of JSON leave after a colon or comma.
#[inline(always)]
fn space<S: Syntax>(text: &[u8], at: usize) -> usize {
    at + usize::from(S::JSON && text.get(at) == Some(&b' '))
}

/// Steps over a key to its value, and gives its field.
#[inline(always)]
pub(super) fn key<S: Syntax>(text: &[u8], at: usize) -> Option<(usize, Field)> {
    let (end, field) = match text.get(at + 2)? {
        b'y' => (exactly::<S>(text, at, b":type ", b"\"type\":")?, Field::Type),
        b'a' => (exactly::<S>(text, at, b":value ", b"\"value\":")?, Field::Value),
        b'r' => (exactly::<S>(text, at, b":process ", b"\"process\":")?, Field::Process),
        b'i' => (exactly::<S>(text, at, b":time ", b"\"time\":")?, Field::Time),
        b'n' => (exactly::<S>(text, at, b":index ", b"\"index\":")?, Field::Index),
        _ => (exactly::<S>(text, at, b":f ", b"\"f\":")?, Field::F),
    };
    Some((space::<S>(text, end), field))
}

/// Steps over the comma between two entries, to the next key.
#[inline(always)]
pub(super) fn comma<S: Syntax>(text: &[u8], at: usize) -> Option<usize> {
    let next = space::<S>(text, exactly::<S>(text, at, b", ", b",")?);
    exactly::<S>(text, next, b":", b"\"").map(|_| next)
}

/// Steps over the most common values of `type` and `f`.
#[inline(always)]
pub(super) fn word<S: Syntax>(text: &[u8], at: usize) -> Option<usize> {
    let end = match text.get(at + 1)? {
        b'i' => exactly::<S>(text, at, b":invoke", b"\"invoke\""),
        b'o' => exactly::<S>(text, at, b":ok", b"\"ok\""),
        b'f' => exactly::<S>(text, at, b":fail", b"\"fail\""),
        b'r' => exactly::<S>(text, at, b":read", b"\"read\""),
        _ => exactly::<S>(text, at, b":transfer", b"\"transfer\""),
    }?;
    (!in_token(*text.get(end)?)).then_some(end)
}

#[inline(always)]
pub(super) fn nil<S: Syntax>(text: &[u8], at: usize) -> Option<usize> {
    exactly::<S>(text, at, b"nil,", b"null,").map(|end| end - 1)
}

/// Steps over `{:from 1, :to 2, :amount 3}`.
#[inline(always)]
pub(super) fn transfer<S: Syntax>(text: &[u8], at: usize) -> Option<usize> {
    let at = number(text, exactly::<S>(text, at, b"{:from ", b"{\"from\":")?)?.0;
    let at = number(text, exactly::<S>(text, at, b", :to ", b",\"to\":")?)?.0;
    let at = number(text, exactly::<S>(text, at, b", :amount ", b",\"amount\":")?)?.0;
    exactly::<S>(text, at, b"}", b"}")
}

/// Reads the likes of `{0 10, 1 -2}`, before it is known whether they are a read's.
#[inline(always)]
pub(super) fn balances<S: Syntax>(
    text: &[u8],
    open: usize,
    into: &mut Vec<Balance>,
) -> Option<usize> {
    let mut at = S::blank(text, exactly::<S>(text, open, b"{", b"{")?, 2).ok()?.0;
    // A bit for each account, since a repeated one is left to the general scanner to refuse.
    let mut seen = [0_u64; 16];
    loop {
        let (end, account) = digits(text, exactly::<S>(text, at, b"", b"\"")?)?;
        let start = space::<S>(text, exactly::<S>(text, end, b" ", b"\":")?);
        let (word, bit) = (seen.get_mut(usize::try_from(account / 64).ok()?)?, 1 << (account & 63));
        if *word & bit != 0 {
            return None;
        }
        *word |= bit;
        let is_negative = text.get(start) == Some(&b'-');
        let (end, amount) = number(text, start + usize::from(is_negative))?;
        into.push((account as AccountId, Some(if is_negative { -amount } else { amount })));
        at = match exactly::<S>(text, end, b", ", b",") {
            Some(next) if text.get(next)? > &b' ' => next,
            _ => match S::to_next(text, end, b'}', 2).ok()? {
                (close, b'}') => return Some(close + 1),
                (next, _) => next,
            },
        };
    }
}

/// Reads a number with no sign, leading zero or suffix.
#[inline(always)]
pub(super) fn number(text: &[u8], at: usize) -> Option<(usize, i64)> {
    let (end, number) = digits(text, at)?;
    (!in_token(*text.get(end)?)).then_some((end, number))
}

/// The same for a time or an index, eight digits at a step.
#[inline(always)]
pub(super) fn long_number(text: &[u8], start: usize) -> Option<(usize, i64)> {
    const SCALES: [u64; 9] =
        [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    let (mut at, mut number) = (start, 0_u64);
    loop {
        // A digit's byte becomes its value, and any other byte becomes 10 or more.
        let bytes = u64::from_le_bytes(*text.get(at..)?.first_chunk()?) ^ (EACH * 0x30);
        let others = (bytes.wrapping_add(EACH * (0x80 - 10)) | bytes) & (EACH * 0x80);
        let count = others.trailing_zeros() / 8;
        // Neighbours are joined into numbers of two digits, then four, then eight.
        let ones = bytes.checked_shl(64 - 8 * count).unwrap_or(0);
        let twos = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (twos * 100 + (twos >> 16)) & 0x0000_ffff_0000_ffff;
        let eight = (fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff;
        number = number.wrapping_mul(SCALES[count as usize]).wrapping_add(eight);
        at += count as usize;
        if count < 8 {
            let is_plain = (1..=MAX_DIGITS).contains(&(at - start)) && text[start] != b'0';
            return (is_plain && !in_token(text[at])).then_some((at, number as i64));
        }
    }
}

#[inline(always)]
fn digits(text: &[u8], start: usize) -> Option<(usize, i64)> {
    let mut number = i64::from(text.get(start)?.wrapping_sub(b'0'));
    let mut at = start + 1;
    match number {
        0 => return Some((at, 0)),
        10.. => return None,
        _ => {}
    }
    loop {
        let digit = text.get(at)?.wrapping_sub(b'0');
        if digit > 9 {
            return (at - start <= MAX_DIGITS).then_some((at, number));
        }
        number = number.wrapping_mul(10).wrapping_add(digit.into());
        at += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_number_is_read_exactly_or_left_alone() {
        for digits in ["9999999999999999999999", "1020304050607080901234"] {
            for length in 0..=digits.len() {
                let read =
                    |tail| long_number(format!("{}{tail}       ", &digits[..length]).as_bytes(), 0);
                let expected = digits[..length].parse().ok().filter(|_| length <= MAX_DIGITS);
                assert_eq!(read("}"), expected.map(|number| (length, number)));
                assert_eq!([read("N"), read(":"), read("/"), read("é")], [None; 4]);
            }
        }
    }
}
