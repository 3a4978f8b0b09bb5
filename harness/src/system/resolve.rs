//! Turns a system file into a [`System`]: fills in variables, applies defaults, and refuses bad
//! values at their place in the file.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use indoubt_checkers::Promises;
use indoubt_nemesis::{Span, Wire, unknown};
use serde::de::value::StrDeserializer;
use serde::de::{DeserializeOwned, value};

use super::file::{self, Text, Words};
use super::template::{Owner, Scope};
use super::workload::{MOST_ACCOUNTS, MOST_BALANCE, MOST_CLIENTS, WorkloadSettings};
use super::{Copies, Network, Program, System, Template, faults_named};
use crate::store::source::{Source, with_suggestion};

const START_TIMEOUT: Duration = Duration::from_secs(10);
const SETTLE: Duration = Duration::from_secs(5);
pub const MOST_NODES: usize = 100;

pub fn system(
    source: &Source,
    origin: String,
    here: PathBuf,
    set: &[(String, String)],
) -> Result<System> {
    let mut file: file::File = source.toml()?;
    let vars = override_vars(std::mem::take(&mut file.vars), set)?;
    let indoubt = std::env::current_exe().context("cannot find this program's own path")?;
    let (here_text, indoubt) = (here.to_string_lossy(), indoubt.to_string_lossy());
    let scope = Scope {
        vars: &vars,
        network: Network::default(),
        nodes: &[],
        owner: Owner::System,
        here: &here_text,
        indoubt: &indoubt,
    };
    let mut resolver = Resolver { source, scope };
    let network = resolver.optional(&file.network, keyword)?.unwrap_or_default();
    resolver.scope.network = network;
    let (entries, roster): (Vec<_>, Vec<_>) = resolver.roster(&file)?.into_iter().unzip();
    resolver.scope.nodes = &roster;
    // Before the nodes, since the package that is missing may also be what makes their `user`.
    file.needs.iter().try_for_each(|need| resolver.check(need))?;
    let wire = resolver.wire(&file.wire)?;
    let numbered = entries.iter().zip(resolver.port_numbers(&entries)?).enumerate();
    let nodes = numbered.map(|(index, (node, ports))| resolver.node(node, index, ports, &wire));
    let mut nodes: Vec<_> = nodes.collect::<Result<_>>()?;
    resolver.check_groups(&entries, &nodes)?;
    resolver.order_starts(&entries, &mut nodes)?;
    let outsider = resolver.of(Owner::Driver { coordinates: false });
    let holders = super::holders(&nodes).count();
    let driver = resolver.driver(&file.driver, &nodes)?;
    Ok(System {
        name: resolver.text(&file.name)?,
        network,
        nodes,
        init: file.init.as_ref().map(|words| outsider.command(words)).transpose()?,
        driver: driver.program,
        has_sql_driver: driver.is_sql,
        coordinates: driver.coordinates,
        clients_per_process: driver.clients_per_process,
        timeout: driver.timeout,
        workload: resolver.workload(&file.workload, holders as u32)?,
        promises: resolver.promises(&file.promises)?,
        origin,
        here: here.clone(),
        vars: vars.clone(),
        allows_copies: resolver.flag(&file.start_from_copy, true)? && network == Network::Virtual,
        copies: Copies::default(),
        must_run_alone: false.into(),
    })
}

/// Parses the name of an enum's variant.
pub fn keyword<T: DeserializeOwned>(word: &str) -> Result<T, String> {
    T::deserialize(StrDeserializer::new(word))
        .map_err(|error: value::Error| with_suggestion(&error.to_string()))
}

fn override_vars(
    vars: BTreeMap<String, file::Scalar>,
    set: &[(String, String)],
) -> Result<BTreeMap<String, String>> {
    let mut vars: BTreeMap<_, _> = vars.into_iter().map(|(key, value)| (key, value.0)).collect();
    for (key, value) in set {
        if !vars.contains_key(key) {
            bail!("--set {key}={value}: {}", unknown("variable", key, vars.keys()));
        }
        vars.insert(key.clone(), value.clone());
    }
    Ok(vars)
}

pub(super) struct Resolver<'a> {
    pub source: &'a Source,
    pub scope: Scope<'a>,
}

