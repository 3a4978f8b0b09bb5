//! Follows the extended query protocol from Parse through Bind to Execute, to learn which
//! statements a request runs.

use std::collections::HashMap;

use super::strings;
use crate::framing::Label;
use crate::framing::packet::MAX_STATEMENTS;
use crate::framing::sql::{Dialect, Statement};

/// The server ignores the rest of a longer name.
const NAME_BYTES: usize = 63;

/// The steps since the last request ended, and the names that outlive them.
#[derive(Default)]
pub struct Batch {
    statements: ByName,
    portals: ByName,
    steps: usize,
    parsed: Option<Statement>,
    executed: Option<Statement>,
    ends_copy: bool,
}

#[derive(Default)]
struct ByName(HashMap<Vec<u8>, Statement>);

impl Batch {
    pub fn add(&mut self, tag: u8, body: &[u8]) {
        let mut strings = strings(body);
        let [name, second] = [(); 2].map(|()| strings.next().unwrap_or_default());
        self.steps += 1;
        match (tag, name) {
            (b'P', _) => {
                let statement = Statement::read(second, Dialect::Postgres);
                self.statements.insert(name, statement);
                self.parsed = merged(self.parsed, statement);
            }
            (b'B', _) => self.portals.insert(name, self.statements.get(second)),
            (b'E', _) => self.run(self.portals.get(name)),
            (b'C', [b'S', name @ ..]) => _ = self.statements.0.remove(significant(name)),
            (b'C', [b'P', name @ ..]) => _ = self.portals.0.remove(significant(name)),
            (b'c' | b'f', _) => self.ends_copy = true,
            _ => {}
        }
    }

    pub fn run(&mut self, statement: Statement) {
        self.executed = merged(self.executed, statement);
    }

    /// Names the request, `otherwise` if it has no statement, and counts its steps.
    pub fn finish(&mut self, otherwise: &'static str) -> (Label, usize) {
        let otherwise = if std::mem::take(&mut self.ends_copy) { "COPY data" } else { otherwise };
        let label = match (self.executed.take(), self.parsed.take()) {
            (Some(statement), _) => statement.label(),
            (None, Some(statement)) => statement.parse_label(),
            (None, None) => Label::named(otherwise),
        };
        (label, std::mem::take(&mut self.steps))
    }
}

impl ByName {
    fn insert(&mut self, name: &[u8], statement: Statement) {
        // Names also end in ways that are not followed here, such as DEALLOCATE.
        if self.0.len() >= MAX_STATEMENTS {
            self.0.clear();
        }
        self.0.insert(significant(name).to_vec(), statement);
    }

    fn get(&self, name: &[u8]) -> Statement {
        self.0.get(significant(name)).copied().unwrap_or(Statement::UNKNOWN)
    }
}

fn merged(earlier: Option<Statement>, later: Statement) -> Option<Statement> {
    Some(earlier.map_or(later, |earlier| earlier.or_higher(later)))
}

fn significant(name: &[u8]) -> &[u8] {
    &name[..name.len().min(NAME_BYTES)]
}
