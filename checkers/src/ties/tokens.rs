//! Cuts a message into *tokens*: the values in it that might be a transaction's id. It does not
//! judge which are. That takes a whole history, and is done in [`super::ids`].

use std::hash::{DefaultHasher, Hash, Hasher};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

/// How much of a message is searched.
const TEXT_BYTES: usize = 640;
const BINARY_BYTES: usize = 256;
/// A number with fewer digits turns up by chance, so it counts only under its own field's name.
const DISTINCTIVE_DIGITS: usize = 7;
/// A word with no digit may be an id from this length on, or from the second if it is all capitals
/// or all hex.
const LONG_WORD: usize = 20;
const LONG_CODE: usize = 12;
/// Random bytes often spell words up to this length.
const CHANCE_WORD: usize = 5;
/// A shorter word is not tried as hex or base64.
const SHORTEST_ENCODED: usize = 8;
/// Binary ids are sought in runs of this many bytes, and binary counters in runs of `COUNTER_BYTES`
/// within the first `HEADER_BYTES`.
const WINDOW_BYTES: usize = 8;
const COUNTER_BYTES: usize = 4;
const HEADER_BYTES: usize = 48;
/// How many values before and after a small number are tried as the session that it counts in.
const PAIR_REACH: usize = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    /// Equal for the same value, however it is encoded.
    pub key: u64,
    /// Where it stands: under which field's name, or at which offset.
    pub field: u64,
    /// Where in the text it begins. In a binary message, 0.
    pub at: usize,
    pub is_binary: bool,
    /// It cannot recur by chance, so its `key` is the same in any field.
    pub is_distinctive: bool,
    /// The number that it is or holds, as `41`, `0x29` and `tx-41` do.
    pub number: Option<u64>,
    /// How it is spelled, if it is one whole word.
    pub word: Option<&'a str>,
}

pub(super) fn digest(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

impl<'a> Token<'a> {
    fn distinctive(bytes: &[u8], field: u64) -> Self {
        Self {
            key: digest(bytes),
            field,
            at: 0,
            is_binary: false,
            is_distinctive: true,
            number: None,
            word: None,
        }
    }

    fn plain(value: impl Hash, field: u64) -> Self {
        Self {
            key: digest((field, value)),
            field,
            at: 0,
            is_binary: false,
            is_distinctive: false,
            number: None,
            word: None,
        }
    }

    fn of_word(word: &'a str, field: u64) -> Self {
        let digits = word.strip_prefix('-').unwrap_or(word);
        let is_small =
            digits.len() < DISTINCTIVE_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
        let token = match is_small {
            true => Self::plain(word, field),
            false => Self::distinctive(word.as_bytes(), field),
        };
        Self { number: number_in(word), ..token }
    }
}

/// The tokens of a message's text. `hex` is empty unless the message is binary.
pub(super) fn in_words<'a>(text: &'a str, hex: &str) -> Vec<Token<'a>> {
    if hex.is_empty() {
        return in_text(text);
    }
    // A binary message with no words has its first bytes for a text.
    let is_hex = hex.starts_with(&text.replace(' ', ""));
    let mut tokens = if is_hex { Vec::new() } else { in_text(text) };
    tokens.retain(|it| !it.is_distinctive || it.word.is_none_or(|word| word.len() > CHANCE_WORD));
    tokens
}

fn in_text(text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut values) = (Vec::new(), Vec::new());
    let end = (0..=text.len().min(TEXT_BYTES)).rfind(|&end| text.is_char_boundary(end));
    for (at, word, field) in values_of(&text[..end.unwrap_or(0)]) {
        let whole = Token { at, word: Some(word), ..Token::of_word(word, field) };
        let first_part = tokens.len();
        values.push(whole);
        if whole.is_distinctive {
            add_decoded(word, field, &mut tokens);
            for (place, part) in parts(word).filter(|(_, part)| is_value(part)) {
                let field = digest((field, place));
                tokens.push(Token::of_word(part, field));
                add_decoded(part, field, &mut tokens);
            }
        }
        tokens[first_part..].iter_mut().for_each(|part| part.at = at);
    }
    // A transaction's number may be unique only within its session.
    for (index, number) in values.iter().enumerate().filter(|(_, it)| !it.is_distinctive) {
        let near = index.saturating_sub(PAIR_REACH)..values.len().min(index + PAIR_REACH + 1);
        for other in near.filter(|&other| other + 1 == index || values[other].is_distinctive) {
            let session = values[other];
            let pair = Token::plain((session.key, number.key), number.field);
            tokens.push(Token {
                field: digest((session.field, number.field)),
                at: number.at,
                ..pair
            });
        }
    }
    tokens.extend(values);
    tokens
}

