//! Each operation's latency, thinned to one point for each cell of a grid about as fine as
//! the picture. Crowds lose points that would be drawn over each other; outliers stay.

use std::collections::{BTreeMap, HashMap};

use indoubt_checkers::{Event, Micros, Txn, What};

/// The grid's most columns. When a run outgrows them, they double in width.
const COLUMNS: u64 = 1024;
/// The grid's rows for each factor of ten in latency.
const ROWS_PER_DECADE: f64 = 40.0;

/// In the order of drawing: the rarer outcomes go on top.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outcome {
    Ok,
    Fail,
    Info,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub outcome: Outcome,
    pub invoked: Micros,
    /// At least 1, since a log axis has no zero.
    pub latency: Micros,
}

#[derive(Debug, Default)]
pub(crate) struct Latencies {
    in_flight: HashMap<Txn, Micros>,
    /// By outcome, column and row.
    cells: BTreeMap<(Outcome, u64, u32), Sample>,
    /// A column is two to this power microseconds wide.
    column_bits: u32,
}

impl Latencies {
    pub fn observe(&mut self, event: &Event) {
        let (outcome, reply) = match &event.what {
            What::Invoke { txn, .. } => {
                self.in_flight.insert(*txn, event.t);
                return;
            }
            What::Ok(reply) => (Outcome::Ok, reply),
            What::Fail(reply) => (Outcome::Fail, reply),
            What::Info(reply) => (Outcome::Info, reply),
            _ => return,
        };
        let Some(invoked) = self.in_flight.remove(&reply.txn) else {
            return;
        };
        while invoked >> self.column_bits >= COLUMNS {
            self.column_bits += 1;
            for sample in std::mem::take(&mut self.cells).into_values() {
                self.place(sample);
            }
        }
        let latency = event.t.saturating_sub(invoked).max(1);
        self.place(Sample { outcome, invoked, latency });
    }

    pub fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.cells.values()
    }

    fn place(&mut self, sample: Sample) {
        let column = sample.invoked >> self.column_bits;
        let row = ((sample.latency as f64).log10() * ROWS_PER_DECADE) as u32;
        self.cells.entry((sample.outcome, column, row)).or_insert(sample);
    }
}

#[cfg(test)]
mod tests {
    use indoubt_checkers::{Op, Reply};

    use super::*;

    #[test]
    fn thinning_bounds_the_crowd_and_keeps_the_outliers() {
        let mut latencies = Latencies::default();
        for txn in 1..100_000 {
            let reply = Reply { txn, ..Reply::default() };
            let (latency, what) = match txn {
                500 => (900_000, What::Ok(reply)),
                501 => (800, What::Info(reply)),
                _ => (800, What::Ok(reply)),
            };
            let t = txn * 1000;
            latencies.observe(&Event { t, what: What::Invoke { client: 0, txn, op: Op::Read } });
            latencies.observe(&Event { t: t + latency, what });
        }
        assert!(latencies.samples().count() as u64 <= COLUMNS + 2);
        assert!(latencies.samples().any(|s| s.latency == 900_000));
        assert!(latencies.samples().any(|s| s.outcome == Outcome::Info));
    }
}
