//! A view of one form (Clojure's word for a value as written) whose syntax has been checked.
//! It is the same for EDN and JSON, and is read only as far as it is asked about.

use std::borrow::Cow;
use std::iter;

use super::edn::{self, Edn};
use super::json::Json;
use super::number;
use super::syntax::{Syntax, run};

/// How many characters of a form a message quotes.
const QUOTED_CHARS: usize = 120;

#[derive(Clone, Copy)]
pub(super) struct Form<'a> {
    /// Empty if the form is absent.
    pub text: &'a [u8],
    /// Where it begins in the buffer.
    pub at: usize,
    pub json: bool,
}

/// Why an event with valid syntax is no Jepsen operation that we can read.
pub(super) struct Refusal {
    pub at: usize,
    pub cause: String,
}

impl<'a> Form<'a> {
    pub fn is_nil(self) -> bool {
        matches!(self.text, b"" | b"nil" | b"null")
    }

    pub fn is_string(self) -> bool {
        self.text.starts_with(b"\"")
    }

    pub fn is_map(self) -> bool {
        self.untagged().text.starts_with(b"{")
    }

    /// Whether it is a vector or a list.
    pub fn is_sequence(self) -> bool {
        matches!(self.untagged().text, [b'[' | b'(', ..])
    }

    fn untagged(self) -> Self {
        self.part(edn::untag(self.text, 0).unwrap_or(0), self.text.len())
    }

    fn part(self, start: usize, end: usize) -> Self {
        Self { text: &self.text[start..end], at: self.at + start, json: self.json }
    }

    /// The name of a keyword or symbol, or the content of a string.
    pub fn word(self) -> Cow<'a, [u8]> {
        match self.text {
            [b'"', inside @ .., b'"'] if inside.contains(&b'\\') => {
                serde_json::from_slice::<String>(self.text)
                    .map_or(inside.into(), |text| text.into_bytes().into())
            }
            [b'"', name @ .., b'"'] | [b':', name @ ..] | name => name.into(),
        }
    }

    /// A collection's items, with a map's keys and values in turn. An atom has none.
    pub fn items(self) -> impl Iterator<Item = Form<'a>> {
        let form = self.untagged();
        let mut end = match form.text {
            [b'{' | b'[' | b'(', ..] => 1,
            [b'#', b'{', ..] => 2,
            _ => form.text.len(),
        };
        // Skipping fails at the closing bracket, and nowhere else.
        iter::from_fn(move || {
            let start;
            if form.json {
                start = run(form.text, end, |byte| matches!(byte, 0..=b' ' | b',' | b':')).ok()?.0;
                end = Json::skip(form.text, start, 0).ok()?;
            } else {
                start = Edn::blank(form.text, end, 0).ok()?.0;
                end = Edn::skip(form.text, start, 0).ok()?;
            }
            Some(form.part(start, end))
        })
    }

    pub fn entries(self) -> impl Iterator<Item = (Form<'a>, Form<'a>)> {
        let mut items = self.items();
        iter::from_fn(move || Some((items.next()?, items.next()?)))
    }

    pub fn integer(self) -> Option<i64> {
        number::integer(self.text)
    }

    /// Its start, on one line. A string or keyword is given without its marks.
    pub fn excerpt(self) -> String {
        shorten(&self.word())
    }

    pub fn refuse<T>(self, expected: &str) -> Result<T, Refusal> {
        let found = match self.text {
            b"" => "nothing".into(),
            text => format!("`{}`", shorten(text)),
        };
        Err(Refusal { at: self.at, cause: format!("expected {expected}, and found {found}") })
    }
}

/// The start of some text of the history, fit for a message.
pub(super) fn shorten(text: &[u8]) -> String {
    let start = String::from_utf8_lossy(&text[..text.len().min(8 * QUOTED_CHARS)]);
    let words = start.split(|c: char| c.is_whitespace() || c.is_control());
    let mut line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    if let Some((end, _)) = line.char_indices().nth(QUOTED_CHARS) {
        line.replace_range(end.., "...");
    }
    line
}
