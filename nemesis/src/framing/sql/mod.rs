//! Names SQL by its leading words, from a fixed list, and finds the transaction in its id.

mod tokens;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Label, ids};
pub use tokens::Dialect;
use tokens::{Token, Tokens};

/// A request that holds several statements is named after the one with the highest priority.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Priority {
    Unknown,
    Setting,
    Reading,
    Writing,
    /// It starts or ends work in an XA branch, and names the transaction.
    Branch,
    Ending,
    /// A step of two-phase commit, which names its transaction.
    TwoPhase,
}

/// The first match wins, so `ROLLBACK TO` must come before `ROLLBACK`.
#[rustfmt::skip]
const KINDS: &[(Priority, &[&str])] = &[
    (Priority::TwoPhase, &[
        "PREPARE TRANSACTION", "COMMIT PREPARED", "ROLLBACK PREPARED",
        "XA PREPARE", "XA COMMIT", "XA ROLLBACK",
    ]),
    (Priority::Branch, &["XA START", "XA BEGIN", "XA END"]),
    (Priority::Setting, &[
        "BEGIN", "START TRANSACTION", "SAVEPOINT", "RELEASE", "ROLLBACK TO", "SET", "RESET", "USE",
        "DISCARD", "DEALLOCATE", "PREPARE", "CLOSE", "LISTEN", "UNLISTEN", "LOCK", "UNLOCK",
    ]),
    (Priority::Ending, &["COMMIT", "END", "ROLLBACK", "ABORT"]),
    (Priority::Writing, &[
        "INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE", "UPSERT", "WITH", "COPY", "LOAD", "CALL",
        "DO", "EXECUTE", "CREATE", "ALTER", "DROP", "TRUNCATE", "GRANT", "REVOKE", "NOTIFY",
        "CHECKPOINT", "FLUSH", "VACUUM", "ANALYZE", "KILL",
    ]),
    (Priority::Reading, &[
        "SELECT", "VALUES", "TABLE", "SHOW", "EXPLAIN", "DESCRIBE", "DECLARE", "FETCH", "MOVE",
        "XA RECOVER",
    ]),
];

#[derive(Clone, Copy)]
pub struct Statement {
    pub kind: &'static str,
    pub txn: Option<u64>,
    priority: Priority,
}

impl Statement {
    pub const UNKNOWN: Self = Self { kind: "statement", txn: None, priority: Priority::Unknown };

    /// The statement with the highest priority in the text.
    pub fn read(text: &[u8], dialect: Dialect) -> Self {
        let mut tokens = Tokens { rest: text, dialect };
        let mut best = Self::UNKNOWN;
        while !tokens.rest.is_empty() {
            let mut has_block = false;
            let own = tokens.by_ref().take_while(|token| !matches!(token, Token::Semicolon));
            let own = own.inspect(|token| has_block |= token.is_word("BEGIN"));
            let statement = Self::from_tokens(own);
            // In MySQL this word only closes a block.
            if (statement.kind, dialect) != ("END", Dialect::Mysql) {
                best = best.or_higher(statement);
            }
            // The statements in the body of a new routine are not run now.
            if statement.kind == "CREATE" && has_block {
                break;
            }
        }
        best
    }

    fn from_tokens<'a>(tokens: impl Iterator<Item = Token<'a>>) -> Self {
        let (mut words, mut id) = ([&[][..]; 2], None);
        let mut index = 0;
        for token in tokens {
            let is_optional_word = words[0].eq_ignore_ascii_case(b"ROLLBACK")
                && (token.is_word("WORK") || token.is_word("TRANSACTION"));
            match token {
                _ if is_optional_word => continue,
                Token::Word(word) if index < words.len() => words[index] = word,
                Token::Literal(text) if id.is_none() => id = Some(text),
                _ => {}
            }
            index += 1;
        }
        let fits = |kind: &&&str| {
            kind.split(' ').zip(words).all(|(own, word)| word.eq_ignore_ascii_case(own.as_bytes()))
        };
        let found =
            KINDS.iter().find_map(|(priority, kinds)| Some((*priority, kinds.iter().find(fits)?)));
        let Some((priority, kind)) = found else { return Self::UNKNOWN };
        let id = id.filter(|_| matches!(priority, Priority::Branch | Priority::TwoPhase));
        Self { kind, txn: id.and_then(|id| number_in_id(&id)), priority }
    }

    /// Which of two statements, sent together, names the request.
    pub fn or_higher(self, later: Self) -> Self {
        if later.priority > self.priority { later } else { self }
    }

    pub fn label(self) -> Label {
        Label { txn: self.txn, ..Label::named(self.kind) }
    }

    /// For a request that only makes the statement ready to be run.
    pub fn parse_label(self) -> Label {
        Label { kind: smol_str::format_smolstr!("parse {}", self.kind), ..self.label() }
    }
}

/// psycopg and JDBC give PostgreSQL an XA id as `FORMAT_GLOBAL_BRANCH`, the last two in base64.
fn number_in_id(id: &[u8]) -> Option<u64> {
    let parts: Vec<_> = id.splitn(4, |&byte| byte == b'_').collect();
    if let [format, global, _] = parts[..]
        && format.iter().all(u8::is_ascii_digit)
        && let Ok(global) = BASE64_STANDARD.decode(global)
        && global.iter().all(u8::is_ascii_graphic)
    {
        return ids::likely_number_in(&global);
    }
    ids::likely_number_in(id)
}
