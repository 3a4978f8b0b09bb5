//! Splits SQL into just enough tokens to see where statements begin, and to read an id.
//! `sqlparser` needs UTF-8 and fails on an unclosed string, and we may have only a query's start.

use std::borrow::Cow;

use memchr::{memchr, memmem};

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Postgres,
    Mysql,
}

pub enum Token<'a> {
    Word(&'a [u8]),
    /// The inside of a string. Hex is decoded, and escapes are left as they are.
    Literal(Cow<'a, [u8]>),
    Semicolon,
}

impl Token<'_> {
    pub fn is_word(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own.eq_ignore_ascii_case(word.as_bytes()))
    }
}

/// Comments, quoted names and other punctuation are left out.
pub struct Tokens<'a> {
    pub rest: &'a [u8],
    pub dialect: Dialect,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let is_mysql = self.dialect == Dialect::Mysql;
        loop {
            match self.rest {
                [] => return None,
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
                [b'\'', ..] => return Some(Token::Literal(self.quoted(is_mysql).into())),
                [b'"', ..] if is_mysql => return Some(Token::Literal(self.quoted(true).into())),
                [b'"' | b'`', ..] => _ = self.quoted(false),
                [b'e' | b'E', b'\'', ..] if !is_mysql => {
                    self.take(1);
                    return Some(Token::Literal(self.quoted(true).into()));
                }
                [b'x' | b'X', b'\'', ..] => {
                    self.take(1);
                    return Some(from_hex(self.quoted(false)));
                }
                [b'0', b'x', ..] => return Some(from_hex(&self.take_while(is_in_word)[2..])),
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

fn from_hex(digits: &[u8]) -> Token<'static> {
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    Token::Literal(
        digits.chunks(2).map(byte).collect::<Option<Vec<_>>>().unwrap_or_default().into(),
    )
}
