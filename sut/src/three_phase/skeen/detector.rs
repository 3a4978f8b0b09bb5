//! The failure detector for one transfer. `3pc` is safe only as long as it is right.
//! A node is dead if it says that it has restarted, refuses a fresh connection, or stays silent for
//! long. When the only faults are crashes, only the last can be wrong.

use std::collections::BTreeMap;

use crate::machine::NodeId;

/// How many questions in a row, a timeout apart, a node may leave unanswered. Counting questions
/// and not time means that a stall of the asker, or of the whole machine, costs only one.
const SILENT_TIMEOUTS: u8 = 18;

/// Holds only the nodes that are suspected or dead.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct FailureDetector(BTreeMap<NodeId, Suspicion>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Suspicion {
    link: Link,
    silent_timeouts: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Link {
    #[default]
    Open,
    /// Not proof of a crash: the peer may have restarted before this transfer began.
    Closed,
    Redialled,
    Dead,
}

impl FailureDetector {
    pub fn heard(&mut self, node: &NodeId) {
        // A message sent before a crash may arrive after the crash was noticed.
        if self.suspicion(node).link != Link::Dead {
            self.0.remove(node);
        }
    }

    pub fn restarted(&mut self, node: &NodeId) {
        self.0.insert(node.clone(), Suspicion { link: Link::Dead, silent_timeouts: 0 });
    }

    pub fn unanswered(&mut self, node: &NodeId) {
        let suspicion = self.0.entry(node.clone()).or_default();
        suspicion.silent_timeouts = SILENT_TIMEOUTS.min(suspicion.silent_timeouts + 1);
    }

    /// Returns whether the node must be dialled again to make sure.
    pub fn disconnected(&mut self, node: &NodeId) -> bool {
        let link = &mut self.0.entry(node.clone()).or_default().link;
        *link = match link {
            Link::Open | Link::Closed => Link::Closed,
            Link::Redialled | Link::Dead => Link::Dead,
        };
        *link == Link::Closed
    }

    /// Notes a new attempt to connect, if the node's connection had closed. Returns whether it had.
    pub fn redial(&mut self, node: &NodeId) -> bool {
        let closed = self.0.get_mut(node).filter(|suspicion| suspicion.link == Link::Closed);
        closed.map(|suspicion| suspicion.link = Link::Redialled).is_some()
    }

    pub fn is_suspect(&self, node: &NodeId) -> bool {
        self.0.contains_key(node)
    }

    pub fn is_dead(&self, node: &NodeId) -> bool {
        let suspicion = self.suspicion(node);
        suspicion.link == Link::Dead || suspicion.silent_timeouts == SILENT_TIMEOUTS
    }

    fn suspicion(&self, node: &NodeId) -> Suspicion {
        self.0.get(node).copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fresh_connection_proves_a_death() {
        let (mut detector, node) = (FailureDetector::default(), NodeId::from("c"));
        assert!(detector.disconnected(&node) && detector.disconnected(&node));
        assert!(detector.redial(&node) && !detector.is_dead(&node));
        detector.disconnected(&node);
        detector.heard(&node);
        assert!(detector.is_dead(&node));
    }

    #[test]
    fn any_message_resets_the_count_of_timeouts() {
        let (mut detector, node) = (FailureDetector::default(), NodeId::from("c"));
        (1..SILENT_TIMEOUTS).for_each(|_| detector.unanswered(&node));
        detector.heard(&node);
        (1..SILENT_TIMEOUTS).for_each(|_| detector.unanswered(&node));
        assert!(!detector.is_dead(&node));
        detector.unanswered(&node);
        assert!(detector.is_dead(&node));
    }
}
