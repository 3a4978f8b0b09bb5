//! Picks the later messages of chosen transactions out of a stream, for those who cannot keep every
//! message. It cannot know yet which tokens are ids, so it follows all that were new at the time.

use std::collections::{HashMap, HashSet, VecDeque};

use super::tokens::{self, digest};
use crate::entry::Entry;
use crate::history::{Micros, What};

/// How many tokens are remembered, at the least. Those that recur are not forgotten.
const MOST_KNOWN: usize = 20_000;
/// How many of the newest tokens can be chosen to be followed.
const MOST_NEW: usize = 2_000;
const MOST_FOLLOWED: usize = 20_000;
/// How many messages and syncs are picked while waiting for the reply to one that was picked.
const MOST_BEFORE_REPLY: u32 = 20;

#[derive(Debug, Default)]
pub struct Follower {
    /// The tokens seen lately, and those seen before that.
    known: [HashSet<u64>; 2],
    new: VecDeque<(Micros, u64)>,
    /// How many more messages are picked for each token, and the order in which they were chosen.
    followed: HashMap<u64, usize>,
    order: VecDeque<u64>,
    /// The connections on which a reply is due, and how many more events to wait for it.
    waiting: Vec<(u64, u32)>,
}

impl Follower {
    /// How many messages are picked for one token.
    pub const MOST_PICKED: usize = 40;

    /// Takes every entry in turn, and says whether it is one to keep.
    pub fn observe(&mut self, entry: &Entry) -> bool {
        let message = match &entry.event.what {
            What::Message(message) => message,
            What::Sync { .. } => return !self.waiting.is_empty(),
            _ => return false,
        };
        let hex = entry.envelope().map_or("", |envelope| &envelope.hex);
        let keys = match message.txn {
            Some(txn) => vec![digest(txn)],
            None => tokens::in_words(&message.text, hex).iter().map(|token| token.key).collect(),
        };
        let mut is_followed = false;
        for key in keys {
            if self.known[0].insert(key) && !self.known[1].contains(&key) {
                self.new.truncate(MOST_NEW - 1);
                self.new.push_front((message.sent, key));
            }
            if let Some(left @ 1..) = self.followed.get_mut(&key) {
                *left -= 1;
                is_followed = true;
            }
        }
        if self.known[0].len() > MOST_KNOWN {
            self.known = [HashSet::new(), std::mem::take(&mut self.known[0])];
        }
        let Some(envelope) = entry.envelope() else { return is_followed };
        let is_awaited = envelope.reply && self.waiting.iter().any(|it| it.0 == envelope.conn);
        self.waiting.retain_mut(|(conn, left)| {
            *left -= 1;
            *left > 0 && *conn != envelope.conn
        });
        if is_followed && !envelope.reply {
            self.waiting.push((envelope.conn, MOST_BEFORE_REPLY));
        }
        is_followed || is_awaited
    }

    /// Follows the tokens that first appeared at this time or later.
    pub fn follow_since(&mut self, since: Micros) {
        for &(_, key) in self.new.iter().filter(|(t, _)| *t >= since) {
            if self.followed.insert(key, Self::MOST_PICKED).is_none() {
                self.order.push_back(key);
            }
        }
        for key in self.order.drain(..self.order.len().saturating_sub(MOST_FOLLOWED)) {
            self.followed.remove(&key);
        }
    }
}
