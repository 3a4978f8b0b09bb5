//! Reads one operation: finds the few fields that matter, in any order, and steps over the rest.
//! Each entry is first tried with the fast paths of [`super::shortcut`].

use super::form::{Form, Refusal};
use super::shortcut;
use super::syntax::{Cause, Step, Syntax, byte};
use crate::history::{AccountId, Micros};

/// An account and its balance, which may be nil.
pub(super) type Balance = (AccountId, Option<i64>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    Type,
    F,
    Value,
    Process,
    Time,
    Index,
    Error,
}

const FIELDS: usize = Field::Error as usize + 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    Invoke,
    Ok,
    Fail,
    Info,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Read,
    Transfer,
    Nemesis,
    /// A client's operation that a bank does not have.
    Foreign,
}

/// What a scan found. It is reused for every operation, to save allocations.
#[derive(Default)]
pub(super) struct Fields {
    /// Where each field's value begins and ends. The end is 0 if it is absent.
    spans: [(u32, u32); FIELDS],
    /// The fields that are plain numbers, and -1 for the others.
    numbers: [i64; FIELDS],
    /// The value, if it is a plain map of numbers to numbers. Empty otherwise.
    balances: Vec<Balance>,
    start: usize,
    json: bool,
}

pub(super) struct Operation<'a> {
    pub r#type: Type,
    pub kind: Kind,
    /// Its own index, or else its place in the history.
    pub index: u64,
    /// Never less than that of the operation before.
    pub t: Micros,
    text: &'a [u8],
    fields: &'a Fields,
}

impl<'a> Operation<'a> {
    pub fn field(&self, field: Field) -> Form<'a> {
        self.fields.form(self.text, field)
    }

    /// The value, if the scan could read it as balances on its way.
    pub fn plain_balances(&self) -> Option<&'a [Balance]> {
        Some(&self.fields.balances[..]).filter(|balances| !balances.is_empty())
    }
}

impl Fields {
    /// Steps over the map that opens here.
    pub fn scan<S: Syntax>(&mut self, text: &[u8], open: usize) -> Step {
        (self.spans, self.numbers) = ([(0, 0); FIELDS], [-1; FIELDS]);
        (self.start, self.json) = (open, S::JSON);
        self.balances.clear();
        let (mut at, mut next) = S::blank(text, open + 1, 1)?;
        while next != b'}' {
            let end = match self.usual_entry::<S>(text, at) {
                Some(end) => end,
                None => self.any_entry::<S>(text, at)?,
            };
            match shortcut::comma::<S>(text, end) {
                Some(key) => at = key,
                None => (at, next) = S::to_next(text, end, b'}', 1)?,
            }
        }
        Ok(at + 1)
    }

    #[inline(always)]
    fn usual_entry<S: Syntax>(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (start, field) = shortcut::key::<S>(text, at)?;
        if self.spans[field as usize].1 != 0 {
            return None;
        }
        let end;
        match field {
            Field::Type | Field::F => end = shortcut::word::<S>(text, start)?,
            Field::Value => {
                end = shortcut::nil::<S>(text, start)
                    .or_else(|| shortcut::transfer::<S>(text, start))
                    .or_else(|| self.balances::<S>(text, start))?;
            }
            Field::Process => (end, self.numbers[field as usize]) = shortcut::number(text, start)?,
            _ => {
                let number =
                    shortcut::long_number(text, start).or_else(|| shortcut::number(text, start));
                (end, self.numbers[field as usize]) = number?;
            }
        }
        self.spans[field as usize] = (start as u32, end as u32);
        Some(end)
    }

    #[inline(never)]
    fn any_entry<S: Syntax>(&mut self, text: &[u8], at: usize) -> Step {
        let (key_end, field) = any_key::<S>(text, at)?;
        let start = S::to_value(text, key_end, 1)?;
        let Some(field) = field else {
            return S::skip(text, start, 1);
        };
        if self.spans[field as usize].1 != 0 {
            return Cause::Repeated.at(at);
        }
        let plain = (field == Field::Value).then(|| self.balances::<S>(text, start)).flatten();
        let end = plain.map_or_else(|| S::skip(text, start, 1), Ok)?;
        self.spans[field as usize] = (start as u32, end as u32);
        Ok(end)
    }

