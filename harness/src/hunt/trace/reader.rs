//! Makes a step of each message and sync: what was done, and what its actor had last heard.

use std::collections::HashSet;
use std::ops::Range;

use indoubt_checkers::{Event, Message, Micros, Name, Txn, What, file_class};
use indoubt_nemesis::Occasion;

use super::{Step, class_of, digest};
use crate::cluster::hunted::Detail;
use crate::cluster::occasion;
use crate::schedule::{FIRST_SCRIPTED_TXN, Schedule};
use crate::system::System;

/// How many words of a message tell it from others of its kind.
const SHAPE_WORDS: usize = 8;

pub struct Reader<'a> {
    system: &'a System,
    pub events: &'a [Event],
    /// For each event.
    pub details: &'a [Detail],
    pub spans: &'a [Option<Range<Micros>>],
    pub script: Range<Txn>,
    /// For each event.
    is_heartbeat: Vec<bool>,
}

impl<'a> Reader<'a> {
    pub fn new(
        system: &'a System,
        schedule: &Schedule,
        events: &'a [Event],
        details: &'a [Detail],
        spans: &'a [Option<Range<Micros>>],
        heartbeats: &HashSet<u64>,
    ) -> Self {
        let script = FIRST_SCRIPTED_TXN..FIRST_SCRIPTED_TXN + schedule.operations.len() as Txn;
        let reader = Self { system, events, details, spans, script, is_heartbeat: Vec::new() };
        Self { is_heartbeat: reader.find_heartbeats(heartbeats), ..reader }
    }

    /// On a raw link real work can look like a heartbeat, so nothing that comes during an
    /// operation, before any fault, is taken for one.
    fn find_heartbeats(&self, heartbeats: &HashSet<u64>) -> Vec<bool> {
        let (mut in_flight, mut is_faulted) = (0, false);
        let mut judge = |(index, event): (usize, &Event)| {
            match &event.what {
                What::Invoke { .. } => in_flight += 1,
                What::Ok(_) | What::Fail(_) | What::Info(_) => in_flight -= 1,
                What::Fault { .. } => is_faulted = true,
                What::Message(message) if is_faulted || in_flight == 0 => {
                    return !self.is_scripted(index) && heartbeats.contains(&self.action(message));
                }
                _ => {}
            }
            false
        };
        self.events.iter().enumerate().map(&mut judge).collect()
    }

    /// Whether the event is a message that names a transaction of the script.
    pub fn is_scripted(&self, index: usize) -> bool {
        let What::Message(message) = &self.events[index].what else { return false };
        let has_own_id = self.details[index].tie.is_by_id && !self.script.is_empty();
        has_own_id || message.txn.is_some_and(|txn| self.script.contains(&txn))
    }

    /// Whether the last thing that its sender did, or the next that its receiver does, is to sync.
    fn borders_a_sync(&self, message: &Message, index: usize) -> bool {
        let syncs = |end: &Name, other: usize| match &self.events[other].what {
            What::Sync { node, .. } if node == end => Some(true),
            What::Message(next) if next.from == *end && !self.is_heartbeat[other] => Some(false),
            _ => None,
        };
        let earlier = (0..index).rev().find_map(|other| syncs(&message.from, other));
        let later = (index + 1..self.events.len()).find_map(|other| syncs(&message.to, other));
        earlier == Some(true) || later == Some(true)
    }

    /// `None` if the event is no message or sync, or came before `from`.
    pub fn step(&self, index: usize, from: Micros) -> Option<Step> {
        let Event { t, what } = &self.events[index];
        let (at, actor, message) = match what {
            What::Message(message) => (message.sent, &message.from, Some(message)),
            What::Sync { node, .. } => (*t, node, None),
            _ => return None,
        };
        let (label, before, after) = match what {
            _ if at < from => return None,
            What::Message(Message { kind, to, .. }) => {
                let label = format!("{kind} from {} to {}", self.class(actor), self.class(to));
                (label, self.aim(index, true)?, self.aim(index, false))
            }
            What::Sync { file, .. } => {
                let file = file_class(file);
                let aim = |before| self.aim_at_sync(index, actor, before);
                (format!("sync of {file} by {}", self.class(actor)), aim(true), Some(aim(false)))
            }
            _ => return None,
        };
        let action = message.map_or_else(|| digest(&label), |message| self.action(message));
        let heard = self.last_heard(actor, at, index).map(|heard| match &self.events[heard].what {
            What::Message(message) => self.action(message),
            _ => 0,
        });
        Some(Step {
            actor: actor.clone(),
            receiver: message.map(|message| message.to.clone()),
            path: digest((action, heard)),
            repeat: 0,
            is_background: self.is_heartbeat[index],
            is_inert: message
                .is_some_and(|it| !self.is_scripted(index) && !self.borders_a_sync(it, index)),
            is_tied: !self.details[index].tie.txns.is_empty(),
            turn: self.turn(index, &before),
            can_cut: message.is_some_and(|message| self.can_cut(message, index, from)),
            at,
            before,
            after,
            action,
            label,
        })
    }

    /// Not if the sender waited for an answer to an earlier copy: holding that copy back would stop
    /// this one from ever being sent.
    fn can_cut(&self, message: &Message, index: usize, from: Micros) -> bool {
        let heard = self
            .last_heard(&message.from, message.sent, index)
            .map_or(0, |heard| self.events[heard].t);
        let is_answered_copy = |event: &Event| {
            matches!(&event.what, What::Message(copy) if (&copy.from, &copy.kind, copy.txn) == (&message.from, &message.kind, message.txn)
                && copy.to != message.to && (from..heard).contains(&copy.sent))
        };
        occasion(message) == Occasion::Message && !self.events.iter().any(is_answered_copy)
    }

    pub fn class<'b>(&'b self, end: &'b str) -> &'b str {
        class_of(self.system, end)
    }

    /// Includes the message's first words that have no digit, and so are no data. They tell a yes
    /// from a no where both are of one kind, and one burst from another on a raw link.
    fn action(&self, message: &Message) -> u64 {
        let words = message.text.split(|c: char| !c.is_ascii_alphanumeric());
        let shape: Vec<_> = words
            .filter(|word| word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_alphabetic()))
            .take(SHAPE_WORDS)
            .collect();
        digest((self.class(&message.from), self.class(&message.to), &message.kind, shape))
    }

    /// The last message that reached a node, heartbeats aside, or else the start of its life.
    pub fn last_heard(&self, node: &Name, at: Micros, before: usize) -> Option<usize> {
        self.events[..before].iter().zip(&self.is_heartbeat).rposition(|(event, is_heartbeat)| {
            event.t <= at
                && !is_heartbeat
                && match &event.what {
                    What::Message(message) => {
                        message.to == *node
                            && !message.lost
                            && occasion(message) == Occasion::Message
                    }
                    What::Start { node: started } => started == node,
                    _ => false,
                }
        })
    }
}
