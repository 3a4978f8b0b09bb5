//! Names an HTTP request by its method and path. Ids become `*`, so that there are few names.

use httparse::Header;

use super::header;
use crate::Name;
use crate::framing::{Label, ids};

/// The rest of a deeper path becomes one `*`.
const MAX_SEGMENTS: usize = 6;
/// A longer method or word is taken for an id.
const LONGEST_WORD: usize = 32;
/// A longer segment is taken for an id, even if it is words with dots between them.
const LONGEST_SEGMENT: usize = 96;

/// `txn` is the query parameter or header that may name the transaction.
pub fn label(method: &str, target: &str, headers: &[Header], txn: Option<&str>) -> Label {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    // A request to a proxy names the host too.
    let path = match path.split_once("://").filter(|_| !path.starts_with('/')) {
        Some((_, rest)) => rest.find('/').map_or("/", |slash| &rest[slash..]),
        None => path,
    };
    let segments = || path.strip_prefix('/').into_iter().flat_map(|path| path.split('/'));
    let segments = || segments().map(split_verb);

    let mut kind = String::from(if method.len() > LONGEST_WORD { "*" } else { method });
    for (index, (segment, verb)) in segments().enumerate().take(MAX_SEGMENTS + 1) {
        kind += if index == 0 { " /" } else { "/" };
        kind += if index == MAX_SEGMENTS || is_id(segment) { "*" } else { segment };
        kind += verb;
    }

    let named = txn.and_then(|name| {
        let mut values =
            query.split('&').filter_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        values.next().map(str::as_bytes).or_else(|| header(headers, name))
    });
    let mut in_path = segments().map(|(segment, _)| segment).filter(|segment| is_id(segment));
    let in_path = in_path.next().filter(|_| in_path.next().is_none());
    let txn = named.or(in_path.map(str::as_bytes));
    let txn = txn.and_then(|id| ids::likely_number_in(&without_escapes(id)));
    Label { kind: kind.into(), txn, ..Label::default() }
}

/// `PUT /txn/*` or `HTTP 200`, if raw bytes begin like a request or a reply.
pub fn kind_of_first_line(bytes: &[u8]) -> Option<Name> {
    let line = str::from_utf8(&bytes[..memchr::memchr(b'\r', bytes)?]).ok()?;
    let mut parts = line.splitn(3, ' ');
    let (first, second) = parts.next().zip(parts.next())?;
    if first.starts_with("HTTP/1.") {
        return Some(smol_str::format_smolstr!("HTTP {}", second.parse::<u16>().ok()?));
    }
    parts.next()?.starts_with("HTTP/1.").then(|| label(first, second, &[], None).kind)
}

/// Takes `:commit` off `41:commit`, as REST interfaces spell an action on a resource.
fn split_verb(segment: &str) -> (&str, &str) {
    let is_verb = |verb: &str| is_word(verb) && verb.bytes().all(|byte| byte.is_ascii_alphabetic());
    match segment.rsplit_once(':') {
        Some((resource, verb)) if is_verb(verb) => segment.split_at(resource.len()),
        _ => (segment, ""),
    }
}

/// A dotted name such as `bank.v1.Branch` is an RPC service, and not an id.
fn is_id(segment: &str) -> bool {
    segment.len() > LONGEST_SEGMENT || !(is_word(segment) || segment.split('.').all(is_word))
}

fn is_word(text: &str) -> bool {
    let bytes = text.as_bytes();
    let has_no_number = match bytes {
        // Such as `v1`, `v3beta1` and `2pc`.
        [b'v' | b'V', b'0'..=b'9', rest @ ..] => rest.len() <= "alpha1".len(),
        [b'0'..=b'9', b'p' | b'P', b'c' | b'C'] => true,
        _ => !bytes.iter().any(u8::is_ascii_digit),
    };
    has_no_number && bytes.len() <= LONGEST_WORD && text.is_ascii() && !ids::has_random_hex(bytes)
}

/// Drops the digits of each escape, as in `tx%3A41`, so that they are not read as a number.
fn without_escapes(text: &[u8]) -> Vec<u8> {
    let mut pieces = text.split(|&byte| byte == b'%');
    let first = pieces.next().unwrap_or_default().iter();
    first.chain(pieces.flat_map(|piece| b"%".iter().chain(piece.iter().skip(2)))).copied().collect()
}
