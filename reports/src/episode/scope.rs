//! What an episode is made from: the events kept, the transaction with the nodes and the stretch of
//! time that it took, its rivals, and the faults that touched it.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{
    Entry, Event, Header, Micros, Name, Op, Property, Role, Ties, Txn, Violation, What,
};
use itertools::Itertools;

use super::faults::{self, Fault};
use super::subject;
use super::tied::Tied;
use crate::bank::operation;
use crate::call::{Call, calls, txn_of};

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
            Some(_) => subject::only_one_hit(&calls, &faults),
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
            scope.rivals = subject::rivals_of(&scope, call);
            subject::add_latecomer(&mut scope, call, &faults);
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
        let is_opaque = envelope.is_some_and(|envelope| envelope.is_binary());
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
}
