//! Collects what one property finds: whether it had evidence, and its few most telling violations.
//! A violation that shows again, as at a second settling, is kept once.

use crate::findings::{Cause, Dependency, Property, Status, Violation};
use crate::history::{AccountId, Micros, Name, Txn};

/// How many violations of one property are kept.
pub(crate) const KEPT: usize = 5;

/// What a violation is about. Two with the same subject are the same violation.
#[derive(PartialEq)]
pub(crate) enum Subject {
    Txn(Txn),
    Account(AccountId),
    /// The final balances taken together.
    Balances,
    Locks,
    /// A node, from its n-th start to the next.
    Life(Name, u32),
}

/// A violation as its property states it.
pub(crate) struct Charge {
    subject: Subject,
    txn: Option<Txn>,
    nodes: Vec<Name>,
    message: String,
    telling: bool,
    cycle: Option<Vec<Dependency>>,
    cause: Option<Cause>,
}

impl Charge {
    pub fn new(subject: Subject, mut nodes: Vec<Name>, message: String) -> Self {
        nodes.sort();
        nodes.dedup();
        let txn = match subject {
            Subject::Txn(txn) => Some(txn),
            _ => None,
        };
        Self { subject, txn, nodes, message, telling: false, cycle: None, cause: None }
    }

    /// Names a transaction that is not the subject.
    pub fn of(self, txn: Txn) -> Self {
        Self { txn: Some(txn), ..self }
    }

    pub fn with_cause(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    pub fn with_cycle(self, cycle: Vec<Dependency>) -> Self {
        Self { cycle: Some(cycle), ..self }
    }

    /// Puts the charge before the plain ones, and in place of a plain one on the same subject.
    pub fn telling(self) -> Self {
        Self { telling: true, ..self }
    }
}

/// The place in the history of the event being judged.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moment {
    pub t: Micros,
    pub outside_promise: bool,
}

#[derive(Default)]
pub(crate) struct Tally {
    pub now: Moment,
    /// The events gave evidence.
    pub checked_by_events: bool,
    /// The latest settling gave evidence.
    pub checked_by_settling: bool,
    /// How many reads broke the property.
    pub bad_reads: u64,
    charges: Vec<(Charge, Moment)>,
}

impl Tally {
    pub fn add(&mut self, charge: Charge) {
        let mut moment = self.now;
        if let Some(index) =
            self.charges.iter().position(|(kept, _)| kept.subject == charge.subject)
        {
            if self.charges[index].0.telling || !charge.telling {
                return;
            }
            moment = self.charges.remove(index).1;
        }
        let place = self.charges.partition_point(|(kept, _)| kept.telling || !charge.telling);
        self.charges.insert(place, (charge, moment));
        self.charges.truncate(KEPT);
    }

    /// Adds the first few of what may be very many charges, without wording the rest.
    pub fn add_first(&mut self, charges: impl IntoIterator<Item = Charge>) {
        charges.into_iter().take(KEPT).for_each(|charge| self.add(charge));
    }

    pub fn status(&self) -> Status {
        if !self.charges.is_empty() {
            Status::Violated
        } else if self.checked_by_events || self.checked_by_settling {
            Status::Held
        } else {
            Status::NotChecked
        }
    }

    pub fn violations(&self, property: Property) -> impl Iterator<Item = Violation> {
        self.charges.iter().map(move |(charge, moment)| Violation {
            property,
            txn: charge.txn,
            nodes: charge.nodes.clone(),
            message: charge.message.clone(),
            t: moment.t,
            outside_promise: moment.outside_promise,
            cycle: charge.cycle.clone(),
            cause: charge.cause.clone(),
        })
    }
}
