//! Splits SQL into just enough tokens to see where statements begin, and to read an id.
//! `sqlparser` needs UTF-8 and fails on an unclosed string, and we may have only a query's start.

use std::borrow::Cow;

use memchr::{memchr, memmem};

use super::literals::{from_bytea, from_digits, unescape};

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Postgres,
    Mysql,
}

pub enum Token<'a> {
    Word(&'a [u8]),
    /// The bytes of a string, however it is spelled.
    Literal(Cow<'a, [u8]>),
    /// MySQL's `?`.
    Parameter,
    Semicolon,
}

impl Token<'_> {
    pub fn is_word(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own.eq_ignore_ascii_case(word.as_bytes()))
    }
}

/// Comments, quoted names and other punctuation are left out.
#[derive(Clone, Copy)]
pub struct Tokens<'a> {
    pub rest: &'a [u8],
    /// The text from the start of the last token on.
    pub from_last: &'a [u8],
    pub dialect: Dialect,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let is_mysql = self.dialect == Dialect::Mysql;
        loop {
            self.from_last = self.rest;
            if is_mysql
                && let Some(rest) = self.rest.strip_prefix(b"_binary").map(<[u8]>::trim_ascii_start)
                && matches!(rest, [b'\'', ..] | [b'x' | b'X', b'\'', ..])
            {
                self.rest = rest;
            }
            match self.rest {
                [] => return None,
                [b'?', ..] if is_mysql => {
                    self.take(1);
                    return Some(Token::Parameter);
                }
                [b';', ..] => {
                    self.take(1);
                    return Some(Token::Semicolon);
                }
                [b'-', b'-', next, ..] if !is_mysql || next.is_ascii_whitespace() => {
                    self.take_until(b"\n");
                }
                [b'#', ..] if is_mysql => _ = self.take_until(b"\n"),
                // MySQL runs what stands in such a comment, after a version number.
                [b'/', b'*', b'!', code @ ..] | [b'/', b'*', b'M', b'!', code @ ..] if is_mysql => {
                    self.rest = code;
                    self.take_while(|byte| byte.is_ascii_digit());
                }
                [b'/', b'*', ..] => self.skip_comment(),
                [b'\'', ..] => return Some(self.string(is_mysql)),
                [b'"', ..] if is_mysql => return Some(self.string(true)),
                [b'"' | b'`', ..] => _ = self.quoted(false),
                [b'e' | b'E', b'\'', ..] if !is_mysql => {
                    self.take(1);
                    return Some(self.string(true));
                }
                [base @ (b'x' | b'X' | b'b' | b'B'), b'\'', ..] => {
                    self.take(1);
                    return Some(in_digits(*base, self.quoted(false)));
                }
                [b'0', base @ (b'x' | b'b'), ..] if is_mysql => {
                    return Some(in_digits(*base, &self.take_while(is_in_word)[2..]));
                }
                [b'$', ..] if !is_mysql => {
                    if let Some(inside) = self.dollar_quoted() {
                        return Some(Token::Literal(inside.into()));
                    }
                }
                [first, ..] if is_in_word(*first) => {
                    return Some(Token::Word(self.take_while(is_in_word)));
                }
                _ => _ = self.take(1),
            }
        }
    }
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a [u8], dialect: Dialect) -> Self {
        Self { rest: text, from_last: text, dialect }
    }

    /// Takes the next token only if `read` makes something of it.
    pub fn next_if<T>(&mut self, read: impl FnOnce(Token<'a>) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let value = read(ahead.next()?)?;
        *self = ahead;
        Some(value)
    }

    fn take(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(length.min(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        self.take(self.rest.iter().take_while(|&&byte| belongs(byte)).count())
    }

    /// What comes before `end`, which is skipped.
    fn take_until(&mut self, end: &[u8]) -> &'a [u8] {
        let taken = self.take(memmem::find(self.rest, end).unwrap_or(usize::MAX));
        self.take(end.len());
        taken
    }

    /// Comments nest in PostgreSQL alone.
    fn skip_comment(&mut self) {
        self.take(2);
        let mut depth = 1;
        while depth > 0 {
            depth += match self.rest {
                [] => return,
                [b'*', b'/', ..] => -1,
                [b'/', b'*', ..] if self.dialect == Dialect::Postgres => 1,
                _ => {
                    self.take(1);
                    continue;
                }
            };
            self.take(2);
        }
    }

    fn string(&mut self, has_escapes: bool) -> Token<'a> {
        let quote = self.rest[0];
        let bytes = unescape(self.quoted(has_escapes), quote, has_escapes);
        Token::Literal(match self.dialect {
            Dialect::Postgres if bytes.starts_with(b"\\x") => {
                from_bytea(&bytes).into_owned().into()
            }
            _ => bytes,
        })
    }

    fn quoted(&mut self, has_escapes: bool) -> &'a [u8] {
        let quote = self.take(1)[0];
        let mut length = 0;
        while let Some(&byte) = self.rest.get(length) {
            let is_doubled = byte == quote && self.rest.get(length + 1) == Some(&quote);
            if byte == quote && !is_doubled {
                break;
            }
            length += 1 + usize::from(is_doubled || (has_escapes && byte == b'\\'));
        }
        let inside = self.take(length);
        self.take(1);
        inside
    }

    /// The inside of `$tag$...$tag$`. Of a parameter such as `$1`, only the sign is taken.
    fn dollar_quoted(&mut self) -> Option<&'a [u8]> {
        let from_sign = self.rest;
        self.take(1);
        let tag = &self.rest[..memchr(b'$', self.rest)?];
        if !tag.iter().copied().all(is_in_word) || tag.first().is_some_and(u8::is_ascii_digit) {
            return None;
        }
        self.take(tag.len() + 1);
        Some(self.take_until(&from_sign[..tag.len() + 2]))
    }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// `base` is the `x` of hex or the `b` of bits.
fn in_digits(base: u8, digits: &[u8]) -> Token<'static> {
    let base = if base.eq_ignore_ascii_case(&b'x') { 16 } else { 2 };
    Token::Literal(from_digits(digits, base).unwrap_or_default().into())
}
