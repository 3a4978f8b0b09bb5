//! Picks an episode's messages: those of its transaction, background work that names it, and those
//! of other transactions that a fault moved into its way. It knows no kind of message by name.

use std::collections::HashSet;

use indoubt_checkers::{Name, Role, Txn};
use itertools::Itertools;

use super::faults::is_held;
use super::scope::{Scope, Tied};
use super::usual::Usual;
use super::{Action, Episode, Facts, Step};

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
    let own = own.sorted_by_key(|it| it.message.sent).collect_vec();
    for (index, tied) in own.iter().enumerate() {
        let mut step = step(scope, tied, episode);
        step.facts.is_unsure = !is_own(tied) && may_be_own(tied);
        step.facts.only_mentions = !is_own(tied) && names_it(tied);
        step.facts.is_retry = is_retry(scope, tied, &own[..index]);
        step.facts.likeness = usual.likeness(scope, tied.message);
        if scope.blames(&tied.message.from) && !tied.is_error {
            step.facts.skipped_syncs = usual.skipped_syncs(scope, tied);
        }
        episode.steps.push(step);
    }
    for rival in &scope.rivals {
        let theirs = of_rival(scope, rival.txn);
        for (index, tied) in theirs.iter().enumerate() {
            if !is_own(tied) && tied.message.sent <= shown {
                let mut step = step(scope, tied, episode);
                step.facts.is_retry = is_retry(scope, tied, &theirs[..index]);
                episode.steps.push(Step { other_txn: Some(rival.txn), ..step });
            }
        }
    }
}

fn step(scope: &Scope, tied: &Tied, episode: &mut Episode) -> Step {
    let Tied { message, ended, .. } = *tied;
    let (from, to) = (episode.lane(&message.from), episode.lane(&message.to));
    let (kind, held, lost) = (message.kind.clone(), is_held(&scope.faults, tied), message.lost);
    let action = Action::Message { to, kind, ended, held, lost };
    let facts = Facts {
        entry: Some(tied.entry),
        request: tied.tie.request,
        is_error: tied.is_error,
        is_opaque: tied.is_opaque,
        is_direct: is_direct(scope, tied),
        ..Facts::default()
    };
    Step { facts, ..Step::new(message.sent, from, action, &message.text) }
}

fn is_direct(scope: &Scope, tied: &Tied) -> bool {
    let roles = tied.ends().map(|end| scope.role(end));
    roles.contains(&None) && roles.contains(&Some(Role::Participant))
}

/// Whether the last request like it came to nothing: it was lost, held or refused.
fn is_retry(scope: &Scope, tied: &Tied, earlier: &[Tied]) -> bool {
    let is_like = |it: &&Tied| {
        it.message.to == tied.message.to
            && it.message.from == tied.message.from
            && it.message.kind == tied.message.kind
    };
    let Some(last) = earlier.iter().rfind(is_like).filter(|_| tied.tie.request.is_none()) else {
        return false;
    };
    let came_to_nothing = |it: &Tied| {
        it.message.lost || it.is_error || is_held(&scope.faults, it) && it.ended > tied.message.sent
    };
    let reply = earlier.iter().find(|reply| reply.tie.request == Some(last.entry));
    // Messages that carry no id may be alike in kind only.
    tied.tie.is_by_id && (came_to_nothing(last) || reply.is_some_and(came_to_nothing))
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