    #[inline(never)]
    fn balances<S: Syntax>(&mut self, text: &[u8], start: usize) -> Option<usize> {
        let end = shortcut::balances::<S>(text, start, &mut self.balances);
        if end.is_none() {
            self.balances.clear();
        }
        end
    }

    #[inline]
    fn form<'a>(&self, text: &'a [u8], field: Field) -> Form<'a> {
        let (start, end) = self.spans[field as usize];
        let at = self.start.max(start as usize);
        Form { text: &text[start as usize..end as usize], at, json: self.json }
    }

    /// Interprets the map just scanned, which comes at `place` and after the time `previous`.
    #[inline]
    pub fn operation<'a>(
        &'a self,
        text: &'a [u8],
        place: u64,
        previous: Micros,
    ) -> Result<Operation<'a>, Refusal> {
        let form = self.form(text, Field::Type);
        let Some(r#type) = by_word(form, |word| match word {
            b"invoke" => Some(Type::Invoke),
            b"ok" => Some(Type::Ok),
            b"fail" => Some(Type::Fail),
            b"info" => Some(Type::Info),
            _ => None,
        }) else {
            return form.refuse("a Jepsen operation's `type` (invoke, ok, fail or info)");
        };
        let kind = self.kind(text, r#type)?;
        let index = self.count(text, Field::Index)?.unwrap_or(place);
        let time = self.count(text, Field::Time)?;
        let t = time.map_or(previous + 1, |nanoseconds| previous.max(nanoseconds / 1000));
        Ok(Operation { r#type, kind, index, t, text, fields: self })
    }

    #[inline]
    fn kind(&self, text: &[u8], r#type: Type) -> Result<Kind, Refusal> {
        let f = self.form(text, Field::F);
        let of_bank = by_word(f, |word| match word {
            b"read" => Some(Kind::Read),
            b"transfer" => Some(Kind::Transfer),
            _ => None,
        });
        let is_nemesis = || self.form(text, Field::Process).word().starts_with(b"nemesis");
        match of_bank {
            Some(kind) if r#type == Type::Ok || self.numbers[Field::Process as usize] >= 0 => {
                Ok(kind)
            }
            _ if is_nemesis() => Ok(Kind::Nemesis),
            Some(kind) => Ok(kind),
            None if f.text.is_empty() => f.refuse("the operation's `f`, such as read or transfer"),
            None => Ok(Kind::Foreign),
        }
    }

    /// The index or the time. Jepsen writes -1 for one that it does not know.
    #[inline]
    fn count(&self, text: &[u8], field: Field) -> Result<Option<u64>, Refusal> {
        match self.numbers[field as usize] {
            number @ 0.. => Ok(Some(number as u64)),
            _ => unusual_count(self.form(text, field), field),
        }
    }
}

fn unusual_count(form: Form, field: Field) -> Result<Option<u64>, Refusal> {
    let fractional = || str::from_utf8(form.text).ok()?.parse::<f64>().ok();
    match form.integer() {
        Some(number) => Ok(number.try_into().ok()),
        None if form.is_nil() => Ok(None),
        None if field == Field::Index => form.refuse("an `index` that is a 64-bit integer"),
        None => match fractional().filter(|time| time.abs() < i64::MAX as f64) {
            Some(time) => Ok(Some(time as u64)),
            None => form.refuse("a `time` in nanoseconds that fits in 64 bits"),
        },
    }
}

/// Looks a word up, and undoes its escapes only if that fails.
#[inline(always)]
fn by_word<T>(form: Form, find: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
    let ([b':', word @ ..] | [b'"', word @ .., _] | word) = form.text;
    find(word).or_else(|| find(&form.word()))
}

fn any_key<S: Syntax>(text: &[u8], at: usize) -> Step<(usize, Option<Field>)> {
    match byte(text, at)? {
        b'"' => {}
        _ if S::JSON => return Cause::Quote.at(at),
        b'{' | b']' | b')' => return Cause::Key.at(at),
        _ => {}
    }
    let end = S::skip(text, at, 1)?;
    let field = match &*(Form { text: &text[at..end], at, json: S::JSON }).word() {
        b"type" => Field::Type,
        b"f" => Field::F,
        b"value" => Field::Value,
        b"process" => Field::Process,
        b"time" => Field::Time,
        b"index" => Field::Index,
        b"error" => Field::Error,
        _ => return Ok((end, None)),
    };
    Ok((end, Some(field)))
}
