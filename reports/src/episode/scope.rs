//! Chooses what an episode is about: the violation, its transaction, the nodes and the stretch of
//! time that it took, its rivals, and the faults that touched it.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{
    Effect, Entry, Event, Findings, Header, Impact, Micros, Name, Op, Phase, Property, Role, Txn,
    Verdict, Violation, What,
};
use itertools::Itertools;

use crate::bank::operation;
use crate::call::{Call, Outcome, calls, txn_of};

/// The most other transactions shown.
const MAX_RIVALS: usize = 3;
/// The most faults shown.
const MAX_FAULTS: usize = 5;
/// The most faults shown that ended before the transaction began.
const MAX_EARLIER_FAULTS: usize = 2;

/// The violation that the report explains.
pub(crate) fn explained_violation(findings: &Findings) -> Option<&Violation> {
    // The violations of a run that did not fail, if it lists any, are not explained.
    let all = Some(&findings.violations).filter(|_| findings.verdict == Verdict::Fail)?;
    let Some(first) = all.iter().find(|v| v.txn.is_some()) else { return all.first() };
    // A transfer that seems to be missing may have been overwritten, which explains more.
    let overwritten = |v: &&Violation| {
        (first.property, v.property, v.txn) == (Property::Durability, Property::Ledger, first.txn)
    };
    all.iter().find(overwritten).or(Some(first))
}

pub(super) struct Fault<'a> {
    pub t: Micros,
    pub until: Option<Micros>,
    pub name: &'a Name,
    pub nodes: &'a [Name],
    pub detail: &'a str,
    pub impact: &'a Impact,
    /// It is the crash of every node that ends a run.
    pub closing: bool,
}

impl Fault<'_> {
    pub fn crashes(&self) -> bool {
        self.impact.effect == Effect::Crash
    }
}

pub(super) struct Scope<'a> {
    pub header: &'a Header,
    pub violation: Option<&'a Violation>,
    /// In order of time.
    pub events: Vec<&'a Event>,
    pub calls: BTreeMap<Txn, Call<'a>>,
    pub call: Option<Call<'a>>,
    pub rivals: Vec<Call<'a>>,
    /// The nodes that take part.
    pub nodes: BTreeSet<&'a Name>,
    /// From the invocation to the last sign of the transaction.
    pub span: (Micros, Micros),
    pub faults: Vec<Fault<'a>>,
}

impl<'a> Scope<'a> {
    pub fn new(
        header: &'a Header,
        violation: Option<&'a Violation>,
        example: Option<Txn>,
        entries: &[&'a Entry],
    ) -> Option<Self> {
        let events: Vec<_> = entries.iter().map(|entry| &entry.event).collect();
        let calls = calls(events.iter().copied());
        let call = match violation {
            Some(violation) => violation.txn.and_then(|txn| calls.get(&txn)),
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
            call: call.copied(),
            calls,
            rivals: Vec::new(),
            nodes: violation.iter().flat_map(|violation| &violation.nodes).collect(),
            span: (shown, shown),
            faults: Vec::new(),
        };
        if let Some(call) = scope.call {
            scope.follow(call);
            scope.rivals = scope.rivals_of(call);
        }
        scope.faults = scope.relevant(all_faults(entries));
        Some(scope)
    }

    pub fn property(&self) -> Option<Property> {
        self.violation.map(|violation| violation.property)
    }

    /// The transaction's operation, if it changes anything.
    pub fn write(&self) -> Option<&'a Op> {
        self.call.filter(Call::writes).map(|call| call.op)
    }

    pub fn blames(&self, node: &str) -> bool {
        self.violation.is_some_and(|violation| violation.nodes.iter().any(|name| name == node))
    }

    pub fn is_node(&self, name: &Name) -> bool {
        self.header.nodes.iter().any(|node| node.name == *name)
    }

    /// Finds the nodes and the span of time that the transaction took.
    fn follow(&mut self, call: Call<'a>) {
        let header = self.header;
        self.span = (call.began, call.began);
        self.nodes.extend(operation::nodes(call.op, header));
        let holds_data = |node| operation::holds_data(node, header);
        let mut is_traced = false;
        for event in self.events.iter().filter(|event| txn_of(&event.what) == Some(call.txn)) {
            self.span.1 = self.span.1.max(event.t);
            match &event.what {
                What::Message(message) => {
                    is_traced |= holds_data(&message.from) || holds_data(&message.to);
                    self.nodes.extend([&message.from, &message.to]);
                }
                What::Vote { node, .. } | What::Decide { node, .. } | What::State { node, .. } => {
                    self.nodes.insert(node);
                }
                _ => {}
            }
        }
        // With no messages to go by, any node that holds no data may have had a part.
        let has_part = |role| role != Role::Participant && !is_traced;
        self.nodes.extend(header.nodes.iter().filter(|n| has_part(n.role)).map(|n| &n.name));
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

    /// The faults on its nodes while it ran, and the nearest ones where there were none.
    fn relevant(&self, mut faults: Vec<Fault<'a>>) -> Vec<Fault<'a>> {
        let shown = self.violation.map(|violation| violation.t);
        let began = self.rivals.iter().map(|rival| rival.began).fold(self.span.0, Micros::min);
        faults.retain(|fault| {
            let is_placed = fault.nodes.iter().any(|node| self.is_node(node));
            let is_near = !is_placed || fault.nodes.iter().any(|node| self.nodes.contains(node));
            is_near && (!fault.closing || shown.is_some_and(|shown| fault.t <= shown))
        });
        let (closing, faults): (Vec<_>, Vec<_>) = faults.into_iter().partition(|it| it.closing);
        let (mut during, others): (Vec<_>, Vec<_>) = faults
            .into_iter()
            .partition(|fault| fault.t <= self.span.1 && fault.until.unwrap_or(fault.t) >= began);
        during.truncate(MAX_FAULTS);
        let (earlier, later): (Vec<_>, Vec<_>) = others.into_iter().partition(|it| it.t < began);
        if self.write().is_none() {
            let wanted = if self.call.is_some() { 1 } else { MAX_EARLIER_FAULTS };
            during.extend(earlier.into_iter().tail(wanted.saturating_sub(during.len())));
        }
        let may_be_undone = matches!(
            self.property(),
            Some(Property::Agreement | Property::Durability | Property::Irrevocability)
        );
        if may_be_undone && !during.iter().any(Fault::crashes) {
            // A crash can undo a transaction long after its last message.
            during.extend(later.into_iter().find(|fault| {
                fault.crashes()
                    && Some(fault.t) <= shown
                    && fault.nodes.iter().any(|node| self.blames(node))
            }));
        }
        during.extend(closing.into_iter().take(1));
        during.sort_by_key(|fault| fault.t);
        during
    }
}

fn all_faults<'a>(entries: &[&'a Entry]) -> Vec<Fault<'a>> {
    let (mut faults, mut open) = (Vec::<Fault>::new(), BTreeMap::new());
    let mut closing = false;
    for entry in entries {
        let t = entry.event.t;
        match (&entry.event.what, entry.impact()) {
            (What::Phase { phase }, _) => closing = *phase == Phase::ClosingCrash,
            (What::Fault { id, fault: name, nodes, detail }, Some(impact)) => {
                open.insert(id, faults.len());
                faults.push(Fault { t, until: None, name, nodes, detail, impact, closing });
            }
            (What::Heal { id }, _) => {
                if let Some(index) = open.remove(id) {
                    faults[index].until = Some(t);
                }
            }
            _ => {}
        }
    }
    faults
}
