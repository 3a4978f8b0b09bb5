//! Reads the frequent events, if they are spelled just as the writer spells them, at a fraction
//! of the cost of `serde_json`. Any other line, valid or damaged, is left to [`super::row`].

use std::collections::BTreeMap;

use crate::entry::{Entry, Envelope};
use crate::history::{AccountId, Decision, Event, Leg, Message, Name, Op, Reply, Vote, What};

/// No number of this many digits overflows a `u64`.
const MAX_DIGITS: usize = 19;

pub(super) fn entry(line: &[u8]) -> Option<Entry> {
    let mut rest = Rest(str::from_utf8(line).ok()?);
    let t = rest.after(r#"{"t":"#)?.number()?;
    let what = match rest.after(r#","type":"#)?.word()? {
        "invoke" => rest.invoke()?,
        "ok" => What::Ok(rest.reply()?),
        "fail" => What::Fail(rest.reply()?),
        "info" => What::Info(rest.reply()?),
        "message" => What::Message(rest.message()?),
        "sync" => What::Sync { node: rest.name(r#","node":"#)?, file: rest.name(r#","file":"#)? },
        kind @ ("vote" | "decide" | "state") => rest.printed(kind)?,
        _ => return None,
    };
    let via = match what {
        What::Message(_) => rest.optional(r#","via":"#, Rest::envelope)?,
        _ => None,
    };
    (rest.0 == "}").then(|| Entry { via, ..Entry::bare(Event { t, what }) })
}

/// What is left of a line.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn invoke(&mut self) -> Option<What> {
        let client = self.after(r#","client":"#)?.number()?;
        let txn = self.after(r#","txn":"#)?.number()?;
        if self.skip(r#","f":"read""#) {
            return Some(What::Invoke { client, txn, op: Op::Read });
        }
        self.after(r#","f":"transfer","legs":["#)?;
        let mut legs = Vec::new();
        while legs.is_empty() || self.skip(",") {
            let account = self.after(r#"{"account":"#)?.number()?;
            legs.push(Leg { account, delta: self.after(r#","delta":"#)?.amount()? });
            self.after("}")?;
        }
        self.after("]")?;
        Some(What::Invoke { client, txn, op: Op::Transfer { legs } })
    }

    fn reply(&mut self) -> Option<Reply> {
        let writer =
            |rest: &mut Self| if rest.skip("null") { Some(None) } else { rest.number().map(Some) };
        Some(Reply {
            client: self.after(r#","client":"#)?.number()?,
            txn: self.after(r#","txn":"#)?.number()?,
            value: self.optional(r#","value":"#, |rest| rest.accounts(Self::amount))?,
            last: self.optional(r#","last":"#, |rest| rest.accounts(writer))?,
            error: self.optional(r#","error":"#, Self::text)?,
        })
    }

    fn message(&mut self) -> Option<Message> {
        Some(Message {
            from: self.name(r#","from":"#)?,
            to: self.name(r#","to":"#)?,
            kind: self.name(r#","kind":"#)?,
            txn: self.optional(r#","txn":"#, Self::number)?,
            sent: self.after(r#","sent":"#)?.number()?,
            lost: self.skip(r#","lost":true"#),
            text: self.after(r#","text":"#)?.text()?,
        })
    }

    fn envelope(&mut self) -> Option<Box<Envelope>> {
        let envelope = Envelope {
            conn: self.after(r#"{"conn":"#)?.number()?,
            stream: self.optional(r#","stream":"#, Self::number)?.unwrap_or(0),
            reply: self.skip(r#","reply":true"#),
            error: self.skip(r#","error":true"#),
            refines: self.optional(r#","refines":"#, Self::word)?.map(Name::new),
            hex: self.optional(r#","hex":"#, Self::word)?.unwrap_or_default().into(),
        };
        self.skip("}").then(|| Box::new(envelope))
    }

    fn printed(&mut self, kind: &str) -> Option<What> {
        let node = self.name(r#","node":"#)?;
        let txn = self.after(r#","txn":"#)?.number()?;
        Some(match (kind, self.after(r#","value":"#)?.word()?) {
            ("vote", "yes") => What::Vote { node, txn, value: Vote::Yes },
            ("vote", "no") => What::Vote { node, txn, value: Vote::No },
            ("decide", "commit") => What::Decide { node, txn, value: Decision::Commit },
            ("decide", "abort") => What::Decide { node, txn, value: Decision::Abort },
            ("state", state) => What::State { node, txn, value: state.into() },
            _ => return None,
        })
    }

    fn accounts<T>(
        &mut self,
        value: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<BTreeMap<AccountId, T>> {
        self.after("{")?;
        let mut accounts = BTreeMap::new();
        while accounts.is_empty() || self.skip(",") {
            let account = self.after("\"")?.number()?;
            accounts.insert(account, value(self.after("\":")?)?);
        }
        self.after("}")?;
        Some(accounts)
    }

    #[inline]
    fn optional<T>(
        &mut self,
        key: &str,
        value: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Option<T>> {
        if self.skip(key) { value(self).map(Some) } else { Some(None) }
    }

    /// Inlined, so that each comparison is with a constant.
    #[inline(always)]
    fn skip(&mut self, literal: &str) -> bool {
        self.0.strip_prefix(literal).map(|rest| self.0 = rest).is_some()
    }

    #[inline(always)]
    fn after(&mut self, literal: &str) -> Option<&mut Self> {
        self.skip(literal).then_some(self)
    }

    /// A fraction or an exponent is left unread, and so fails whatever is expected next.
    fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let digits = self.0.bytes().take(MAX_DIGITS).take_while(u8::is_ascii_digit);
        let (length, number) = digits.fold((0, 0), |(length, number), digit| {
            (length + 1, number * 10 + u64::from(digit - b'0'))
        });
        if length == 0 || (length > 1 && self.0.starts_with('0')) {
            return None;
        }
        self.0 = &self.0[length..];
        number.try_into().ok()
    }

    fn amount(&mut self) -> Option<i64> {
        match self.skip("-") {
            // To JSON, -0 is no integer.
            true => self.number().filter(|&size| size != 0).map(|size: i64| -size),
            false => self.number(),
        }
    }

    #[inline(always)]
    fn name(&mut self, key: &str) -> Option<Name> {
        self.after(key)?.word().map(Name::new)
    }

    /// A string with no escape.
    fn word(&mut self) -> Option<&'a str> {
        let word = self.after("\"")?.plain()?;
        self.skip("\"").then_some(word)
    }

    /// A string with no escapes but the commonest.
    fn text(&mut self) -> Option<String> {
        let mut text = String::with_capacity(self.after("\"")?.0.len());
        loop {
            text.push_str(self.plain()?);
            if self.skip("\"") {
                return Some(text);
            }
            text.push(match self.0.as_bytes() {
                [b'\\', b'"', ..] => '"',
                [b'\\', b'\\', ..] => '\\',
                [b'\\', b'n', ..] => '\n',
                _ => return None,
            });
            self.0 = &self.0[2..];
        }
    }

    /// The characters that stand for themselves in a string.
    #[inline]
    fn plain(&mut self) -> Option<&'a str> {
        let length = self.0.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?;
        let plain;
        (plain, self.0) = self.0.split_at(length);
        Some(plain)
    }
}