pub(super) fn in_hex<'a>(hex: &str) -> Vec<Token<'a>> {
    let bytes = from_hex(hex.get(..2 * BINARY_BYTES).unwrap_or(hex)).unwrap_or_default();
    let looks_random = |window: &[u8]| {
        let repeats = (1..window.len()).filter(|&at| window[..at].contains(&window[at])).count();
        repeats <= 1
    };
    let random = bytes.windows(WINDOW_BYTES).enumerate().filter(|(_, it)| looks_random(it));
    let random = random.map(|(at, window)| Token::distinctive(window, digest(("id", at))));
    let counters = bytes.windows(COUNTER_BYTES).take(HEADER_BYTES).enumerate();
    let counters = counters.map(|(at, window)| Token::plain(window, digest(at)));
    random.chain(counters).map(|token| Token { is_binary: true, ..token }).collect()
}

/// Each word that is a value, with its place and its field: the last word before it that is none, and how many
/// values came since. All the values of a list in square brackets have one field.
fn values_of(text: &str) -> impl Iterator<Item = (usize, &str, u64)> {
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || "_-./+".contains(c);
    let (mut name, mut place, mut is_in_list) = (0, 0, false);
    let (mut outer_names, mut end) = (Vec::new(), 0);
    text.split_inclusive(move |c| !is_in_word(c)).filter_map(move |piece| {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
        let word = word.trim_start_matches(['_', '.', '/']);
        let (at, mut value) = (end, None);
        end += piece.len();
        if matches!(word.len(), 1 | 2) && piece.ends_with(':') {
            // Protocol buffers have numbers for names, which begin anew in each nested message.
            (name, place) = (digest((outer_names.last(), word)), 0);
        } else if is_value(word) {
            value = Some((at, word, digest((name, place))));
            place += u32::from(!is_in_list);
        } else if !word.is_empty() {
            (name, place) = (digest(word), 0);
        }
        match piece.chars().next_back() {
            Some('{') => outer_names.push(name),
            Some('}') => _ = outer_names.pop(),
            _ => {}
        }
        is_in_list = piece.ends_with('[') || is_in_list && !piece.ends_with([']', '{', '(']);
        value
    })
}

fn is_value(word: &str) -> bool {
    let is_all =
        |test: fn(&u8) -> bool| word.len() >= LONG_CODE && word.as_bytes().iter().all(test);
    word.bytes().any(|byte| byte.is_ascii_digit())
        || word.len() >= LONG_WORD
        || is_all(u8::is_ascii_uppercase)
        || is_all(u8::is_ascii_hexdigit)
}

/// The parts of a compound id or a path, each with its place. The branches of one transaction often
/// have ids that differ only at one end.
fn parts(word: &str) -> impl Iterator<Item = ((char, usize), &str)> {
    let split = |at: char| word.split(at).enumerate().map(move |(index, it)| ((at, index), it));
    let ends = word.split_once(['-', '.']).zip(word.rsplit_once(['-', '.']));
    let ends = ends.into_iter().flat_map(|((_, tail), (head, _))| [head, tail]);
    let ends = ends.enumerate().map(|(index, part)| (('-', index), part));
    split('_').chain(split('/')).chain(ends).filter(|(_, part)| part.len() < word.len())
}

/// Adds the bytes that a word spells in hex or base64, and their end as a binary message has it.
fn add_decoded(word: &str, field: u64, tokens: &mut Vec<Token>) {
    if word.len() < SHORTEST_ENCODED {
        return;
    }
    let hex = from_hex(&word.strip_prefix("0x").unwrap_or(word).replace('-', ""));
    if let Some(bytes) = hex.or_else(|| STANDARD_NO_PAD.decode(word).ok()) {
        tokens.push(Token::distinctive(&bytes, digest((field, "decoded"))));
        if let Some(end) = bytes.last_chunk::<WINDOW_BYTES>() {
            tokens.push(Token::distinctive(end, digest((field, "end"))));
        }
    }
}

fn from_hex(hex: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8);
    hex.as_bytes().chunks(2).map(byte).collect()
}

pub(super) fn number_in(word: &str) -> Option<u64> {
    match word.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => word.trim_matches(|c: char| !c.is_ascii_digit()).parse().ok(),
    }
}
