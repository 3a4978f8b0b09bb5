//! What a fault really did, and how the history has it: as a sentence, and as the typed facts by
//! which the checks and the reports go.

use indoubt_checkers::{self as checkers, Entry, Gap, Impact, LostWrite, Name, Point, What};
use indoubt_nemesis::{Effect, FaultKind, Fired, Occasion, Place, Stall};
use indoubt_reports::in_words;
use itertools::Itertools;

use crate::cluster::Recorder;

/// The id of a fault that no schedule lists.
pub const UNLISTED: u32 = 0;
/// How many files the sentence names after one loss of power.
const LOSSES_NAMED: usize = 6;
/// A story gets only the first of them if their list is longer than this.
const LONGEST_LOSS_BYTES: usize = 120;

pub struct Landed {
    /// It may differ from the schedule's, as when a `power` could only kill.
    pub kind: FaultKind,
    pub nodes: Vec<Name>,
    /// Reads like "p1 and p2 were killed".
    pub sentence: String,
    /// Marks it in a picture.
    pub label: String,
    pub lost: Vec<LostWrite>,
}

impl Landed {
    pub fn new(kind: FaultKind, nodes: Vec<Name>, sentence: impl Into<String>) -> Self {
        let (sentence, label) = (sentence.into(), kind.label().into());
        Self { kind, nodes, sentence, label, lost: Vec::new() }
    }

    /// `fired` is the trigger at whose point it landed, if it did.
    pub fn record(self, recorder: &Recorder, id: u32, fired: Option<&Fired>) {
        let Self { kind, nodes, sentence: mut detail, label, lost } = self;
        let mut impact = Impact::new(effect(kind), label);
        if let Some(Fired { place, at: Some(at), .. }) = fired {
            detail += &format!(" {place}");
            impact.point = Some(point(at.clone()));
        }
        let losses: Vec<_> = lost.iter().take(LOSSES_NAMED).map(describe).collect();
        if let Some(first) = losses.first() {
            let more = if lost.len() > LOSSES_NAMED { ", among others" } else { "" };
            let list = in_words(&losses) + more;
            let is_long = losses.len() > 1 && list.len() > LONGEST_LOSS_BYTES;
            let nodes = lost.iter().map(|lost| &lost.node).unique().collect_vec();
            impact.brief = is_long.then(|| match nodes.len() {
                1 => format!("{detail}, losing {first} and more"),
                _ => format!("{detail}, losing unsynced writes of {}", in_words(nodes)),
            });
            detail += &format!(", losing {list}");
        }
        impact.lost = lost;
        let event = recorder.stamp(What::Fault { id, fault: kind.name().into(), nodes, detail });
        recorder.record_entry(Entry::fault(event, impact));
    }
}

/// A `cut` that held messages back and never fired was a delay, and goes into the history as one.
/// `instead_of` is the fault that waited for that cut.
pub fn record_stall(recorder: &Recorder, stall: Stall, instead_of: Option<u32>) {
    let (kind, Place { from, to, kind: message, .. }) = (FaultKind::Delay, &stall.first);
    let detail = format!(
        "{message} from {from} to {to} had been held back for {} ms by a `cut` whose point did not come",
        stall.length.as_millis()
    );
    let nodes = vec![from.clone(), to.clone()];
    let mut impact = Impact::new(effect(kind), kind.label());
    (impact.point, impact.instead_of) = (Some(point(stall.first)), instead_of);
    let fault = What::Fault { id: UNLISTED, fault: kind.name().into(), nodes, detail };
    recorder.record_entry(Entry::fault(recorder.stamp(fault), impact));
    recorder.record(What::Heal { id: UNLISTED });
}

/// Tells of a fault that reached its point, at `place`, and had no effect there. Without this, the
/// run would say that the point was not reached.
pub fn record_miss(recorder: &Recorder, id: u32, kind: FaultKind, place: &str) {
    let why = match kind.needs_framing() {
        true => "cannot act on that message, which the proxy does not hold as one framed whole",
        false => "found nothing to act on",
    };
    let text = format!("fault {id} of the schedule ({kind}) reached its point, {place}, but {why}");
    let note = recorder.stamp(What::Note { text });
    let is_first = id == 1;
    recorder.record_entry(if is_first {
        Entry::gap(note, Gap::FirstFaultMissed)
    } else {
        note.into()
    });
}

/// The two crates do not use each other, so each has a type of its own for this.
fn effect(kind: FaultKind) -> checkers::Effect {
    match kind.effect() {
        Effect::Crash => checkers::Effect::Crash,
        Effect::Freeze => checkers::Effect::Freeze,
        Effect::Cut => checkers::Effect::Cut,
        Effect::Slow => checkers::Effect::Slow,
        Effect::Reorder => checkers::Effect::Reorder,
        Effect::Loss | Effect::Repeat => checkers::Effect::Glitch,
        Effect::FailedCall => checkers::Effect::FailedCall,
        _ => checkers::Effect::Disturbance,
    }
}

fn point(Place { occasion, from, to, kind, txn, .. }: Place) -> Point {
    match occasion {
        Occasion::Sync => Point::Sync { node: from, file: to },
        _ => Point::Message { from, to, kind, txn },
    }
}

fn describe(LostWrite { node, file, bytes, name_undone, .. }: &LostWrite) -> String {
    match name_undone {
        true => format!("the unsynced name of {node}'s {file}"),
        false => format!("{bytes} unsynced bytes of {node}'s {file}"),
    }
}
