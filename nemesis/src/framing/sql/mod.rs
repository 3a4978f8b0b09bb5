//! Names SQL by its leading words, from a fixed list, and finds the transaction in its id.

mod literals;
mod run;
mod text;
mod tokens;
mod xid;

use super::Label;
pub use literals::from_bytea;
pub use run::{Outcome, Run};
pub use text::{LONGEST_TEXT, Text, Value};
pub use tokens::Dialect;
use tokens::{Token, Tokens};
pub use xid::Xid;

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

#[derive(Clone)]
pub struct Statement {
    pub kind: &'static str,
    pub txn: Option<u64>,
    priority: Priority,
    text: Text,
}

impl Default for Statement {
    fn default() -> Self {
        Self { kind: "statement", txn: None, priority: Priority::Unknown, text: Text::default() }
    }
}

/// The first words of a statement, as far as they have come.
#[derive(Default)]
struct Opening<'a> {
    words: [&'a [u8]; 2],
    tokens: usize,
}

impl<'a> Opening<'a> {
    fn is(&self, kind: &str) -> bool {
        let mut pairs = kind.split(' ').zip(self.words);
        pairs.all(|(own, word)| word.eq_ignore_ascii_case(own.as_bytes()))
    }

    fn add(&mut self, token: &Token<'a>) {
        if token.is_word("FOR") && self.is("SET STATEMENT") {
            // MariaDB runs what follows, with other settings.
            *self = Self::default();
        } else if !((token.is_word("WORK") || token.is_word("TRANSACTION")) && self.is("ROLLBACK"))
        {
            if let (Token::Word(word), Some(place)) = (token, self.words.get_mut(self.tokens)) {
                *place = word;
            }
            self.tokens += 1;
        }
    }

    fn kind(&self) -> Option<(Priority, &'static str)> {
        KINDS.iter().find_map(|(priority, kinds)| {
            Some((*priority, *kinds.iter().find(|kind| self.is(kind))?))
        })
    }
}

impl Statement {
    /// Takes the tokens up to the next semicolon. `None` if there are none.
    fn read(tokens: &mut Tokens) -> Option<Self> {
        let (mut statement, mut opening) = (Self::default(), Opening::default());
        let (mut unwritten, mut has_block) = (tokens.rest, false);
        let up_to = |text: &[u8], rest: &[u8]| ..text.len() - rest.len();
        while let Some(token) = tokens.next() {
            // The statements in the body of a new routine are not run now.
            if matches!(token, Token::Semicolon) && !(has_block && opening.is("CREATE")) {
                break;
            }
            has_block |= token.is_word("BEGIN");
            opening.add(&token);
            let Token::Literal(bytes) = token else { continue };
            statement.text.words(&unwritten[up_to(unwritten, tokens.from_last)]);
            let is_id = opening.tokens == 3
                && matches!(opening.kind(), Some((Priority::Branch | Priority::TwoPhase, _)));
            if is_id && opening.is("XA") {
                let xid = Xid::read(bytes, tokens);
                statement.txn = xid.number();
                statement.text.push(xid);
            } else {
                statement.txn = if is_id { xid::number_in_gid(&bytes) } else { statement.txn };
                statement.text.string(&bytes);
            }
            unwritten = tokens.rest;
        }
        statement.text.words(&unwritten[up_to(unwritten, tokens.from_last)]);
        // In MySQL this word only closes a block.
        let is_named = !(tokens.dialect == Dialect::Mysql && opening.is("END"));
        if let Some(found) = opening.kind().filter(|_| is_named) {
            (statement.priority, statement.kind) = found;
        }
        (opening.tokens > 0).then_some(statement)
    }

    /// The statement as it is run with these parameters.
    pub fn with(&self, parameters: &Text) -> Self {
        let mut bound = self.clone();
        if !parameters.as_str().is_empty() {
            bound.text.insist(" with ", parameters.as_str());
        }
        bound
    }

    pub fn label(self) -> Label {
        Label { txn: self.txn, text: self.text.into_words(), ..Label::named(self.kind) }
    }

    /// For a request that only makes the statement ready to be run.
    pub fn parse_label(self) -> Label {
        Label { kind: smol_str::format_smolstr!("parse {}", self.kind), ..self.label() }
    }
}

/// How many times a statement of MySQL's has `?`.
pub fn count_parameters(query: &[u8]) -> usize {
    Tokens::new(query, Dialect::Mysql).filter(|token| matches!(token, Token::Parameter)).count()
}
