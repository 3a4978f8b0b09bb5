//! The statements that one request runs. One of them names the request and its reply.

use super::text::Text;
use super::tokens::{Dialect, Tokens};
use super::{Priority, Statement};
use crate::framing::Label;

#[derive(Default)]
pub struct Run {
    /// The first of those with the highest priority.
    main: Option<Statement>,
    /// How many statements come before that one, and how many there are.
    position: usize,
    count: usize,
    first_call: Option<usize>,
    text: Text,
    /// The text was full before the end of the main statement.
    lacks_main: bool,
}

impl Run {
    pub fn read(query: &[u8], dialect: Dialect) -> Self {
        let mut run = Self::default();
        run.add_query(query, dialect);
        run
    }

    pub fn add_query(&mut self, query: &[u8], dialect: Dialect) {
        let mut tokens = Tokens::new(query, dialect);
        while !tokens.rest.is_empty() {
            if let Some(statement) = Statement::read(&mut tokens) {
                self.add(statement);
            }
        }
    }

    pub fn add(&mut self, statement: Statement) {
        self.text.separate("; ");
        self.text.push(statement.text.as_str().trim_end());
        if statement.kind == "CALL" {
            self.first_call.get_or_insert(self.count);
        }
        if self.main.as_ref().is_none_or(|main| statement.priority > main.priority) {
            self.lacks_main = self.count > 0 && self.text.is_full();
            (self.main, self.position) = (Some(statement), self.count);
        }
        self.count += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// How many statements come before the main one, if that is a step such as a commit, which
    /// stands although a later statement fails.
    pub fn lasting_step(&self) -> Option<usize> {
        self.main.as_ref().filter(|main| main.priority >= Priority::Branch).map(|_| self.position)
    }

    /// Whether a routine, which may give any number of results, runs before the main statement.
    pub fn follows_call(&self) -> bool {
        self.first_call.is_some_and(|call| call < self.position)
    }

    /// The main statement, with the text of them all.
    pub fn merged(mut self) -> Statement {
        let main = self.main.unwrap_or_default();
        if self.lacks_main {
            self.text.insist("; ", main.text.as_str().trim_end());
        }
        Statement { text: self.text, ..main }
    }
}

/// How a request ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Ok,
    Failed,
    /// The step that names the request took effect, and a later statement failed.
    FailedLater,
}

impl Outcome {
    /// Names the final reply to a request, or one that the server sends without a request.
    pub fn label(self, request: Option<Label>, text: Text) -> Label {
        let label = Label::outcome(request, self == Self::Failed);
        let label = if self == Self::FailedLater { label.refined("then error") } else { label };
        Label { text: text.into_words(), ..label }
    }
}
