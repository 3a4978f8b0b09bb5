//! Finds the middle of a transfer in any protocol, from the trace of one that met no fault:
//! a holder has made something durable, and is about to hear what comes next.

use indoubt_checkers::{Message, Name, What};
use indoubt_nemesis::{Occasion, Trigger};

use crate::schedule::FIRST_SCRIPTED_TXN;

/// `holders` are the nodes that hold the transfer's accounts.
pub fn find(trace: &[What], holders: &[Name]) -> Trigger {
    let messages = trace.iter().enumerate().filter_map(|(at, what)| match what {
        What::Message(message) if message.carries_bytes() => Some((at, message)),
        _ => None,
    });
    let all: Vec<(usize, &Message)> = messages.collect();
    let mut heard: Vec<_> = all.iter().filter(|(_, it)| holders.contains(&it.to)).collect();
    // Where messages name their transfer, the others are heartbeats and the like.
    let is_named = |message: &Message| message.txn == Some(FIRST_SCRIPTED_TXN);
    if heard.iter().any(|(_, it)| is_named(it)) {
        heard.retain(|(_, it)| is_named(it));
    }
    let follows_sync = |(at, message): &&&(usize, &Message)| {
        trace[..*at].iter().any(|it| matches!(it, What::Sync { node, .. } if *node == message.to))
    };
    let mut point = Trigger::default();
    point.before = Some(Occasion::Message);
    let Some(&&(at, chosen)) = heard.iter().find(follows_sync).or(heard.last()) else {
        return point;
    };

    point.txn = chosen.txn.filter(|_| is_named(chosen));
    point.kind = Some(chosen.kind.clone()).filter(|kind| kind != "burst");
    // A burst without a class can be told from others only by its turn among all messages.
    let has_kind = |it: &Message| point.kind.as_ref().is_none_or(|kind| *kind == it.kind);
    let is_alike = |it: &Message| has_kind(it) && (!is_named(chosen) || is_named(it));
    let earlier: Vec<_> = all.iter().filter(|(t, it)| *t < at && is_alike(it)).collect();
    // The first of its kind needs no receiver, and so stops a broadcast before anyone has it.
    if !earlier.is_empty() {
        point.to = Some(chosen.to.clone());
        point.nth = Some(earlier.iter().filter(|(_, it)| it.to == chosen.to).count() as u32 + 1);
    }
    point
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is `RECEIVER KIND`, or the name of a node that syncs.
    fn point(steps: &str) -> Trigger {
        let step = |step: &str| match step.split_once(' ') {
            Some((to, kind)) => {
                let (from, to, kind, text) = ("c".into(), to.into(), kind.into(), "x".into());
                What::Message(Message { from, to, kind, txn: None, sent: 0, lost: false, text })
            }
            None => What::Sync { node: step.into(), file: "log".into() },
        };
        find(&steps.split(", ").map(step).collect::<Vec<_>>(), &["p1".into(), "p2".into()])
    }

    #[test]
    fn the_middle_is_the_first_word_to_a_holder_that_has_synced() {
        let framed = point("p1 ask, p1, p2 ask, c yes, p2, c yes, p2 go, p1 go");
        assert_eq!((framed.kind.as_deref(), framed.to, framed.nth), (Some("go"), None, None));
        let raw = point("p1 burst, p2 burst, p1 burst, p1, c burst, p1 burst, p1 burst");
        assert_eq!((raw.kind, raw.to.as_deref(), raw.nth), (None, Some("p1"), Some(3)));
        let mixed = point("p1 burst ask, p1 burst, p1, p1 burst");
        assert_eq!((mixed.kind, mixed.nth), (None, Some(3)));
        let classed = point("p1 burst ask, p1, p1 burst go");
        assert_eq!((classed.kind.as_deref(), classed.nth), (Some("burst go"), None));
    }

    #[test]
    fn with_one_step_for_each_holder_the_middle_is_before_the_last() {
        assert_eq!(point("p1 debit, p1, p2 credit, p2").kind.as_deref(), Some("credit"));
    }
}
