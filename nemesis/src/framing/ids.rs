//! Finds the number of a transaction in the ids that systems give them, and tells words from
//! random letters.

/// From this length on, a run of letters and digits may be taken for a random id.
const SHORTEST_RANDOM: usize = 8;
/// From this length on, it is taken for one if it has digits between its letters.
const SHORTEST_MIXED: usize = 12;
/// Up to this length, letters need no vowel to be a word, as in `txn`.
const LONGEST_ABBREVIATION: usize = 6;
/// As in `strengths`.
const MOST_CONSONANTS: usize = 5;

/// The number in `41` or `tx-41`. Text with several numbers is some other kind of id.
pub fn number_in(text: &[u8]) -> Option<u64> {
    let mut numbers = text.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty());
    str::from_utf8(numbers.next().filter(|_| numbers.next().is_none())?).ok()?.parse().ok()
}

/// Like [`number_in`], for what may be a binary or random id, which can hold one number by chance.
pub fn likely_number_in(id: &[u8]) -> Option<u64> {
    let is_text = || str::from_utf8(id).is_ok_and(|text| !text.contains(char::is_control));
    number_in(id).filter(|_| is_text() && !has_random_hex(id) && !has_random_letters(id))
}

pub fn has_random_hex(text: &[u8]) -> bool {
    long_runs(text)
        .any(|run| run.iter().all(u8::is_ascii_hexdigit) && !run.iter().all(u8::is_ascii_digit))
}

fn has_random_letters(text: &[u8]) -> bool {
    long_runs(text).any(|run| {
        let pieces = || run.split(u8::is_ascii_digit).filter(|piece| !piece.is_empty());
        // A number that stands apart from the letters, or ends them, was put there on purpose.
        let is_inside = pieces().count() > 1 || run[0].is_ascii_digit();
        let is_single_digit = run.iter().filter(|byte| byte.is_ascii_digit()).count() == 1;
        (is_inside || is_single_digit) && !pieces().all(is_spelled_like_a_word)
            || (run.len() >= SHORTEST_MIXED && pieces().count() > 1)
    })
}

fn long_runs(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !byte.is_ascii_alphanumeric()).filter(|run| run.len() >= SHORTEST_RANDOM)
}

/// Whether letters are cased as in `vote`, `VOTE`, `voteYes` or `XAPrepare`, and can be spoken.
pub fn is_spelled_like_a_word(letters: &[u8]) -> bool {
    let is_one_case =
        |letter: &u8, next: &u8| letter.is_ascii_lowercase() == next.is_ascii_lowercase();
    let mut cases = letters.chunk_by(is_one_case);
    let has_no_stray_letter = cases.all(|run| run.len() > 1 || run[0].is_ascii_uppercase());
    let humps = || letters.chunk_by(|a, b| !(a.is_ascii_lowercase() && b.is_ascii_uppercase()));
    let is_spoken = |hump: &[u8]| {
        let mut consonants = hump.split(|letter| b"aeiouy".contains(&letter.to_ascii_lowercase()));
        hump.len() <= LONGEST_ABBREVIATION || consonants.all(|run| run.len() <= MOST_CONSONANTS)
    };
    has_no_stray_letter && humps().all(is_spoken)
}

#[cfg(test)]
mod tests {
    use super::likely_number_in;

    #[test]
    fn a_prefix_of_any_spelling_keeps_its_number_and_a_random_id_has_none() {
        for id in ["41", "tx-41", "globalTx-41", "myAppTx41", "xXgtrdtmgr_41"] {
            assert_eq!(likely_number_in(id.as_bytes()), Some(41), "{id}");
        }
        for id in ["qXzT4kLmWp", "qXzTkLmWpb4", "abcdef41fe", "\u{1}41"] {
            assert_eq!(likely_number_in(id.as_bytes()), None, "{id}");
        }
    }
}
