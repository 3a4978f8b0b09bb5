//! Writes one of our histories as a Jepsen bank history, one operation to a line.
//!
//! Jepsen's rule sees reads alone. So that a failure stays one, a final state with a wrong total is
//! written as a read, and so is the opening state if the first read would give a wrong total.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;

use anyhow::{Context, Result};
use indoubt_checkers::{
    AccountId, Event, Header, Leg, Micros, Name, Op, Reply, Settled, Txn, What,
};

use crate::store::form::{Form, Syntax, keyword, number, record};
use crate::store::saved::Saved;

type Balances = BTreeMap<AccountId, i64>;

struct Exporter<W> {
    out: W,
    syntax: Syntax,
    index: u64,
    /// Jepsen never uses a process again after an unknown outcome.
    processes: HashMap<u32, u64>,
    next_process: u64,
    invoked: HashMap<Txn, Op>,
    faults: HashMap<u32, (Name, Vec<Name>)>,
}

/// Gives the header of the history.
pub fn export(saved: &Saved, syntax: Syntax, out: impl Write) -> Result<Header> {
    let mut first_pass = saved.own_events()?;
    let header = first_pass.header().clone();
    let opening: Balances =
        header.accounts.iter().map(|account| (account.id, account.balance)).collect();
    // All of it is read first, so that a damaged history leaves no half of an export.
    let mut first_read = None;
    for event in &mut first_pass {
        let event = event.with_context(|| saved.name.clone())?;
        first_read = first_read.or_else(|| match event.what {
            What::Ok(reply) => reply.value,
            What::Settled(settled) => wrong_total(&settled, &opening),
            _ => None,
        });
    }
    let (processes, invoked, faults) = Default::default();
    let mut exporter =
        Exporter { out, syntax, index: 0, next_process: 0, processes, invoked, faults };
    if first_read.is_some_and(|read| total(&read) != total(&opening) || read.len() != opening.len())
    {
        exporter.state(0, "opening", &opening)?;
    }
    for event in saved.own_events()? {
        exporter.event(event?, &opening)?;
    }
    exporter.out.flush()?;
    Ok(header)
}

impl<W: Write> Exporter<W> {
    fn event(&mut self, Event { t, what }: Event, opening: &Balances) -> Result<()> {
        match what {
            What::Invoke { client, txn, op } => {
                self.invoked.insert(txn, op);
                self.operation(t, "invoke", Reply { client, txn, ..Reply::default() })
            }
            What::Ok(reply) => self.operation(t, "ok", reply),
            What::Fail(reply) => self.operation(t, "fail", reply),
            What::Info(reply) => self.operation(t, "info", reply),
            What::Fault { id, fault, nodes, .. } => {
                self.nemesis(t, format!("start-{fault}"), &nodes)?;
                self.faults.insert(id, (fault, nodes));
                Ok(())
            }
            What::Heal { id } => match self.faults.remove(&id) {
                Some((fault, nodes)) => self.nemesis(t, format!("stop-{fault}"), &nodes),
                None => Ok(()),
            },
            What::Settled(settled) => wrong_total(&settled, opening)
                .map_or(Ok(()), |balances| self.state(t, "final", &balances)),
            _ => Ok(()),
        }
    }

    fn operation(&mut self, t: Micros, kind: &str, reply: Reply) -> Result<()> {
        let op = if kind == "invoke" {
            self.invoked.get(&reply.txn).cloned()
        } else {
            self.invoked.remove(&reply.txn)
        };
        let (f, value) = match op {
            Some(Op::Transfer { legs }) => ("transfer", transfer(&legs)),
            _ => ("read", reply.value.as_ref().map_or(Form::Nil, balances)),
        };
        let process = self.processes.remove(&reply.client).unwrap_or_else(|| self.fresh_process());
        if kind != "info" {
            self.processes.insert(reply.client, process);
        }
        let mut more = vec![("txn", number(reply.txn))];
        more.extend(reply.error.map(|error| ("error", Form::Text(error))));
        self.line(t, [keyword(kind), keyword(f), value, number(process)], more)
    }

    fn state(&mut self, t: Micros, which: &str, state: &Balances) -> Result<()> {
        let process = self.fresh_process();
        [("invoke", Form::Nil), ("ok", balances(state))].into_iter().try_for_each(
            |(kind, value)| {
                self.line(
                    t,
                    [keyword(kind), keyword("read"), value, number(process)],
                    vec![("state", keyword(which))],
                )
            },
        )
    }

    /// Jepsen logs a nemesis operation as it begins and as it ends.
    fn nemesis(&mut self, t: Micros, f: String, nodes: &[Name]) -> Result<()> {
        let nodes = Form::List(nodes.iter().map(|node| Form::Text(node.to_string())).collect());
        let f = f.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        (0..2).try_for_each(|_| {
            self.line(
                t,
                [keyword("info"), keyword(&f), nodes.clone(), keyword("nemesis")],
                Vec::new(),
            )
        })
    }

    fn fresh_process(&mut self) -> u64 {
        self.next_process += 1;
        self.next_process - 1
    }

    fn line(&mut self, t: Micros, head: [Form; 4], more: Vec<(&str, Form)>) -> Result<()> {
        let place = [("time", number(i128::from(t) * 1000)), ("index", number(self.index))];
        let fields =
            ["type", "f", "value", "process"].into_iter().zip(head).chain(place).chain(more);
        self.index += 1;
        Ok(writeln!(self.out, "{}", record(fields).show(self.syntax))?)
    }
}

/// Jepsen's transfers have two legs. One with more also lists them all.
fn transfer(legs: &[Leg]) -> Form {
    let mut fields = Vec::new();
    if let [from, to, ..] = legs {
        fields = vec![
            ("from", number(from.account)),
            ("to", number(to.account)),
            ("amount", number(to.delta)),
        ];
    }
    if legs.len() != 2 {
        let leg =
            |leg: &Leg| record([("account", number(leg.account)), ("delta", number(leg.delta))]);
        fields.push(("legs", Form::List(legs.iter().map(leg).collect())));
    }
    record(fields)
}

/// The balances of a settling that is a snapshot with nothing in doubt, if their total is wrong.
fn wrong_total(settled: &Settled, opening: &Balances) -> Option<Balances> {
    let is_at_rest = settled.stable
        && settled.nodes.values().all(|node| node.in_doubt.as_ref().is_none_or(Vec::is_empty));
    let balances: Balances =
        settled.nodes.values().flat_map(|node| node.balances.clone()).collect();
    (is_at_rest && total(&balances) != total(opening)).then_some(balances)
}

fn total(balances: &Balances) -> i128 {
    balances.values().map(|&balance| i128::from(balance)).sum()
}

fn balances(balances: &Balances) -> Form {
    Form::Map(
        balances.iter().map(|(&account, &balance)| (number(account), number(balance))).collect(),
    )
}
