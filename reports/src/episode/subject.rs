//! Chooses what an episode is about: the violation, its transaction, and that transaction's rivals.

use std::collections::BTreeMap;

use indoubt_checkers::{Cause, Findings, Property, Txn, Verdict, Violation};
use itertools::Itertools;

use super::faults::{Fault, is_held};
use super::scope::Scope;
use super::tied::Tied;
use crate::bank::operation;
use crate::call::{Call, Outcome};

/// The most other transactions shown.
const MAX_RIVALS: usize = 3;

/// The violation that the report explains.
pub(crate) fn explained_violation(findings: &Findings) -> Option<&Violation> {
    // The violations of a run that did not fail, if it lists any, are not explained.
    let all = Some(&findings.violations).filter(|_| findings.verdict == Verdict::Fail)?;
    let Some(first) = all.iter().find(|v| v.txn.is_some()) else { return all.first() };
    // A transfer that seems to be missing may have been overwritten, which explains more.
    let overwritten = |v: &&Violation| {
        (first.property, v.property, v.txn) == (Property::Durability, Property::Ledger, first.txn)
    };
    let first = all.iter().find(overwritten).unwrap_or(first);
    // A final balance may fit the loss of many transfers, whereas the order of writes shows which.
    let is_lost = |it: &Violation| matches!(it.cause(), Some(Cause::LostUpdate { .. }));
    let is_surer = |it: &&Violation| it.property == Property::Isolation && is_lost(it);
    let surer = all.iter().filter(is_surer).filter(|_| is_lost(first)).collect_vec();
    let is_confirmed = surer.iter().any(|it| it.txn == first.txn);
    Some(surer.first().filter(|_| !is_confirmed).map_or(first, |it| it))
}

/// A violation may name no transaction. If faults met just one write, the story is of that.
pub(super) fn only_one_hit<'a, 'b>(
    calls: &'b BTreeMap<Txn, Call<'a>>,
    faults: &[Fault],
) -> Option<&'b Call<'a>> {
    let is_hit = |call: &&Call| faults.iter().any(|fault| fault.overlaps(call.began, call.ended));
    calls.values().filter(|call| call.writes()).filter(is_hit).exactly_one().ok()
}

/// Makes a rival of an operation that had ended, if a fault held a message of it until it
/// reached one of the call's nodes in the middle of the call.
pub(super) fn add_latecomer<'a>(scope: &mut Scope<'a>, call: Call<'a>, faults: &[Fault]) {
    let is_late = |it: &Tied| {
        (call.began..call.ended).contains(&it.ended)
            && !it.message.lost
            && scope.nodes.contains(&it.message.to)
            && is_held(faults, it)
    };
    let owners = scope.messages().filter(is_late).flat_map(|it| &it.tie.txns);
    let latecomer = owners.filter_map(|txn| scope.calls.get(txn)).find(|it| it.ended < call.began);
    let is_new = |it: &Call| scope.rivals.iter().all(|rival| rival.txn != it.txn);
    scope.rivals.extend(latecomer.copied().filter(is_new));
}

/// The other transactions that the violation involves: those of its cycle, or concurrent ones.
pub(super) fn rivals_of<'a>(scope: &Scope<'a>, call: Call<'a>) -> Vec<Call<'a>> {
    let Some(violation) = scope.violation else { return Vec::new() };
    let rank = |other: &Call| {
        if let Some(cycle) = &violation.cycle {
            return cycle.iter().any(|edge| edge.from == other.txn).then_some(0);
        }
        let failed = matches!(other.reply, Some((Outcome::Fail, _)));
        operation::rank_as_rival(other.op, &call, violation, scope.header)
            .filter(|_| !failed && other.began <= scope.span.1 && other.ended >= call.began)
    };
    let others = scope.calls.values().filter(|other| other.txn != call.txn);
    let ranked = others.filter_map(|other| Some((rank(other)?, *other)));
    ranked.sorted_by_key(|(rank, _)| *rank).take(MAX_RIVALS).map(|(_, rival)| rival).collect()
}
