//! The id of an XA branch: a global part, a branch qualifier and a format number. Only the global
//! part can name a transaction.

use std::borrow::Cow;
use std::fmt::{self, Display};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::text::{Text, Value};
use super::tokens::{Dialect, Token, Tokens};
use crate::framing::ids;

/// What MySQL assumes if a statement gives no format.
const DEFAULT_FORMAT: i128 = 1;
/// What may stand between the words and the number of an id that a person has designed.
const SEPARATORS: &[u8] = b" -_.,:/|#@='";

pub struct Xid<'a> {
    global: Cow<'a, [u8]>,
    branch: Cow<'a, [u8]>,
    format: i128,
}

impl<'a> Xid<'a> {
    /// Takes the parts that follow the global one in a statement of MySQL's.
    pub fn read(global: Cow<'a, [u8]>, tokens: &mut Tokens<'a>) -> Self {
        let branch = tokens.next_if(|token| match token {
            Token::Literal(bytes) => Some(bytes),
            _ => None,
        });
        let format = tokens.next_if(|token| match token {
            Token::Word(digits) => integer(Value::Bytes(digits)),
            Token::Literal(bytes) if bytes.len() <= size_of::<u64>() => {
                Some(bytes.iter().fold(0, |sum, &byte| sum << 8 | i128::from(byte)))
            }
            _ => None,
        });
        Self {
            global,
            branch: branch.unwrap_or_default(),
            format: format.unwrap_or(DEFAULT_FORMAT),
        }
    }

    /// From a row of `XA RECOVER`, whose last column joins the global part and the qualifier.
    pub fn recovered(row: &[Value<'a>]) -> Option<Self> {
        let &[format, global, branch, Value::Bytes(data)] = row else { return None };
        let length = |value| usize::try_from(integer(value)?).ok();
        let (format, global, branch) = (integer(format)?, length(global)?, length(branch)?);
        let split = |data: &[u8]| {
            let parts = data.split_at_checked(global).filter(|(_, rest)| rest.len() == branch)?;
            Some(Self { global: parts.0.to_vec().into(), branch: parts.1.to_vec().into(), format })
        };
        split(data).or_else(|| {
            // `CONVERT XID` gives the same in hex, and `FORMAT='SQL'` as a statement would have it.
            let mut tokens = Tokens::new(data, Dialect::Mysql);
            let Token::Literal(first) = tokens.next()? else { return None };
            split(&first).or_else(|| Some(Self::read(first, &mut tokens)))
        })
    }

    pub fn number(&self) -> Option<u64> {
        number_in_global(&self.global)
    }
}

/// As a statement would give it, without the parts at its end that have their default values.
impl Display for Xid<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut text = Text::default();
        text.string(&self.global);
        if !self.branch.is_empty() || self.format != DEFAULT_FORMAT {
            text.push(", ");
            text.string(&self.branch);
        }
        if self.format != DEFAULT_FORMAT {
            text.push(format_args!(", {}", self.format));
        }
        formatter.write_str(text.as_str())
    }
}

/// The transaction in an id of PostgreSQL's. psycopg and JDBC give it an XA id as
/// `FORMAT_GLOBAL_BRANCH`, the last two in base64.
pub fn number_in_gid(id: &[u8]) -> Option<u64> {
    let parts: Vec<_> = id.splitn(4, |&byte| byte == b'_').collect();
    if let [format, global, branch] = parts[..]
        && integer(Value::Bytes(format)).is_some()
        && let [Ok(global), Ok(_)] = [global, branch].map(|part| BASE64_STANDARD.decode(part))
    {
        return number_in_global(&global);
    }
    ids::likely_number_in(id)
}

/// A few random bytes can all be printable, so this is stricter than for an id that must be text.
fn number_in_global(id: &[u8]) -> Option<u64> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || SEPARATORS.contains(byte);
    ids::likely_number_in(id).filter(|_| id.iter().all(is_plain))
}

fn integer(value: Value) -> Option<i128> {
    match value {
        Value::Integer(number) => Some(number),
        Value::Bytes(digits) => str::from_utf8(digits).ok()?.parse().ok(),
        _ => None,
    }
}
