//! Follows the extended query protocol from Parse through Bind to Execute, to learn which
//! statements a request runs.

use std::collections::HashMap;
use std::mem::take;

use super::{contents, strings};
use crate::framing::Label;
use crate::framing::packet::MAX_STATEMENTS;
use crate::framing::sql::{Dialect, Run, Statement};

/// The server ignores the rest of a longer name.
const NAME_BYTES: usize = 63;

/// The steps since the last request ended, and the names that outlive them.
#[derive(Default)]
pub struct Batch {
    statements: ByName,
    portals: ByName,
    steps: usize,
    parsed: Run,
    executed: Run,
    ends_copy: bool,
}

/// A request that has ended.
pub struct Finished {
    pub label: Label,
    /// How many packets of the extended protocol it has, each with an answer of its own.
    pub steps: usize,
    /// How many statements come before the one that names it, if a later failure leaves that be.
    pub lasting_step: Option<usize>,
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
                let statement = Run::read(second, Dialect::Postgres).merged();
                self.statements.insert(name, statement.clone());
                self.parsed.add(statement);
            }
            (b'B', _) => {
                let parameters = contents::parameters(body).unwrap_or_default();
                self.portals.insert(name, self.statements.get(second).with(&parameters));
            }
            (b'E', _) => self.executed.add(self.portals.get(name)),
            (b'C', [b'S', name @ ..]) => _ = self.statements.0.remove(significant(name)),
            (b'C', [b'P', name @ ..]) => _ = self.portals.0.remove(significant(name)),
            (b'c' | b'f', _) => self.ends_copy = true,
            _ => {}
        }
    }

    pub fn add_query(&mut self, query: &[u8]) {
        self.executed.add_query(query, Dialect::Postgres);
    }

    /// Ends the request, which is called `otherwise` if it has no statement.
    pub fn finish(&mut self, otherwise: &'static str) -> Finished {
        let otherwise = if take(&mut self.ends_copy) { "COPY data" } else { otherwise };
        let (executed, parsed) = (take(&mut self.executed), take(&mut self.parsed));
        let lasting_step = executed.lasting_step();
        let label = match (executed.is_empty(), parsed.is_empty()) {
            (false, _) => executed.merged().label(),
            (true, false) => parsed.merged().parse_label(),
            (true, true) => Label::named(otherwise),
        };
        Finished { label, steps: take(&mut self.steps), lasting_step }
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
        self.0.get(significant(name)).cloned().unwrap_or_default()
    }
}

fn significant(name: &[u8]) -> &[u8] {
    &name[..name.len().min(NAME_BYTES)]
}
