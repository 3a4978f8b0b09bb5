//! Picks an episode's messages: those of its transaction, background work that names it, and those
//! of other transactions that a fault moved into its way. It knows no kind of message by name.

use std::collections::{HashMap, HashSet};

use indoubt_checkers::{Name, Role, Txn};
use itertools::Itertools;

use super::faults::is_held;
use super::label::message_label;
use super::scope::Scope;
use super::tied::Tied;
use super::usual::Usual;
use super::{Action, Episode, Facts, Likeness, Step};

/// Of a transaction with more messages than this, only the first and the last are looked at.
pub(super) const MAX_MESSAGES: usize = 2000;

pub(super) fn add(scope: &Scope, usual: &Usual, episode: &mut Episode) {
    let Some(call) = scope.call else { return };
    let shown = scope.violation.map_or(scope.span.1, |violation| violation.t);
    let is_own = |it: &Tied| it.tie.txns.contains(&call.txn);
    let traced: HashSet<_> = scope.messages().filter(is_own).map(|it| it.ends()).collect();
    let client = scope.process(call);
    let takes_part = |end: &Name| *end == client || scope.nodes.contains(end);
    // What is unsure is shown only for want of anything better.
    let may_be_own = |it: &Tied| {
        it.tie.unsure.contains(&call.txn)
            && !traced.contains(&it.ends())
            && it.ends().into_iter().all(takes_part)
    };
    let names_it = |it: &Tied| it.mentions(call.txn) && it.message.sent <= shown;
    let own = scope.messages().filter(|it| is_own(it) || may_be_own(it) || names_it(it));
    let mut own = own.sorted_by_key(|it| it.message.sent).collect_vec();
    if own.len() > MAX_MESSAGES {
        own.drain(MAX_MESSAGES / 2..own.len() - MAX_MESSAGES / 2);
    }
    // If they repeat, they are those of several transactions, and would read as one that never was.
    let is_guess = |it: &Tied| !is_own(it) && may_be_own(it);
    let guesses = own.iter().filter(|it| is_guess(it) && it.tie.request.is_none());
    episode.is_crowded = !guesses.map(|it| (it.ends(), &it.message.kind)).all_unique();
    own.retain(|it| {
        !episode.is_crowded || !is_guess(it) || it.message.lost || is_held(&scope.faults, it)
    });
    let mut tries = Tries::default();
    for tied in &own {
        let mut step = step(scope, tied, call.txn, episode);
        step.facts.is_unsure = is_guess(tied);
        step.facts.only_mentions = !is_own(tied) && names_it(tied);
        step.facts.is_retry = tries.is_retry(scope, tied, call.txn);
        step.facts.likeness = usual.likeness(scope, tied, call.txn);
        if scope.may_lack_it(&tied.message.from) && !tied.is_error {
            step.facts.skipped_syncs = usual.skipped_syncs(scope, tied);
        }
        let is_odd = |txn: &Txn| usual.likeness(scope, tied, *txn) == Likeness::Unusual;
        let odd =
            tied.tie.parts.iter().map(|(txn, _)| *txn).find(|txn| *txn != call.txn && is_odd(txn));
        let odd = odd.filter(|_| {
            step.facts.likeness == Likeness::Usual && scope.may_lack_it(&tied.message.to)
        });
        step.facts.batched_with = odd.map(|txn| (txn, tied.text_about(txn).into()));
        episode.steps.push(step);
    }
    for rival in &scope.rivals {
        let mut tries = Tries::default();
        for tied in
            of_rival(scope, rival.txn).iter().filter(|it| !is_own(it) && it.message.sent <= shown)
        {
            let mut step = step(scope, tied, rival.txn, episode);
            step.facts.is_retry = tries.is_retry(scope, tied, rival.txn);
            episode.steps.push(Step { other_txn: Some(rival.txn), ..step });
        }
    }
}

fn step(scope: &Scope, tied: &Tied, txn: Txn, episode: &mut Episode) -> Step {
    let Tied { message, ended, .. } = *tied;
    let (from, to) = (episode.lane(&message.from), episode.lane(&message.to));
    let (kind, held, lost) = (message.kind.clone(), is_held(&scope.faults, tied), message.lost);
    let action = Action::Message { to, kind, ended, held, lost };
    let facts = Facts {
        entry: Some(tied.entry),
        request: tied.tie.request,
        is_error: tied.is_error,
        is_opaque: tied.is_opaque,
        own_part: (!tied.tie.parts.is_empty()).then(|| tied.text_about(txn).into()),
        is_direct: is_direct(scope, tied),
        ..Facts::default()
    };
    Step { facts, ..Step::new(message.sent, from, action, &message.text) }
}

fn is_direct(scope: &Scope, tied: &Tied) -> bool {
    let roles = tied.ends().map(|end| scope.role(end));
    roles.contains(&None) && roles.contains(&Some(Role::Participant))
}

/// For each link and label, the last request, and whether it was refused or its answer was hit.
#[derive(Default)]
struct Tries<'a>(HashMap<([&'a Name; 2], String), (Tied<'a>, bool)>);

impl<'a> Tries<'a> {
    /// Takes each message in turn. A request is a retry if the last like it came to nothing, or its
    /// sender has crashed since.
    fn is_retry(&mut self, scope: &Scope<'a>, tied: &Tied<'a>, txn: Txn) -> bool {
        let key = |it: &Tied<'a>| {
            (it.ends(), message_label(&it.message.kind, it.text_about(txn), &[], true))
        };
        let is_hit = |it: &Tied| it.message.lost || it.is_error || is_held(&scope.faults, it);
        if let Some(request) = tied.tie.request.and_then(|request| scope.message(request)) {
            self.0.entry(key(&request)).and_modify(|(_, has_failed)| *has_failed = is_hit(tied));
            return false;
        }
        let Some((last, has_failed)) = self.0.insert(key(tied), (*tied, false)) else {
            return false;
        };
        let has_crashed = scope.faults.iter().any(|fault| {
            let is_between = (last.message.sent..tied.message.sent).contains(&fault.t);
            fault.crashes() && is_between && fault.nodes.contains(&tied.message.from)
        });
        // Messages that carry no id may be alike in kind only.
        tied.tie.is_by_id && (has_failed || is_hit(&last) || has_crashed)
    }
}

/// Of another transaction: the messages that a fault hit, the others of their kind from the same
/// sender, and what its client sent straight to a participant. Beside a read, or other rivals, only
/// the last of that.
fn of_rival<'a>(scope: &'a Scope, txn: Txn) -> Vec<Tied<'a>> {
    let all = scope.messages().filter(|it| it.tie.txns.contains(&txn)).collect_vec();
    let hit = all.iter().filter(|it| it.message.lost || is_held(&scope.faults, it));
    let hit: HashSet<_> = hit.map(|it| (&it.message.from, &it.message.kind)).collect();
    let is_request = |it: &&Tied| is_direct(scope, it) && scope.is_node(&it.message.to);
    let last = all.iter().rfind(is_request).map(|it| it.entry);
    let contends = scope.write().is_some() && scope.rivals.len() == 1;
    let is_shown = |it: &&Tied| {
        hit.contains(&(&it.message.from, &it.message.kind))
            || Some(it.entry) == last
            || contends && is_direct(scope, it)
    };
    all.iter().filter(is_shown).copied().sorted_by_key(|it| it.message.sent).collect()
}
