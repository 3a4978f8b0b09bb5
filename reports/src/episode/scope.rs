//! Chooses what an episode is about: the violation, its transaction, the nodes and the stretch of
//! time that it took, its rivals, and the faults that touched it.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{
    Cause, Entry, Event, Findings, Header, Message, Micros, Name, Op, Property, Role, Tie, Ties,
    Txn, Verdict, Violation, What,
};
use itertools::Itertools;

use super::faults::{self, Fault, is_held};
use crate::bank::operation;
use crate::call::{Call, Outcome, calls, txn_of};

/// The most other transactions shown.
const MAX_RIVALS: usize = 3;

/// The violation that the report explains.
pub(crate) fn explained_violation(findings: &Findings) -> Option<&Violation> {
    // The violations of a run that did not fail, if it lists any, are not explained.
    let all = Some(&findings.violations).filter(|_| findings.verdict == Verdict::Fail)?;
    let Some(first) = all.iter().find(|v| v.txn.is_some()) else { return all.first() };
    // A transfer that seems to be missing may have been overwritten, which explains more.
    let overwritten = |v: &&Violation| {
        (first.property, v.property, v.txn) == (Property::Durability, Property::Ledger, first.txn)
    };
    let first = all.iter().find(overwritten).unwrap_or(first);
    // A final balance may fit the loss of many transfers, whereas the order of writes shows which.
    let is_lost = |it: &Violation| matches!(it.cause(), Some(Cause::LostUpdate { .. }));
    let is_surer = |it: &&Violation| it.property == Property::Isolation && is_lost(it);
    let surer = all.iter().filter(is_surer).filter(|_| is_lost(first)).collect_vec();
    let is_confirmed = surer.iter().any(|it| it.txn == first.txn);
    Some(surer.first().filter(|_| !is_confirmed).map_or(first, |it| it))
}

/// A message, with what is known of its transactions.
#[derive(Clone, Copy)]
pub(super) struct Tied<'a> {
    /// Its place among the events.
    pub entry: usize,
    pub message: &'a Message,
    /// When it was delivered or lost.
    pub ended: Micros,
    pub is_error: bool,
    /// It is binary, and no framing put it into words.
    pub is_opaque: bool,
    pub tie: &'a Tie,
}

impl<'a> Tied<'a> {
    /// Of a batch, the part that is about `txn`. Otherwise all of it.
    pub fn text_about(&self, txn: Txn) -> &'a str {
        let part = self.tie.parts.iter().find(|(of, _)| *of == txn);
        part.and_then(|(_, range)| self.message.text.get(range.clone()))
            .unwrap_or(&self.message.text)
    }

    pub fn ends(&self) -> [&'a Name; 2] {
        [&self.message.from, &self.message.to]
    }

    /// Whether it is background work that names `txn`. What another operation reads is not.
    pub fn mentions(&self, txn: Txn) -> bool {
        self.tie.mentions.contains(&txn) && self.tie.txns.is_empty() && self.tie.unsure.is_empty()
    }
}

pub(super) struct Scope<'a> {
    pub header: &'a Header,
    pub violation: Option<&'a Violation>,
    /// In order of time.
    pub events: Vec<&'a Event>,
    entries: &'a [&'a Entry],
    pub ties: &'a Ties,
    pub calls: BTreeMap<Txn, Call<'a>>,
    pub call: Option<Call<'a>>,
    pub rivals: Vec<Call<'a>>,
    /// The nodes that take part.
    pub nodes: BTreeSet<&'a Name>,
    /// From the invocation to the last sign of the transaction.
    pub span: (Micros, Micros),
    pub faults: Vec<Fault<'a>>,
    /// The last settling before the violation showed, and the first from then on.
    pub settlings: Vec<&'a Event>,
    /// `events` has every message and sync of the run.
    pub is_whole: bool,
}

