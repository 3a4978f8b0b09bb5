//! The first pass: counts the operations, has the reads checked, and gives the verdict.
//! Only conservation has evidence in a Jepsen history.

use std::collections::{BTreeMap, BTreeSet};

use super::form::Refusal;
use super::nemesis::{Act, Nemesis};
use super::operation::{Balance, Field, Kind, Operation, Type};
use super::reads::ReadCheck;
use super::value::AccountNames;
use super::{Judged, Rules};
use crate::findings::{Findings, Property, Stats, Status, Verdict};
use crate::history::{ALLOW_NEGATIVE, FORMAT, Header, Micros};
use crate::reader::ReadError;
use crate::verdict::{Gap, Grounds};
use crate::wording::join;

/// How many kinds of foreign operation a message names.
const MAX_FOREIGN_NAMES: usize = 5;

pub(super) struct FirstPass<'a> {
    rules: &'a Rules,
    reads: ReadCheck<'a>,
    nemesis: Nemesis,
    names: AccountNames,
    scratch: Vec<Balance>,
    stats: Stats,
    t: Micros,
    transfers_invoked: u64,
    /// Some read showed an account, and some read did so in a map.
    saw_account: bool,
    saw_map: bool,
    foreign: BTreeSet<String>,
    foreign_events: u64,
}

impl<'a> FirstPass<'a> {
    pub fn new(rules: &'a Rules) -> Self {
        Self {
            rules,
            reads: ReadCheck::new(rules),
            nemesis: Nemesis::default(),
            names: AccountNames::default(),
            scratch: Vec::new(),
            stats: Stats::default(),
            t: 0,
            transfers_invoked: 0,
            saw_account: false,
            saw_map: false,
            foreign: BTreeSet::new(),
            foreign_events: 0,
        }
    }

    #[inline]
    pub fn observe(&mut self, operation: &Operation) -> Result<(), Refusal> {
        self.t = operation.t;
        match (operation.kind, operation.r#type) {
            (Kind::Read, Type::Ok) => return self.read(operation),
            (Kind::Read, _) => {}
            (Kind::Transfer, Type::Invoke) => self.transfers_invoked += 1,
            (Kind::Transfer, Type::Ok) => self.commit(operation),
            (Kind::Transfer, Type::Fail) => self.stats.aborted += 1,
            (Kind::Transfer, Type::Info) => self.stats.unknown += 1,
            (Kind::Nemesis, _) => {
                if let Act::Begin { fault, .. } = self.nemesis.observe(operation) {
                    self.stats.faults += 1;
                    *self.stats.faults_by_name.entry(fault).or_default() += 1;
                }
            }
            (Kind::Foreign, _) => {
                self.foreign_events += 1;
                if self.foreign.len() < MAX_FOREIGN_NAMES {
                    self.foreign.insert(format!("`{}`", operation.field(Field::F).excerpt()));
                }
            }
        }
        Ok(())
    }

    fn read(&mut self, read: &Operation) -> Result<(), Refusal> {
        let balances = self.names.balances(read, &mut self.scratch)?;
        self.stats.reads += 1;
        if !self.saw_map && !balances.is_empty() {
            (self.saw_account, self.saw_map) = (true, read.field(Field::Value).is_map());
        }
        self.reads.read(read.index, read.t, balances, &self.names);
        Ok(())
    }

    fn commit(&mut self, transfer: &Operation) {
        self.stats.committed += 1;
        self.stats.committed_under_faults += u64::from(self.nemesis.is_in_force());
        self.stats.committed_since_first_fault += u64::from(self.stats.faults > 0);
        if let Some(candidates) = &mut self.reads.candidates
            && let Some(legs) = self.names.legs(transfer.field(Field::Value))
        {
            candidates.transferred(legs);
        }
    }

    pub fn finish(mut self, warning: Option<String>) -> Result<Judged, ReadError> {
        self.reads.release(&self.names);
        let ended = self.stats.committed + self.stats.aborted;
        self.stats.unknown = self.stats.unknown.max(self.transfers_invoked.saturating_sub(ended));
        self.stats.seconds = self.t as f64 / 1e6;
        let foreign = join(&Vec::from_iter(&self.foreign));
        if ended + self.stats.unknown == 0 {
            if self.foreign_events > 0 {
                return Err(ReadError::OtherWorkload {
                    found: format!("it has {foreign} operations"),
                });
            } else if self.saw_account && !self.saw_map {
                return Err(ReadError::OtherWorkload { found: "its reads give lists".into() });
            }
        }

        let unjudged = if self.stats.reads == 0 {
            Some("no read ended `ok`, so there is nothing to judge")
        } else if !self.saw_account && !self.reads.has_baseline() {
            Some("no `ok` read shows an account; give --total or --accounts to judge empty reads")
        } else {
            None
        };
        let mut grounds = Grounds::new(unjudged.is_none() && self.reads.evidence.is_violated());
        let mut notes = Vec::from_iter(warning);
        match unjudged {
            Some(reason) => grounds.lack(Gap::Other, reason),
            None => notes.extend(self.reads.notes()),
        }
        // Some histories hold nothing but reads, since the transfers were left out or run elsewhere.
        if ended + self.stats.unknown > 0 {
            grounds.require_a_commit(&self.stats, "transfers were tried, and none ended `ok`");
        } else if grounds.verdict().0 == Verdict::Pass {
            notes.push("no transfer ended `ok`, so the reads prove little".into());
        }
        if self.foreign_events > 0 {
            let count = self.foreign_events;
            notes.push(format!(
                "events that are no part of a bank were left out: {count} of {foreign}"
            ));
        }

        let overdrafts = self.rules.allow_negative.then(|| (ALLOW_NEGATIVE.into(), "true".into()));
        let header = Header {
            format: FORMAT,
            system: self.rules.name.clone(),
            vars: BTreeMap::from_iter(overdrafts),
            accounts: self.reads.opening(),
            faults: self.stats.faults_by_name.keys().cloned().collect(),
            ..Header::default()
        };
        let findings = self.findings(&grounds, notes);
        Ok(Judged { findings, header, names: self.names })
    }

    fn findings(&self, grounds: &Grounds, notes: Vec<String>) -> Findings {
        let mut findings = Findings::new(&self.rules.name, 0, grounds);
        (findings.stats, findings.notes) = (self.stats.clone(), notes);
        for property in Property::ALL {
            findings.set_unchecked(property, "a Jepsen bank history has no evidence for it".into());
        }
        match findings.reason.clone() {
            Some(reason) => findings.set_unchecked(Property::Conservation, reason),
            None if grounds.is_violated => {
                findings.set_checked(Property::Conservation, Status::Violated);
                findings.violations.extend(self.reads.evidence.violations(Property::Conservation));
                findings.stats.bad_reads = self.reads.evidence.bad_reads;
            }
            None => findings.set_checked(Property::Conservation, Status::Held),
        }
        findings
    }
}
