//! Recovers typed facts from files of the first release, which stored only names and sentences.
//! No other module may know a fault's name or parse our wording. Those files never change, so a
//! new fault or a reworded message needs nothing here.

use crate::entry::{Effect, Impact, Point, StartFailure};
use crate::findings::{Cause, Property};
use crate::history::What;

const SLOW_START: &str = "did not accept a connection";
/// A longer list of lost writes is cut after its first item.
const MAX_LOSS_BYTES: usize = 120;

#[inline]
pub(crate) fn failure(what: &What) -> Option<StartFailure> {
    let What::StartFailed { cause, .. } = what else { return None };
    Some(if cause.contains(SLOW_START) { StartFailure::TimedOut } else { StartFailure::Other })
}

#[inline]
pub(crate) fn impact(what: &What) -> Option<Box<Impact>> {
    let What::Fault { fault, detail, .. } = what else { return None };
    Some(Box::new(parse_impact(fault, detail)))
}

/// A `detail` reads like "p1 lost power after go 7 from c reached p1, losing 9 unsynced bytes ...".
fn parse_impact(fault: &str, detail: &str) -> Impact {
    let mut impact = match fault {
        "kill" => Impact::new(Effect::Crash, "killed"),
        "power" => Impact::new(Effect::Crash, "lost power"),
        "dir-loss" => Impact::new(Effect::Crash, fault),
        "pause" => Impact::new(Effect::Freeze, "paused"),
        "partition" => match cut_links(detail) {
            Some(links) => Impact::new(Effect::Cut, format!("{fault} {links}")),
            None => Impact::new(Effect::Cut, fault),
        },
        "delay" => Impact::new(Effect::Slow, fault),
        "reorder" => Impact::new(Effect::Reorder, fault),
        "reset" | "drop" | "duplicate" => Impact::new(Effect::Glitch, fault),
        "disk-error" => Impact::new(Effect::FailedCall, fault),
        "clock" => Impact::new(Effect::Disturbance, fault),
        _ => Impact { is_guess: true, ..Impact::new(Effect::Disturbance, fault) },
    };
    let (done, lost) = detail.split_once(", losing ").unwrap_or((detail, ""));
    impact.point = point(done);
    if lost.len() > MAX_LOSS_BYTES {
        let first = lost.split_once(", ").map_or(lost, |(first, _)| first);
        impact.brief = Some(format!("{done}, losing {first} and more"));
    }
    impact
}

/// The middle of "the links between \[p2\] and \[c, p1\] were cut".
fn cut_links(detail: &str) -> Option<&str> {
    let rest = detail.strip_prefix("the links ").or_else(|| detail.strip_prefix("the link "))?;
    Some(rest.split_once(" were cut").or_else(|| rest.split_once(" was cut"))?.0)
}

/// From an ending like "before commit 7 from c reached p1" or "after p1 synced wal".
fn point(done: &str) -> Option<Point> {
    let sides = [" before ", " after "].into_iter().filter_map(|side| done.split_once(side));
    let (_, place) = sides.min_by_key(|(fault, _)| fault.len())?;
    if let Some((message, to)) = place.rsplit_once(" reached ") {
        let (message, from) = message.rsplit_once(" from ")?;
        let numbered = message.rsplit_once(' ').map(|(kind, txn)| (kind, txn.parse().ok()));
        let (kind, txn) = numbered.filter(|(_, txn)| txn.is_some()).unwrap_or((message, None));
        return Some(Point::Message { from: from.into(), to: to.into(), kind: kind.into(), txn });
    }
    let (node, file) = place.split_once(" synced ")?;
    let file = if file == "its folder" { "." } else { file };
    Some(Point::Sync { node: node.into(), file: file.into() })
}

pub(crate) fn cause(property: Property, message: &str) -> Option<Cause> {
    match property {
        Property::Ledger => {
            let (_, rest) = message.strip_prefix("lost update")?.split_once("but account ")?;
            Some(Cause::LostUpdate { account: rest.split_once(' ')?.0.parse().ok()? })
        }
        // "p1 was aborted while p2 was committed, in transfer 7 ..."
        Property::Compatibility => {
            let (one, other) = message.split_once(", in transfer ")?.0.split_once(" while ")?;
            let state = |clause: &str| Some(clause.split_once(" was ")?.1.into());
            Some(Cause::ExclusiveStates { first: state(one)?, second: state(other)? })
        }
        Property::Recovery if message.contains(SLOW_START) => Some(Cause::SlowStart),
        Property::Recovery if message.contains(" did not come back ") => Some(Cause::FailedStart),
        Property::Recovery => Some(Cause::UnprovokedExit),
        _ => None,
    }
}
