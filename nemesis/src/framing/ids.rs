//! Finds the number of a transaction in the ids that systems give them.

/// From this length on, a word of hex digits is taken for a random id.
const SHORTEST_RANDOM: usize = 8;

/// The number in `41` or `tx-41`. Text with several numbers is some other kind of id.
pub fn number_in(text: &[u8]) -> Option<u64> {
    let mut numbers = text.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty());
    str::from_utf8(numbers.next().filter(|_| numbers.next().is_none())?).ok()?.parse().ok()
}

/// Like [`number_in`], for text that may be a random id, which can hold one number by chance.
pub fn likely_number_in(text: &[u8]) -> Option<u64> {
    number_in(text).filter(|_| !has_random_hex(text))
}

pub fn has_random_hex(text: &[u8]) -> bool {
    text.split(|byte| !byte.is_ascii_alphanumeric()).any(|word| {
        word.len() >= SHORTEST_RANDOM
            && word.iter().all(u8::is_ascii_hexdigit)
            && !word.iter().all(u8::is_ascii_digit)
    })
}
