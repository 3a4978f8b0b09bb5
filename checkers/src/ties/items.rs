//! Cuts a message that carries several transactions into *items*, one for each. A new item begins
//! where a field of ids comes again with another value.

use std::collections::HashMap;
use std::ops::Range;

use super::tokens::Token;

pub(super) struct Item<'a> {
    /// Its part of the message's text.
    pub text: Range<usize>,
    pub ids: Vec<Token<'a>>,
    pub numbers: Vec<u64>,
}

/// There is always at least one.
pub(super) fn of<'a>(
    text: &str,
    tokens: &[Token<'a>],
    is_id: impl Fn(&Token) -> bool,
) -> Vec<Item<'a>> {
    let (mut starts, mut last) = (vec![0], HashMap::new());
    for token in tokens.iter().filter(|token| token.word.is_some() && is_id(token)) {
        if let Some(earlier) = last.insert(token.field, token)
            && earlier.key != token.key
            && Some(&earlier.at) >= starts.last()
        {
            starts.push(earlier.at + shallowest(&text[earlier.at..token.at]));
        }
    }
    let ends = starts.iter().copied().skip(1).chain([text.len().max(1)]);
    let item = |(&start, end): (&usize, usize)| {
        let own = || tokens.iter().filter(|token| (start..end).contains(&token.at));
        let ids = own().filter(|token| is_id(token)).copied().collect();
        Item { text: start..end, ids, numbers: own().filter_map(|token| token.number).collect() }
    };
    starts.iter().zip(ends).map(item).collect()
}

/// The last of the places in `text` that the fewest brackets enclose.
fn shallowest(text: &str) -> usize {
    let (mut depth, mut found) = (0, (0, 0));
    for (at, c) in text.char_indices() {
        depth += i32::from("{[(".contains(c)) - i32::from("}])".contains(c));
        if depth <= found.0 {
            found = (depth, at + c.len_utf8());
        }
    }
    found.1
}
