//! A prepared statement, with what it takes to read its parameters and rows. Both are binary, and
//! their types may be sent only the first time.

use std::collections::BTreeMap;

use super::fields::{Fields, Type};
use crate::framing::sql::{Dialect, LONGEST_TEXT, Run, Statement, Text, Value, count_parameters};

/// The flag of an execution that says how many parameters and attributes it has.
const HAS_COUNT: usize = 0x08;
/// The flag of a bulk execution that sends the types.
const BULK_HAS_TYPES: usize = 0x80;

#[derive(Default)]
pub struct Prepared {
    pub statement: Statement,
    /// MariaDB lets a client execute before the server has said how many there are.
    pub parameters: usize,
    parameter_types: Vec<Type>,
    /// The front of each parameter that was sent ahead, and that the execution leaves out.
    sent_ahead: BTreeMap<usize, Vec<u8>>,
    pub column_types: Vec<Type>,
}

impl Prepared {
    pub fn new(query: &[u8]) -> Self {
        let statement = Run::read(query, Dialect::Mysql).merged();
        Self { statement, parameters: count_parameters(query), ..Self::default() }
    }

    /// Takes what follows the statement's id in a piece of long data.
    pub fn add_long_data(&mut self, mut fields: Fields) {
        if let Some(index) = fields.integer(2).filter(|&at| at < self.parameters.min(LONGEST_TEXT))
        {
            let front = self.sent_ahead.entry(index).or_default();
            front.extend(fields.0.iter().take(LONGEST_TEXT - front.len()));
        }
    }

    /// The statement with its parameters, from what follows its id in an execution.
    pub fn execute(&mut self, fields: Fields, has_attributes: bool) -> Statement {
        let values = self.values(fields, has_attributes);
        self.sent_ahead.clear();
        self.statement.with(&values.unwrap_or_default())
    }

    /// The same for MariaDB's execution with many sets of values.
    pub fn execute_in_bulk(&mut self, mut fields: Fields) -> Statement {
        if fields.integer(2).is_some_and(|flags| flags & BULK_HAS_TYPES != 0) {
            self.parameter_types = fields.types(self.parameters, false).unwrap_or_default();
        }
        let mut text = Text::default();
        while !fields.0.is_empty() && !self.parameter_types.is_empty() && !text.is_full() {
            text.row(self.parameter_types.iter().map_while(|&r#type| match fields.integer(1)? {
                0 => fields.value(r#type),
                _ => Some(Value::Null),
            }));
        }
        self.statement.with(&text)
    }

    fn values(&mut self, mut fields: Fields, has_attributes: bool) -> Option<Text> {
        let (flags, _iterations) = (fields.integer(1)?, fields.take(4)?);
        let has_count = has_attributes && (self.parameters > 0 || flags & HAS_COUNT != 0);
        let count = if has_count { fields.count()? } else { self.parameters };
        let nulls = fields.take(count.div_ceil(8)).filter(|_| self.parameters > 0)?;
        if fields.integer(1)? == 1 {
            self.parameter_types = fields.types(count, has_attributes)?;
        }
        let types = self.parameter_types.iter().take(self.parameters).enumerate();
        let mut text = Text::default();
        text.row(types.map_while(|(index, &r#type)| match self.sent_ahead.get(&index) {
            Some(front) => Some(Value::Bytes(front)),
            None => fields.value_unless_null(r#type, nulls, index),
        }));
        Some(text)
    }
}