impl<'a> Scope<'a> {
    pub fn new(
        header: &'a Header,
        violation: Option<&'a Violation>,
        example: Option<Txn>,
        entries: &'a [&'a Entry],
        ties: &'a Ties,
    ) -> Option<Self> {
        let events: Vec<_> = entries.iter().map(|entry| &entry.event).collect();
        let calls = calls(events.iter().copied());
        let faults = faults::all(entries);
        let call = match violation {
            Some(Violation { txn: Some(txn), .. }) => calls.get(txn),
            Some(Violation { property: Property::Recovery, .. }) => None,
            Some(_) => only_one_hit(&calls, &faults),
            None => {
                let any = || calls.values().find(|call| call.writes());
                Some(example.and_then(|txn| calls.get(&txn)).or_else(any)?)
            }
        };
        let shown = violation.map_or(0, |violation| violation.t);
        let mut scope = Self {
            header,
            violation,
            events,
            entries,
            ties,
            call: call.copied(),
            calls,
            rivals: Vec::new(),
            nodes: violation.iter().flat_map(|violation| &violation.nodes).collect(),
            span: (shown, shown),
            faults: Vec::new(),
            settlings: Vec::new(),
            is_whole: false,
        };
        if let Some(call) = scope.call {
            scope.follow(call);
            scope.rivals = scope.rivals_of(call);
            scope.add_latecomer(call, &faults);
        }
        scope.faults = faults::relevant(&scope, faults);
        Some(scope)
    }

    pub fn property(&self) -> Option<Property> {
        self.violation.map(|violation| violation.property)
    }

    /// The transaction's operation, if it changes anything.
    pub fn write(&self) -> Option<&'a Op> {
        self.call.filter(Call::writes).map(|call| call.op)
    }

    /// A group is blamed by its own name, which is no node's. Any participant may be its member.
    pub fn blames(&self, node: &str) -> bool {
        let mut blamed = self.violation.iter().flat_map(|violation| &violation.nodes);
        blamed.any(|name| name == node || self.may_be_member(node, name))
    }

    /// Whether the node is blamed, and is not known to have committed the transaction in the end.
    pub fn may_lack_it(&self, node: &str) -> bool {
        let committed = match self.settlings.last().map(|event| &event.what) {
            Some(What::Settled(settled)) => {
                settled.nodes.get(node).and_then(|it| it.committed.as_ref())
            }
            _ => None,
        };
        let has_it = committed.zip(self.call).is_some_and(|(list, call)| list.contains(&call.txn));
        self.blames(node) && !has_it
    }

    fn may_be_member(&self, node: &str, group: &Name) -> bool {
        self.role(node) == Some(Role::Participant)
            && !self.is_node(group)
            && operation::holds_data(group, self.header)
    }

    pub fn is_node(&self, name: &Name) -> bool {
        self.role(name).is_some()
    }

    /// A client has none.
    pub fn role(&self, name: &str) -> Option<Role> {
        self.header.nodes.iter().find(|node| node.name == name).map(|node| node.role)
    }

    /// The name that messages and faults give to the process of a call's client.
    pub fn process(&self, call: Call) -> Name {
        let from = self.entries.partition_point(|entry| entry.event.t < call.began);
        let invocation = self.entries[from..]
            .iter()
            .find(|entry| matches!(entry.event.what, What::Invoke { txn, .. } if txn == call.txn));
        invocation.and_then(|entry| entry.process()).unwrap_or_default()
    }

    pub fn has_other_call(&self, t: Micros) -> bool {
        let own = self.call.map(|call| call.txn);
        self.calls
            .values()
            .any(|call| Some(call.txn) != own && (call.began..call.ended).contains(&t))
    }

    /// The events after `from`, up to and including `to`.
    pub fn between(&self, from: Micros, to: Micros) -> impl Iterator<Item = &'a Event> {
        let later = &self.events[self.events.partition_point(|event| event.t <= from)..];
        later.iter().copied().take_while(move |event| event.t <= to)
    }

    pub fn message(&self, entry: usize) -> Option<Tied<'a>> {
        let Event { t, what: What::Message(message) } = self.events[entry] else { return None };
        let envelope = self.entries[entry].envelope();
        let is_error = envelope.is_some_and(|envelope| envelope.error);
        let is_opaque = envelope.is_some_and(|envelope| !envelope.hex.is_empty());
        Some(Tied { entry, message, ended: *t, is_error, is_opaque, tie: self.ties.of(entry)? })
    }

    pub fn messages(&self) -> impl Iterator<Item = Tied<'a>> {
        (0..self.events.len()).filter_map(|entry| self.message(entry))
    }

    /// Finds the nodes and the span of time that the transaction took.
    fn follow(&mut self, call: Call<'a>) {
        let header = self.header;
        self.span = (call.began, call.began);
        self.nodes.extend(operation::nodes(call.op, header));
        let mut is_traced = false;
        for tied in self.messages().filter(|it| it.tie.txns.contains(&call.txn)).collect_vec() {
            self.span.1 = self.span.1.max(tied.ended);
            is_traced |= tied.ends().iter().any(|end| operation::holds_data(end, header));
            self.nodes.extend(tied.ends());
        }
        for event in self.events.iter().filter(|event| txn_of(&event.what) == Some(call.txn)) {
            match &event.what {
                What::Message(_) => continue,
                What::Vote { node, .. } | What::Decide { node, .. } | What::State { node, .. } => {
                    self.nodes.insert(node);
                }
                _ => {}
            }
            self.span.1 = self.span.1.max(event.t);
        }
        // With no messages to go by, any node but one with other accounts may have had a part.
        let may_have_part = |name: &&Name| !is_traced && !operation::holds_data(name, header);
        self.nodes.extend(header.nodes.iter().map(|node| &node.name).filter(may_have_part));
    }

    /// Makes a rival of an operation that had ended, if a fault held a message of it until it
    /// reached one of the call's nodes in the middle of the call.
    fn add_latecomer(&mut self, call: Call<'a>, faults: &[Fault]) {
        let is_late = |it: &Tied| {
            (call.began..call.ended).contains(&it.ended)
                && !it.message.lost
                && self.nodes.contains(&it.message.to)
                && is_held(faults, it)
        };
        let owners = self.messages().filter(is_late).flat_map(|it| &it.tie.txns);
        let latecomer =
            owners.filter_map(|txn| self.calls.get(txn)).find(|it| it.ended < call.began);
        let is_new = |it: &Call| self.rivals.iter().all(|rival| rival.txn != it.txn);
        self.rivals.extend(latecomer.copied().filter(is_new));
    }

    /// The other transactions that the violation involves: those of its cycle, or concurrent ones.
    fn rivals_of(&self, call: Call<'a>) -> Vec<Call<'a>> {
        let Some(violation) = self.violation else { return Vec::new() };
        let rank = |other: &Call| {
            if let Some(cycle) = &violation.cycle {
                return cycle.iter().any(|edge| edge.from == other.txn).then_some(0);
            }
            let failed = matches!(other.reply, Some((Outcome::Fail, _)));
            operation::rank_as_rival(other.op, &call, violation, self.header)
                .filter(|_| !failed && other.began <= self.span.1 && other.ended >= call.began)
        };
        let others = self.calls.values().filter(|other| other.txn != call.txn);
        let ranked = others.filter_map(|other| Some((rank(other)?, *other)));
        ranked.sorted_by_key(|(rank, _)| *rank).take(MAX_RIVALS).map(|(_, rival)| rival).collect()
    }
}

/// A violation may name no transaction. If faults met just one write, the story is of that.
fn only_one_hit<'a, 'b>(
    calls: &'b BTreeMap<Txn, Call<'a>>,
    faults: &[Fault],
) -> Option<&'b Call<'a>> {
    let is_hit = |call: &&Call| {
        faults
            .iter()
            .any(|fault| fault.t <= call.ended && fault.until.unwrap_or(fault.t) >= call.began)
    };
    calls.values().filter(|call| call.writes()).filter(is_hit).exactly_one().ok()
}
