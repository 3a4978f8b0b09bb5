//! One round's records and outputs, sorted by how long each output has to wait.
//! This is the order of effects that [`crate::machine`] promises, without the I/O.

use std::collections::BTreeMap;

use super::network::ConnectionId;
use crate::client::Reply;
use crate::machine::{Announcement, Data, NodeId, Txn};

/// How far towards the disk the round's records have got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    #[default]
    Immediate,
    Written,
    Synced,
}

pub(super) enum Output<M> {
    Message(NodeId, M),
    Reply(ConnectionId, Reply),
    Announcement(Announcement),
}

/// `M` is a message and `R` a record.
pub(super) struct Batch<M, R> {
    records: Vec<R>,
    /// For each transaction, the stage that its outputs must wait for. `None` stands for all.
    required: BTreeMap<Option<Txn>, Stage>,
    outputs: [Vec<Output<M>>; 3],
}

impl<M: Data, R: Data> Batch<M, R> {
    pub fn new() -> Self {
        Self { records: Vec::new(), required: BTreeMap::new(), outputs: Default::default() }
    }

    pub fn record(&mut self, record: R, stage: Stage) {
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

    pub fn records(&self) -> &[R] {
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

    /// Stands for any message or record.
    #[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
    struct About(Option<Txn>);

    impl Data for About {
        fn txn(&self) -> Option<Txn> {
            self.0
        }
    }

    fn ack(txn: Txn) -> Output<About> {
        Output::Message("c".into(), About(Some(txn)))
    }

    fn counts(batch: &mut Batch<About, About>) -> [usize; 3] {
        [Stage::Immediate, Stage::Written, Stage::Synced].map(|stage| batch.take(stage).len())
    }

    #[test]
    fn output_waits_only_for_earlier_records_of_its_transaction() {
        let mut batch = Batch::new();
        batch.output(ack(1));
        batch.record(About(Some(1)), Stage::Synced);
        batch.record(About(Some(2)), Stage::Written);
        batch.output(ack(3));
        assert_eq!(counts(&mut batch), [2, 0, 0]);
        batch.output(ack(2));
        assert_eq!(counts(&mut batch), [0, 1, 0]);
        batch.record(About(Some(1)), Stage::Written);
        batch.output(ack(1));
        assert_eq!(counts(&mut batch), [0, 0, 1]);
    }

    #[test]
    fn what_names_no_transaction_is_about_all_of_them() {
        let mut batch = Batch::new();
        batch.record(About(Some(1)), Stage::Synced);
        batch.output(Output::Reply(0, Reply::Ready));
        batch.record(About(None), Stage::Synced);
        batch.output(ack(2));
        assert_eq!(counts(&mut batch), [0, 0, 2]);
    }
}
