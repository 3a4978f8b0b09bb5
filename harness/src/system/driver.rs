//! The `[driver]` table of a system file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;

use super::file::{Scalar, Text, Words};
use super::resolve::Resolver;
use super::template::Owner;
use super::workload::MOST_CLIENTS;
use super::{NodeSpec, Program};

const OPERATION_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    command: Option<Words>,
    #[serde(default)]
    env: BTreeMap<String, Text>,
    coordinates: Option<Text>,
    clients_per_process: Option<Text>,
    timeout: Option<Text>,
    start_timeout: Option<Text>,
    sql: Option<Text>,
    // The rest need `sql`. `#[serde(flatten)]` would lose their places in the file.
    pub nodes: Option<Texts>,
    pub user: Option<Text>,
    pub password: Option<Text>,
    pub database: Option<Text>,
    pub isolation: Option<Text>,
    pub reads: Option<Text>,
    pub session: Option<Texts>,
    pub ddl: Option<Texts>,
}

pub type Texts = Spanned<Vec<Text>>;

/// The table's values, as [`System`](super::System) describes them.
pub struct Driver {
    pub program: Program,
    pub is_sql: bool,
    pub coordinates: bool,
    pub clients_per_process: u32,
    pub timeout: Duration,
}

impl Resolver<'_> {
    pub fn driver(&self, spanned: &Spanned<Table>, nodes: &[NodeSpec]) -> Result<Driver> {
        let table = spanned.get_ref();
        let coordinates = self.flag(&table.coordinates, false)?;
        let clients_per_process =
            self.number(&table.clients_per_process, 1..=MOST_CLIENTS)?.unwrap_or(1);
        let timeout = self.duration(&table.timeout, OPERATION_TIMEOUT)?;
        let own = self.of(Owner::Driver { coordinates });
        let program = |command: &Words| own.program(command, &table.env, &table.start_timeout);
        let refuse = |span, why: &str| Err(self.source.error(span, why));
        let program = match (&table.command, &table.sql) {
            (Some(command), None) => match table.sql_key() {
                Some((key, span)) => refuse(
                    span,
                    &format!(
                        "`{key}` is a key of the SQL driver, and needs `sql` in place of `command`"
                    ),
                ),
                None => program(command),
            },
            (None, Some(sql)) if coordinates => {
                refuse(sql.span(), "the SQL driver does not coordinate; remove `coordinates`")
            }
            (None, Some(sql)) if clients_per_process > 1 => {
                refuse(sql.span(), "the SQL driver serves one client; remove `clients_per_process`")
            }
            (None, Some(sql)) => {
                let word = |word: &str| Spanned::new(sql.span(), Scalar(word.into()));
                let command = Words(vec![word("{indoubt}"), word(indoubt_sut::sql::ARGUMENT)]);
                let mut program = program(&command)?;
                let setup_timeout = timeout.max(program.start_timeout);
                program.env.push(self.sql_variable(sql, table, nodes, timeout, setup_timeout)?);
                Ok(program)
            }
            (Some(_), Some(sql)) => {
                refuse(sql.span(), "`sql` chooses a built-in driver; remove either it or `command`")
            }
            (None, None) => refuse(
                spanned.span(),
                r#"the driver needs a `command`, or else `sql = "postgres"` or `sql = "mysql"`"#,
            ),
        }?;
        Ok(Driver {
            program,
            is_sql: table.sql.is_some(),
            coordinates,
            clients_per_process,
            timeout,
        })
    }
}

impl Table {
    /// One of the keys that need `sql`, if there is any, and its place.
    fn sql_key(&self) -> Option<(&str, Range<usize>)> {
        let keys = [
            ("nodes", self.nodes.as_ref().map(Spanned::span)),
            ("user", self.user.as_ref().map(Spanned::span)),
            ("password", self.password.as_ref().map(Spanned::span)),
            ("database", self.database.as_ref().map(Spanned::span)),
            ("isolation", self.isolation.as_ref().map(Spanned::span)),
            ("reads", self.reads.as_ref().map(Spanned::span)),
            ("session", self.session.as_ref().map(Spanned::span)),
            ("ddl", self.ddl.as_ref().map(Spanned::span)),
        ];
        keys.into_iter().find_map(|(key, span)| Some((key, span?)))
    }
}
