//! Makes the trigger that would fire at a given event, were its trial played again.

use std::collections::HashSet;

use indoubt_checkers::{Event, Message, Micros, Name, What};
use indoubt_nemesis::{Occasion, Trigger};

use super::reader::Reader;
use crate::cluster::occasion;

impl Reader<'_> {
    /// The triggers before and after a message by its position among its copies. `None` unless each
    /// copy went to another receiver, and only once the one before had been answered.
    pub fn turn(&self, index: usize, before: &Trigger) -> Option<(Trigger, Option<Trigger>)> {
        let message_at = |other: usize| match &self.events[other].what {
            What::Message(message) => Some(message),
            _ => None,
        };
        let message = message_at(index)?;
        let from = self.anchor(message.sent).1;
        let copies: Vec<(usize, &Message)> = (0..self.events.len())
            .filter_map(|other| Some((other, message_at(other)?)))
            .filter(|&(other, copy)| {
                copy.from == message.from
                    && self.has_kind(other, &message.kind)
                    && copy.sent >= from
                    && before.txn.is_none_or(|txn| copy.txn == Some(txn))
            })
            .collect();
        let receivers: HashSet<&Name> = copies.iter().map(|(_, copy)| &copy.to).collect();
        let waited = |pair: &[(usize, &Message)]| {
            let ((start, asked), (end, next)) = (pair[0], pair[1]);
            let is_answer = |other: usize| {
                self.events[other].t <= next.sent
                    && message_at(other).is_some_and(|answer| {
                        (&answer.from, &answer.to) == (&asked.to, &asked.from)
                    })
            };
            self.class(&asked.to) == self.class(&next.to) && (start..end).any(is_answer)
        };
        if copies.len() < 2 || receivers.len() < copies.len() || !copies.windows(2).all(waited) {
            return None;
        }
        let earlier = copies.iter().position(|&(other, _)| other == index)?;
        let point = |is_before| {
            let mut trigger = before.clone();
            (trigger.before, trigger.to) = (None, None);
            with_point(trigger, is_before, occasion(message), earlier)
        };
        Some((point(true), (!message.lost).then(|| point(false))))
    }

    /// Whether a trigger for this kind counts the event.
    fn has_kind(&self, index: usize, kind: &Name) -> bool {
        matches!(&self.events[index].what, What::Message(message) if message.kind == *kind)
            || self.details[index].refines.as_ref() == Some(kind)
    }

    /// The latest beginning or end of a fault, as a trigger and a time to count from.
    fn anchor(&self, at: Micros) -> (Trigger, Micros) {
        let mut best = (Trigger::default(), 0);
        for (index, span) in self.spans.iter().enumerate() {
            for (time, is_end) in
                span.iter().flat_map(|span| [(span.start, false), (span.end, true)])
            {
                if time <= at && time > best.1 {
                    best = (Trigger::default(), time);
                    *(if is_end { &mut best.0.ended } else { &mut best.0.began }) = Some(index + 1);
                }
            }
        }
        best
    }

    pub fn aim(&self, index: usize, before: bool) -> Option<Trigger> {
        let timed = |event: &Event| match &event.what {
            What::Message(message) if before => Some(message.sent),
            What::Message(message) if !message.lost => Some(event.t),
            _ => None,
        };
        let (at, What::Message(message)) = (timed(&self.events[index])?, &self.events[index].what)
        else {
            return None;
        };
        let (mut trigger, from) = self.anchor(at);
        trigger.txn = message.txn.filter(|txn| self.script.contains(txn));
        let is_earlier_match = |&(place, event): &(usize, &Event)| {
            matches!(&event.what, What::Message(other) if (&other.from, &other.to) == (&message.from, &message.to)
                && trigger.txn.is_none_or(|txn| other.txn == Some(txn)))
                && self.has_kind(place, &message.kind)
                && timed(event).is_some_and(|time| (from..at).contains(&time))
        };
        let earlier = self.events.iter().enumerate().filter(is_earlier_match).count();
        (trigger.from, trigger.to, trigger.kind) = (
            Some(message.from.clone()),
            Some(message.to.clone()),
            Some(message.kind.clone()).filter(|_| occasion(message) == Occasion::Message),
        );
        Some(with_point(trigger, before, occasion(message), earlier))
    }

    /// Counts from the message that led to the sync, so that other syncs do not shift it.
    pub fn aim_at_sync(&self, index: usize, node: &Name, before: bool) -> Trigger {
        let at = self.events[index].t;
        let (mut trigger, mut from) = self.anchor(at);
        if let Some(heard) =
            self.last_heard(node, at, index).filter(|&heard| self.events[heard].t >= from)
            && let Some(since) = self.aim(heard, false)
        {
            (trigger, from) = (Trigger::default(), self.events[heard].t);
            trigger.since = Some(since.into());
        }
        let is_earlier = |event: &&Event| {
            event.t >= from
                && matches!(&event.what, What::Sync { node: other, .. } if other == node)
        };
        trigger.node = Some(node.clone());
        with_point(
            trigger,
            before,
            Occasion::Sync,
            self.events[..index].iter().filter(is_earlier).count(),
        )
    }
}

fn with_point(mut trigger: Trigger, before: bool, occasion: Occasion, earlier: usize) -> Trigger {
    *(if before { &mut trigger.before } else { &mut trigger.after }) = Some(occasion);
    trigger.nth = (earlier > 0).then_some(earlier as u32 + 1);
    trigger
}
