//! A map from an update and a node to the first value given for them, such as a decision.
//! An update's few values are chained in one array in order of arrival, so a long history walks
//! through memory in order, where a hash table would miss the cache at each step.

use std::collections::HashMap;

use crate::facts::NodeId;

/// The most links in one chain, which bounds a look-up however many nodes there are.
const CHAINED: usize = 16;

pub(crate) struct FirstByNode<T> {
    /// For each update, its latest link.
    heads: Vec<Option<u32>>,
    links: Vec<Link<T>>,
    /// The values that did not fit in a chain.
    unchained: HashMap<(usize, NodeId), T>,
}

struct Link<T> {
    node: NodeId,
    earlier: Option<u32>,
    value: T,
}

impl<T> Default for FirstByNode<T> {
    fn default() -> Self {
        Self { heads: Vec::new(), links: Vec::new(), unchained: HashMap::new() }
    }
}

impl<T: Copy> FirstByNode<T> {
    pub fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub fn get(&self, update: usize, node: NodeId) -> Option<T> {
        let chained = self.chain(update).find(|link| link.node == node);
        chained.map(|link| link.value).or_else(|| self.unchained.get(&(update, node)).copied())
    }

    /// Keeps `value` unless the pair has one already. Returns what is kept.
    pub fn keep_first(&mut self, update: usize, node: NodeId, value: T) -> T {
        if let Some(first) = self.get(update, node) {
            return first;
        }
        match u32::try_from(self.links.len()) {
            Ok(place) if self.chain(update).count() < CHAINED => {
                self.heads.resize(self.heads.len().max(update + 1), None);
                let earlier = self.heads[update].replace(place);
                self.links.push(Link { node, earlier, value });
            }
            _ => drop(self.unchained.insert((update, node), value)),
        }
        value
    }

    fn chain(&self, update: usize) -> impl Iterator<Item = &Link<T>> {
        let at = |place: Option<u32>| Some(&self.links[place? as usize]);
        let head = self.heads.get(update).copied().flatten();
        std::iter::successors(at(head), move |link| at(link.earlier))
    }
}
