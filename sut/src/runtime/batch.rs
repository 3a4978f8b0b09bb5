//! One round's records and outputs, sorted by how long each output has to wait.
//! This is the order of effects that [`crate::machine`] promises, without the I/O.

use std::collections::BTreeMap;

use super::network::Caller;
use crate::client::Reply;
use crate::machine::{Announcement, Data, Machine, NodeId, Txn};

/// How far the round's records have got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    #[default]
    Immediate,
    Written,
    Synced,
}

pub(super) enum Output<M: Machine> {
    Message(NodeId, M::Message),
    Reply(Caller, Reply),
    Announcement(Announcement),
}

pub(super) struct Batch<M: Machine> {
    records: Vec<M::Record>,
    /// The stage that the records so far must reach, by what they are about.
    required: BTreeMap<Option<Txn>, Stage>,
    outputs: [Vec<Output<M>>; 3],
}

impl<M: Machine> Batch<M> {
    pub fn new() -> Self {
        Self { records: Vec::new(), required: BTreeMap::new(), outputs: Default::default() }
    }

    pub fn record(&mut self, record: M::Record, stage: Stage) {
        let required = self.required.entry(record.txn()).or_default();
        *required = stage.max(*required);
        self.records.push(record);
    }

    pub fn output(&mut self, output: Output<M>) {
        let txn = match &output {
            Output::Message(_, message) => message.txn(),
            Output::Reply(_, reply) => reply.txn(),
            Output::Announcement(announcement) => Some(announcement.txn()),
        };
        let stage = match txn {
            Some(_) => self.required.get(&txn).max(self.required.get(&None)),
            None => self.required.values().max(),
        };
        self.outputs[stage.copied().unwrap_or_default() as usize].push(output);
    }

    pub fn records(&self) -> &[M::Record] {
        &self.records
    }

    pub fn needs_sync(&self) -> bool {
        self.required.values().any(|&stage| stage == Stage::Synced)
    }

    /// The outputs that were waiting for `stage`.
    pub fn take(&mut self, stage: Stage) -> Vec<Output<M>> {
        std::mem::take(&mut self.outputs[stage as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::Outcome;
    use crate::two_phase::{Message, Participant};

    type Record = <Participant as Machine>::Record;

    fn decided(txn: Txn) -> Record {
        Record::Decided { txn, outcome: Outcome::Commit }
    }

    fn ack(txn: Txn) -> Output<Participant> {
        Output::Message("c".into(), Message::Ack { txn })
    }

    fn counts(batch: &mut Batch<Participant>) -> [usize; 3] {
        [Stage::Immediate, Stage::Written, Stage::Synced].map(|stage| batch.take(stage).len())
    }

    #[test]
    fn output_waits_only_for_earlier_records_of_its_transaction() {
        let mut batch = Batch::new();
        batch.output(ack(1));
        batch.record(decided(1), Stage::Synced);
        batch.record(decided(2), Stage::Written);
        batch.output(ack(3));
        assert_eq!(counts(&mut batch), [2, 0, 0]);
        batch.output(ack(2));
        assert_eq!(counts(&mut batch), [0, 1, 0]);
        batch.record(decided(1), Stage::Written);
        batch.output(ack(1));
        assert_eq!(counts(&mut batch), [0, 0, 1]);
    }

    #[test]
    fn what_names_no_transaction_is_about_all_of_them() {
        let mut batch = Batch::new();
        batch.record(decided(1), Stage::Synced);
        batch.output(Output::Reply(0, Reply::Ready));
        batch.record(Record::Mark(1), Stage::Synced);
        batch.output(ack(2));
        assert_eq!(counts(&mut batch), [0, 0, 2]);
    }
}
