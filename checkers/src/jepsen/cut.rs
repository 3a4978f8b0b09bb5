//! Finds out whether an event that was cut short is the last, which alone may be forgiven.
//! The open brackets or quotes of an earlier one swallow all that follows, so to a scanner both
//! end with the input. The difference is that another event begins inside the earlier one.

use memchr::memchr_iter;

use super::edn::Edn;
use super::json::{self, Json};
use super::operation::Fields;

/// Bounds on the search for a whole operation: the maps tried, and the bytes of each.
const MAX_TRIES: usize = 2000;
const MAX_TRIED_BYTES: usize = 64 << 10;

/// Where another event begins inside `event`. That one began `indent` bytes into its line, came
/// after the operation `last_index`, and could be scanned no further than `reach`.
pub(super) fn successor(
    event: &[u8],
    reach: usize,
    indent: usize,
    last_index: Option<u64>,
) -> Option<usize> {
    let own = memchr_iter(b'{', event).next()?;
    let by_layout = memchr_iter(b'\n', &event[..reach.saturating_add(1).min(event.len())])
        .find_map(|end| opening(event, end + 1, indent))
        .filter(|&start| start > own);
    let mut fields = Fields::default();
    // A cut in a JSON string shows only after the next event's first quote.
    let by_content = memchr_iter(b'{', event)
        .skip(1)
        .take_while(|&open| open <= reach)
        .take(MAX_TRIES)
        .find(|&open| is_later_operation(&event[open..], last_index, &mut fields));
    by_layout.into_iter().chain(by_content).min()
}

/// The map or record that opens this line, unless it is indented as a part of the event would be.
fn opening(event: &[u8], line: usize, indent: usize) -> Option<usize> {
    let spaces = event[line..].iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    let rest = &event[line + spaces..];
    let opens = rest.starts_with(b"{") || rest.starts_with(b"#jepsen");
    (opens && spaces <= indent).then_some(line + spaces)
}

/// An exception may quote an operation, but an earlier one, and more of the exception follows it.
fn is_later_operation(text: &[u8], last_index: Option<u64>, fields: &mut Fields) -> bool {
    let text = &text[..text.len().min(MAX_TRIED_BYTES)];
    let scanned = match json::is_object(text, 0) {
        Ok(true) => fields.scan::<Json>(text, 0),
        _ => fields.scan::<Edn>(text, 0),
    };
    let Ok(end) = scanned else {
        return false;
    };
    let next = text[end..].iter().find(|byte| !byte.is_ascii_whitespace() && **byte != b',');
    let is_later = fields
        .operation(text, u64::MAX, 0)
        .is_ok_and(|operation| Some(operation.index) > last_index);
    is_later && matches!(next, None | Some(b'{' | b'#' | b']' | b')'))
}
