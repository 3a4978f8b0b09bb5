//! The second pass: turns operations into our own events. An invocation takes its number from its
//! completion and a fault its nodes, so events wait in a bounded queue until that comes.

use std::collections::{HashMap, VecDeque};

use super::Judged;
use super::form::Refusal;
use super::nemesis::{self, Act, Nemesis};
use super::operation::{Balance, Field, Kind, Operation, Type};
use super::value::AccountNames;
use crate::history::{Event, Micros, Name, Op, Reply, Txn, What};

/// How many events may wait behind an invocation, and how many balances in them.
const MAX_WAITING: usize = 50_000;
const MAX_WAITING_BALANCES: usize = 1 << 20;
/// Processes that never complete are forgotten beyond this many.
const MAX_OPEN: usize = 100_000;

pub(super) struct Timeline<'a> {
    judged: &'a Judged,
    queue: Queue<'a>,
    names: AccountNames,
    nemesis: Nemesis,
    scratch: Vec<Balance>,
    /// The invocation in flight of each process.
    open: HashMap<u32, Invocation>,
    /// The place of the latest fault in the queue.
    fault: Option<usize>,
    t: Micros,
}

struct Invocation {
    place: usize,
    txn: Txn,
    kind: Kind,
}

impl<'a> Timeline<'a> {
    pub fn new(judged: &'a Judged, each: &'a mut dyn FnMut(&Event)) -> Self {
        let queue = Queue { waiting: VecDeque::new(), released: 0, balances: 0, each };
        Self {
            judged,
            queue,
            names: judged.names.clone(),
            nemesis: Nemesis::default(),
            scratch: Vec::new(),
            open: HashMap::new(),
            fault: None,
            t: 0,
        }
    }

    pub fn observe(&mut self, operation: &Operation) -> Result<(), Refusal> {
        self.t = operation.t;
        match (operation.kind, operation.r#type) {
            (Kind::Foreign, _) => {}
            (Kind::Nemesis, _) => self.observe_nemesis(operation),
            (_, Type::Invoke) => self.invoke(operation),
            _ => self.complete(operation)?,
        }
        self.queue.release();
        Ok(())
    }

    pub fn finish(self) {
        self.queue.waiting.iter().for_each(|(event, _)| (self.queue.each)(event));
    }

    fn invocation(&mut self, operation: &Operation) -> What {
        let op = match operation.kind {
            Kind::Transfer => {
                let legs = self.names.legs(operation.field(Field::Value));
                Op::Transfer { legs: legs.map(Vec::from).unwrap_or_default() }
            }
            _ => Op::Read,
        };
        What::Invoke { client: client(operation), txn: operation.index, op }
    }

    fn invoke(&mut self, operation: &Operation) {
        let what = self.invocation(operation);
        let place = self.queue.push(self.t, what, false);
        if self.open.len() >= MAX_OPEN {
            self.open.retain(|_, invocation| invocation.place >= self.queue.released);
        }
        let invocation = Invocation { place, txn: operation.index, kind: operation.kind };
        if let Some(abandoned) = self.open.insert(client(operation), invocation) {
            self.queue.finalize(abandoned.place);
        }
    }

    fn complete(&mut self, operation: &Operation) -> Result<(), Refusal> {
        let (client, mut txn) = (client(operation), operation.index);
        let invocation = self.open.remove(&client).map(|it| (self.queue.finalize(it.place), it));
        let is_blamed = || self.judged.findings.violations.iter().any(|it| it.txn == Some(txn));
        match invocation.filter(|(_, invocation)| invocation.kind == operation.kind) {
            Some((Some(What::Invoke { txn: number, .. }), _)) => *number = txn,
            Some((_, released)) if !is_blamed() => txn = released.txn,
            _ => {
                let what = self.invocation(operation);
                self.queue.push(self.t, what, true);
            }
        }
        let error = Some(operation.field(Field::Error)).filter(|error| !error.is_nil());
        let mut reply =
            Reply { client, txn, error: error.map(|it| it.excerpt()), ..Reply::default() };
        if (operation.kind, operation.r#type) == (Kind::Read, Type::Ok) {
            let balances = self.names.balances(operation, &mut self.scratch)?.iter();
            reply.value = Some(balances.filter_map(|&(id, it)| Some((id, it?))).collect());
        }
        let what = match operation.r#type {
            Type::Ok => What::Ok(reply),
            Type::Fail => What::Fail(reply),
            Type::Info | Type::Invoke => What::Info(reply),
        };
        self.queue.push(self.t, what, true);
        Ok(())
    }

    fn observe_nemesis(&mut self, operation: &Operation) {
        let latest = self.fault.take().and_then(|place| self.queue.finalize(place));
        match self.nemesis.observe(operation) {
            Act::Begin { id, fault } => {
                let (nodes, detail) = describe(operation);
                let what = What::Fault { id, fault, nodes, detail };
                self.fault = Some(self.queue.push(self.t, what, false));
            }
            Act::Describe => {
                let told = describe(operation);
                if let Some(What::Fault { nodes, detail, .. }) = latest
                    && !operation.field(Field::Value).is_nil()
                    && (nodes.is_empty() || !told.0.is_empty())
                {
                    (*nodes, *detail) = told;
                }
            }
            Act::Heal(ids) => {
                for id in ids {
                    self.queue.push(self.t, What::Heal { id }, true);
                }
            }
            Act::Nothing => {}
        }
    }
}

/// A process that is no small number is identified by a hash of its name.
fn client(operation: &Operation) -> u32 {
    let process = operation.field(Field::Process);
    let hash = |hash: u32, byte: &u8| hash.wrapping_mul(31).wrapping_add((*byte).into());
    let number = process.integer().and_then(|number| number.try_into().ok());
    number.unwrap_or_else(|| process.text.iter().fold(0, hash))
}

fn describe(operation: &Operation) -> (Vec<Name>, String) {
    let value = operation.field(Field::Value);
    let mut detail = format!("the nemesis ran {}", operation.field(Field::F).excerpt());
    if !value.is_nil() {
        detail = format!("{detail}: {}", value.excerpt());
    }
    (nemesis::nodes(value), detail)
}

struct Queue<'a> {
    /// Each event, and whether it is final.
    waiting: VecDeque<(Event, bool)>,
    released: usize,
    balances: usize,
    each: &'a mut dyn FnMut(&Event),
}

impl Queue<'_> {
    /// Gives the event's place among all events.
    fn push(&mut self, t: Micros, what: What, is_final: bool) -> usize {
        self.balances += balances_in(&what);
        self.waiting.push_back((Event { t, what }, is_final));
        self.released + self.waiting.len() - 1
    }

    /// Marks an event as final. If it is still in the queue, it is returned for a last change.
    fn finalize(&mut self, place: usize) -> Option<&mut What> {
        let (event, is_final) = self.waiting.get_mut(place.checked_sub(self.released)?)?;
        *is_final = true;
        Some(&mut event.what)
    }

    fn release(&mut self) {
        while let Some((event, is_final)) = self.waiting.front()
            && (*is_final
                || self.waiting.len() > MAX_WAITING
                || self.balances > MAX_WAITING_BALANCES)
        {
            (self.each)(event);
            self.balances -= balances_in(&event.what);
            self.released += 1;
            self.waiting.pop_front();
        }
    }
}

fn balances_in(what: &What) -> usize {
    match what {
        What::Ok(Reply { value: Some(balances), .. }) => balances.len(),
        _ => 0,
    }
}
