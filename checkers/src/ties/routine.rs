//! Learns from timing alone which messages are a usual part of an operation, and which the system
//! sends unasked: heartbeats, logins and the like, which we call *background*.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::messages::Sent;
use crate::history::Micros;

/// What is sent this soon after an operation has ended may be its last messages.
const TAIL: Micros = 30_000;
/// A usual message is no background if operations make it this many times more frequent.
const BUSIER: f64 = 3.0;
/// The most samples of writes, and of reads.
const MOST_SAMPLES: usize = 12;

pub(super) struct Routine {
    /// The undisturbed calls that ran alone, and whose messages are in the history.
    pub samples: Vec<usize>,
    /// The shapes that most samples have, each with whether those were writes.
    usual: HashSet<(u64, bool)>,
    background: HashSet<u64>,
}

impl Routine {
    pub fn new(all: &[Sent], calls: &[Call]) -> Self {
        let during = |call: &Call| {
            let place = |t| all.partition_point(|sent| sent.message.sent < t);
            &all[place(call.time.start)..place(call.time.end)]
        };
        let (alone, idle_time) = alone_and_idle(calls);
        let (mut samples, mut usual) = (Vec::new(), HashSet::new());
        let (mut busy, mut busy_time) = (HashMap::new(), 0);
        for writes in [true, false] {
            let is_sample = |index: &usize| {
                let call = &calls[*index];
                call.is_undisturbed && call.writes == writes && !during(call).is_empty()
            };
            let chosen: Vec<_> =
                alone.iter().copied().filter(is_sample).take(MOST_SAMPLES).collect();
            let mut users: HashMap<u64, HashSet<usize>> = HashMap::new();
            for &index in &chosen {
                busy_time += calls[index].time.end - calls[index].time.start;
                for sent in during(&calls[index]) {
                    users.entry(sent.shape).or_default().insert(index);
                    *busy.entry(sent.shape).or_insert(0.0) += 1.0;
                }
            }
            users.retain(|_, users| 2 * users.len() > chosen.len());
            usual.extend(users.into_keys().map(|shape| (shape, writes)));
            samples.extend(chosen);
        }
        let mut idle = HashMap::new();
        for sent in all.iter().filter(|sent| is_idle(sent)) {
            *idle.entry(sent.shape).or_insert(0.0) += 1.0;
        }
        let first = all.first().map_or(0, |sent| sent.message.sent);
        let before = calls.first().map_or(0, |call| call.time.start.saturating_sub(first));
        let last = all.last().and_then(|sent| Some(sent.message.sent - sent.last_busy?));
        let idle_time = (before + idle_time + last.unwrap_or(0)) as f64;
        let is_rare =
            |shape: u64| [true, false].iter().all(|&writes| !usual.contains(&(shape, writes)));
        idle.retain(|shape, count| {
            is_rare(*shape) || busy[shape] * idle_time < BUSIER * *count * busy_time as f64
        });
        let mut background: HashSet<_> = idle.into_keys().chain(logins(all, calls)).collect();
        // A login is the same on a link that only recovery uses.
        let mut opened = HashSet::new();
        let firsts = all.iter().filter(|it| it.envelope.is_some_and(|it| opened.insert(it.conn)));
        let (known, others): (Vec<_>, Vec<_>) =
            firsts.partition(|it| background.contains(&it.shape));
        let known: HashSet<_> = known.iter().map(|it| it.words).collect();
        background.extend(
            others
                .iter()
                .filter(|it| known.contains(&it.words) && is_rare(it.shape))
                .map(|it| it.shape),
        );
        Self { samples, usual, background }
    }

    pub fn is_background(&self, sent: &Sent) -> bool {
        self.background.contains(&sent.shape)
    }

    pub fn is_usual(&self, sent: &Sent, call: &Call) -> bool {
        self.usual.contains(&(sent.shape, call.writes))
    }
}

/// The shapes that only open connections which then serve further operations. A client that
/// connects when it first needs to logs in during an operation.
fn logins(all: &[Sent], calls: &[Call]) -> HashSet<u64> {
    // For each connection, the calls in flight at its first message, and its shapes during those.
    let mut openings: HashMap<u64, (&[usize], HashSet<u64>)> = HashMap::new();
    let (mut opens, mut sound, mut later) = (HashMap::new(), HashSet::new(), HashSet::new());
    for sent in all {
        let Some(envelope) = sent.envelope else { continue };
        let new = (&sent.calls[..], HashSet::new());
        let (first_calls, shapes) = openings.entry(envelope.conn).or_insert(new);
        if first_calls.iter().any(|call| sent.calls.contains(call)) {
            shapes.insert(sent.shape);
            if first_calls.iter().all(|&call| calls[call].is_undisturbed) {
                sound.insert(sent.shape);
            }
        } else {
            later.insert(sent.shape);
            shapes.drain().for_each(|shape| *opens.entry(shape).or_insert(0) += 1);
        }
    }
    opens.retain(|shape, times| *times > 1 && sound.contains(shape) && !later.contains(shape));
    opens.into_keys().collect()
}

fn is_idle(sent: &Sent) -> bool {
    sent.last_busy.is_none_or(|busy| sent.message.sent - busy > TAIL)
}

/// The calls that overlap no other, and how long none was in flight between the first and the last.
fn alone_and_idle(calls: &[Call]) -> (Vec<usize>, Micros) {
    let (mut alone, mut idle) = (Vec::new(), 0);
    let mut busy_until = calls.first().map_or(0, |call| call.time.start);
    for (index, call) in calls.iter().enumerate() {
        let ends_first = calls.get(index + 1).is_none_or(|next| call.time.end <= next.time.start);
        if busy_until <= call.time.start && ends_first {
            alone.push(index);
        }
        idle += call.time.start.saturating_sub(busy_until);
        busy_until = busy_until.max(call.time.end);
    }
    (alone, idle)
}