impl Resolver<'_> {
    /// The same, for the texts of one node or of the driver.
    pub fn of(&self, owner: Owner) -> Self {
        Self { source: self.source, scope: Scope { owner, ..self.scope } }
    }

    pub fn program(
        &self,
        command: &Words,
        env: &BTreeMap<String, Text>,
        start_timeout: &Option<Text>,
    ) -> Result<Program> {
        let env = env.iter().map(|(key, value)| Ok((key.clone(), self.template(value)?)));
        Ok(Program {
            command: self.command(command)?,
            env: env.collect::<Result<_>>()?,
            user: None,
            start_timeout: self.duration(start_timeout, START_TIMEOUT)?,
        })
    }

    fn workload(&self, file: &file::Workload, participants: u32) -> Result<WorkloadSettings> {
        Ok(WorkloadSettings {
            clients: self.number(&file.clients, 1..=MOST_CLIENTS)?.unwrap_or(4),
            accounts: self.number(&file.accounts, 2..=MOST_ACCOUNTS)?.unwrap_or(2 * participants),
            balance: self.number(&file.balance, 1..=MOST_BALANCE)?.unwrap_or(100),
            max_legs: self.number(&file.max_legs, 2..=MOST_ACCOUNTS)?.unwrap_or(2),
            rate: self.number(&file.rate, 1..=u32::MAX)?,
        })
    }

    /// The framing of a node's `{port}`.
    pub fn wire(&self, file: &file::Wire) -> Result<Wire> {
        self.refuse(&file.port, "`port` belongs in a node's own table, or in one of its `ports`")?;
        self.framing(file)
    }

    pub fn framing(&self, file: &file::Wire) -> Result<Wire> {
        let is_little = |word: &str| match word {
            "big" | "little" => Ok(word == "little"),
            _ => Err(unknown("value", word, ["big", "little"])),
        };
        let mut wire = Wire::default();
        wire.framing = self.optional(&file.framing, keyword)?.unwrap_or_default();
        wire.kind = self.optional(&file.kind, |field| Ok(field.into()))?;
        wire.txn = self.optional(&file.txn, |field| Ok(field.into()))?;
        wire.length_bytes = self.number(&file.length_bytes, 1..=8)?;
        wire.little_endian = self.optional(&file.byte_order, is_little)?.unwrap_or_default();
        Ok(wire)
    }

    fn promises(&self, file: &file::Promises) -> Result<Promises> {
        let mut promises = Promises {
            isolation: self.optional(&file.isolation, keyword)?.unwrap_or_default(),
            settle: self.duration(&file.settle, SETTLE)?.as_micros() as u64,
            non_blocking: self.number(&file.non_blocking, 0..=MOST_NODES)?,
            tolerates: file.tolerates.as_ref().map(|_| Vec::new()),
            exclusive: Vec::new(),
        };
        for word in file.tolerates.iter().flatten() {
            let names = self.parse(word, faults_named)?.into_iter().map(|kind| kind.name().into());
            promises.tolerates.get_or_insert_default().extend(names);
        }
        for pair in &file.exclusive {
            let [one, other] = &pair.get_ref()[..] else {
                return Err(self.source.error(pair.span(), "expected a pair of states"));
            };
            promises.exclusive.push((self.text(one)?.into(), self.text(other)?.into()));
        }
        Ok(promises)
    }

    pub fn command(&self, words: &Words) -> Result<Vec<Template>> {
        words.0.iter().map(|word| self.template(word)).collect()
    }

    pub fn template(&self, text: &Text) -> Result<Template> {
        Template::parse(&text.get_ref().0, &self.scope)
            .map_err(|error| self.source.error(text.span(), error))
    }

    pub fn text(&self, text: &Text) -> Result<String> {
        self.of(Owner::System)
            .template(text)?
            .fill(|_| unreachable!("the system's texts have no slots"))
    }

    pub fn parse<T>(&self, text: &Text, parse: impl Fn(&str) -> Result<T, String>) -> Result<T> {
        parse(&self.text(text)?).map_err(|error| self.source.error(text.span(), error))
    }

    pub fn optional<T>(
        &self,
        text: &Option<Text>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        text.as_ref().map(|text| self.parse(text, parse)).transpose()
    }

    pub fn number<T>(&self, text: &Option<Text>, range: RangeInclusive<T>) -> Result<Option<T>>
    where
        T: FromStr + PartialOrd + Display,
    {
        let (low, high) = (range.start(), range.end());
        self.optional(text, |word| match word.parse() {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => Err(format!("expected a whole number from {low} to {high}, not {word:?}")),
        })
    }

    pub fn flag(&self, text: &Option<Text>, default: bool) -> Result<bool> {
        let parse =
            |word: &str| word.parse().map_err(|_| unknown("value", word, ["true", "false"]));
        Ok(self.optional(text, parse)?.unwrap_or(default))
    }

    pub fn duration(&self, text: &Option<Text>, default: Duration) -> Result<Duration> {
        let parse = |word: &str| match word.parse()? {
            Span::ZERO => Err("this must be longer than zero".into()),
            span => Ok(span.0),
        };
        Ok(self.optional(text, parse)?.unwrap_or(default))
    }
}
