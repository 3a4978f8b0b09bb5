//! What the nodes have announced and replied so far, which the properties are judged on.

use super::node::Output;
use super::steps::{NodeIndex, Step};
use crate::client::Reply;
use crate::machine::{Announcement, Outcome, Txn, Vote};

/// One bit for each node.
pub(super) type NodeSet = u8;

/// All that was ever announced or replied about one transfer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct TransferFacts {
    pub voted_yes: NodeSet,
    pub committed: NodeSet,
    pub aborted: NodeSet,
    pub ok: bool,
    pub failed: bool,
}

/// The facts of transfers 1 and 2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Facts(pub [TransferFacts; 2]);

impl Facts {
    pub fn note(&mut self, place: NodeIndex, step: &Step) {
        // A crash can fall between a yes reaching the log and its announcement.
        for &txn in &step.in_doubt {
            self.about(txn).voted_yes |= 1 << place;
        }
        for output in &step.outputs {
            match *output {
                Output::Announcement(Announcement::Vote { txn, value: Vote::Yes }) => {
                    self.about(txn).voted_yes |= 1 << place;
                }
                Output::Announcement(Announcement::Decide { txn, value }) => match value {
                    Outcome::Commit => self.about(txn).committed |= 1 << place,
                    Outcome::Abort => self.about(txn).aborted |= 1 << place,
                },
                Output::Reply(Reply::Committed { txn }) => self.about(txn).ok = true,
                Output::Reply(Reply::Failed { txn: Some(txn), .. }) => {
                    self.about(txn).failed = true;
                }
                _ => {}
            }
        }
    }

    pub fn is_aborted_at(&self, place: NodeIndex) -> bool {
        self.0.iter().any(|facts| facts.aborted & (1 << place) != 0)
    }

    fn about(&mut self, txn: Txn) -> &mut TransferFacts {
        &mut self.0[txn as usize - 1]
    }
}
