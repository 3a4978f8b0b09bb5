//! Finds the words in a burst that say what it is. Whatever has a digit or looks random is data.

use crate::Name;
use crate::framing::json::{self, Object};
use crate::framing::{http, ids};

const LONGEST_WORD: usize = 24;
const LONGEST_CLASS: usize = 48;
/// So many printable bytes in a row are taken for text.
const SHORTEST_TEXT: usize = 8;
/// How far into a text its command may stand, behind ids and lengths.
const LEADING_BYTES: usize = 128;
const LEADING_TOKENS: usize = 6;
/// How far into binary data a word is looked for, and how long it must be there.
const SEARCHED_BYTES: usize = 1024;
const SHORTEST_EMBEDDED: usize = 6;

/// Words that belong to the class when they follow its first, as in `vote 41 yes`.
const ANSWERS: [&str; 7] = ["yes", "no", "ok", "error", "prepare", "commit", "abort"];
/// The usual fields for what a JSON message is, the likeliest first.
const KIND_FIELDS: [&str; 8] =
    ["kind", "type", "op", "method", "cmd", "command", "action", "status"];
/// How the names of fields end that hold data, although it may be a word.
const DATA_FIELDS: [&str; 12] =
    ["id", "name", "key", "value", "account", "user", "node", "from", "to", "src", "dest", "txn"];

/// The class of bytes that begin as text.
pub fn leading(bytes: &[u8]) -> Option<Name> {
    let is_printable = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let length = bytes.iter().take(LEADING_BYTES).take_while(is_printable).count();
    if length < SHORTEST_TEXT && !matches!(bytes[length..], [] | [0]) {
        return None;
    }
    let mut values = serde_json::Deserializer::from_slice(bytes).into_iter::<Object>();
    let class = match bytes.starts_with(b"{").then(|| values.next()).flatten() {
        Some(Ok(object)) => of_json(&object),
        _ => http::kind_of_first_line(bytes).or_else(|| of_text(&bytes[..length])),
    };
    class.filter(|class| class.len() <= LONGEST_CLASS)
}

/// The first word inside binary data, such as a table's name. It tells work from heartbeats.
pub fn embedded(bytes: &[u8]) -> Option<Name> {
    let bytes = &bytes[..bytes.len().min(SEARCHED_BYTES)];
    // Random bytes spell a word now and then, but seldom have this many zeros.
    if memchr::memchr_iter(0, bytes).count() < 3 + bytes.len() / 32 {
        return None;
    }
    let is_one_case = |word: &[u8]| {
        !word.iter().any(u8::is_ascii_lowercase) || !word[1..].iter().any(u8::is_ascii_uppercase)
    };
    let is_letter = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let runs =
        bytes.split(|byte| byte.is_ascii_control()).filter(|run| run.len() >= SHORTEST_EMBEDDED);
    let mut fronts = runs.filter_map(|run| run.split(|byte| !is_letter(byte)).next());
    fronts
        .find(|front| front.len() >= SHORTEST_EMBEDDED && is_word(front) && is_one_case(front))
        .and_then(name)
}

fn of_text(text: &[u8]) -> Option<Name> {
    let is_separator = |byte: &u8| byte.is_ascii_whitespace() || b":;,|(){}[]<>\"".contains(byte);
    let tokens = text.split_inclusive(is_separator).filter(|token| !is_separator(&token[0]));
    // Each token without a key or a sign before it, and the separator after it.
    let mut tokens = tokens.take(LEADING_TOKENS).map(|token| {
        let end = token.last().copied().filter(is_separator);
        let token = &token[..token.len() - usize::from(end.is_some())];
        let value = token.rsplit(|&byte| byte == b'=').next().unwrap_or(token);
        (value.strip_prefix(b"+").or(value.strip_prefix(b"-")).unwrap_or(value), end)
    });
    let (first, mut end) = tokens.find(|(token, _)| is_word(token))?;
    let is_capitals = |word: &[u8]| is_word(word) && !word.iter().any(u8::is_ascii_lowercase);
    for (index, (token, next_end)) in tokens.enumerate() {
        if matches!(end, Some(b'\r' | b'\n' | b';')) {
            break;
        }
        let is_answer = ANSWERS.iter().any(|word| token.eq_ignore_ascii_case(word.as_bytes()));
        if is_answer || (index == 0 && is_capitals(first) && is_capitals(token)) {
            return name(&[first, token].join(&b' '));
        }
        end = next_end;
    }
    name(first)
}

fn of_json(object: &Object) -> Option<Name> {
    let word_in = |object: &Object, key: &str| {
        json::field(object, Some(key)).filter(|text| is_word(text.as_bytes()))
    };
    let kind_in = |object: &Object| KIND_FIELDS.iter().find_map(|key| word_in(object, key));
    let inner = || object.values().find_map(|it| kind_in(&serde_json::from_str(it.get()).ok()?));
    let keys = || object.keys().filter(|key| is_word(key.as_bytes()) || key.len() == 1);
    let is_data = |key: &&Name| DATA_FIELDS.iter().any(|end| key.to_lowercase().ends_with(end));
    let telling = || keys().filter(|key| !is_data(key));
    let is_string = |key: &&Name| object[*key].get().starts_with('"');
    kind_in(object)
        .or_else(|| json::says_error(object).then(|| Name::new_static("error")))
        .or_else(|| telling().filter(is_string).find_map(|key| word_in(object, key)))
        .or_else(inner)
        .or_else(|| telling().chain(keys()).next().cloned())
}

/// Such as `prepare`, `commit-ok` or `Vault.Put`, and not a short id in hex such as `beef`.
fn is_word(token: &[u8]) -> bool {
    let is_part = |part: &[u8]| {
        !part.is_empty()
            && part.iter().all(u8::is_ascii_alphabetic)
            && ids::is_spelled_like_a_word(part)
    };
    (2..=LONGEST_WORD).contains(&token.len())
        && token.split(|byte| b"-_.".contains(byte)).all(is_part)
        && !token.iter().all(u8::is_ascii_hexdigit)
}

fn name(word: &[u8]) -> Option<Name> {
    str::from_utf8(word).ok().map(Name::from)
}
