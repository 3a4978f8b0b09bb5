//! Tells which nodes have dropped out of one transfer. The protocol is only as safe as this is
//! right: a node is dead if it says that it has restarted, refuses a fresh connection, or stays
//! silent for long. Only the last can be wrong when the faults are crashes.

use std::collections::BTreeMap;

use crate::machine::NodeId;

/// How many questions in a row, a timeout apart, a node may leave unanswered. Counting questions
/// and not time means that a stall of the asker, or of the whole machine, costs only one.
const SILENT_TIMEOUTS: u8 = 18;

/// Holds only the nodes that have given cause for concern.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Detector(BTreeMap<NodeId, Signs>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Signs {
    link: Link,
    silent_timeouts: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Link {
    #[default]
    Open,
    /// No proof yet: the connection may have led to a life that ended before this transfer.
    Closed,
    Redialled,
    Dead,
}

impl Detector {
    pub fn heard(&mut self, node: &NodeId) {
        // Last words may arrive after a death was noticed.
        if self.signs(node).link != Link::Dead {
            self.0.remove(node);
        }
    }

    pub fn restarted(&mut self, node: &NodeId) {
        self.0.insert(node.clone(), Signs { link: Link::Dead, silent_timeouts: 0 });
    }

    pub fn unanswered(&mut self, node: &NodeId) {
        let signs = self.0.entry(node.clone()).or_default();
        signs.silent_timeouts = SILENT_TIMEOUTS.min(signs.silent_timeouts + 1);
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

    /// Returns whether the node was waiting for that.
    pub fn redial(&mut self, node: &NodeId) -> bool {
        let closed = self.0.get_mut(node).filter(|signs| signs.link == Link::Closed);
        closed.map(|signs| signs.link = Link::Redialled).is_some()
    }

    pub fn is_suspect(&self, node: &NodeId) -> bool {
        self.0.contains_key(node)
    }

    pub fn is_dead(&self, node: &NodeId) -> bool {
        let signs = self.signs(node);
        signs.link == Link::Dead || signs.silent_timeouts == SILENT_TIMEOUTS
    }

    fn signs(&self, node: &NodeId) -> Signs {
        self.0.get(node).copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fresh_connection_proves_a_death() {
        let (mut detector, node) = (Detector::default(), NodeId::from("c"));
        assert!(detector.disconnected(&node) && detector.disconnected(&node));
        assert!(detector.redial(&node) && !detector.is_dead(&node));
        detector.disconnected(&node);
        detector.heard(&node);
        assert!(detector.is_dead(&node));
    }

    #[test]
    fn any_word_ends_a_silence() {
        let (mut detector, node) = (Detector::default(), NodeId::from("c"));
        (1..SILENT_TIMEOUTS).for_each(|_| detector.unanswered(&node));
        detector.heard(&node);
        (1..SILENT_TIMEOUTS).for_each(|_| detector.unanswered(&node));
        assert!(!detector.is_dead(&node));
        detector.unanswered(&node);
        assert!(detector.is_dead(&node));
    }
}
