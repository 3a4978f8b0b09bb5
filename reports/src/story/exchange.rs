//! Joins a request with its answer. Exchanges that went as usual are then told in one breath, which
//! leaves the room to those that did not.

use itertools::Itertools;

use super::clause::{Clause, Phrase, names};
use super::{LONG_WAIT, weight};
use crate::episode::{Action, Episode, Likeness, Step};
use crate::words::in_words;

/// The most kinds of request named in one clause.
const MAX_REQUESTS: usize = 6;

pub(super) fn joined(mut clauses: Vec<Clause>, episode: &Episode) -> Vec<Clause> {
    let mut told: Vec<Clause> = Vec::new();
    clauses.reverse();
    while let Some(mut clause) = clauses.pop() {
        let request = &episode.steps[clause.steps[0]];
        if let Some(place) = answer(&clause, &clauses, episode) {
            let reply = clauses.remove(place);
            clause.weight = clause.weight.max(reply.weight);
            clause.steps.extend(&reply.steps);
            clause.phrase = phrase(&clause, request, &episode.steps[reply.steps[0]], episode);
        }
        if matches!(clause.phrase, Phrase::Answered(_)) && clause.weight.0 > weight::IGNORED {
            // A run of them says much in little room.
            clause.weight.0 = clause.weight.0.max(weight::INDIRECT_CAUSE);
        }
        let last = told.iter_mut().rfind(|earlier| earlier.weight.0 > weight::IGNORED);
        if !last.is_some_and(|last| extends(last, &clause)) {
            told.push(clause);
        }
    }
    told
}

/// The place among the `later` clauses, which are in reverse order, of a prompt answer.
fn answer(request: &Clause, later: &[Clause], episode: &Episode) -> Option<usize> {
    let delivered = |clause: &Clause| {
        let step = &episode.steps[clause.steps[0]];
        matches!(step.action, Action::Message { held: false, lost: false, .. }).then_some(step)
    };
    let asked = delivered(request)?;
    let place = later.iter().rposition(|it| delivered(it).is_some_and(|it| it.answers(asked)))?;
    // Not across a fault, the arrival of a held message, or something that the receiver did.
    let intervenes = |clause: &Clause| {
        let step = &episode.steps[clause.steps[0]];
        let is_message = matches!(step.action, Action::Message { .. });
        let touches = step.is_fault() || request.whom.contains(&step.lane);
        clause.weight.0 > weight::IGNORED
            && (matches!(clause.phrase, Phrase::Held(..)) || !is_message && touches)
    };
    let is_prompt = later[place].t - request.t < LONG_WAIT;
    (is_prompt && !later[place + 1..].iter().any(intervenes)).then_some(place)
}

fn phrase(clause: &Clause, request: &Step, reply: &Step, episode: &Episode) -> Phrase {
    let (Action::Message { kind, .. }, Action::Message { kind: back, .. }, Phrase::Sent(what, how)) =
        (&request.action, &reply.action, &clause.phrase)
    else {
        return clause.phrase.clone();
    };
    let is_plain = |step: &Step| {
        !step.deviates()
            && step.repeats.is_none()
            && (step.other_txn.is_none() || step.facts.is_direct)
    };
    let says_ok = back.strip_suffix(" ok") == Some(kind.as_str());
    let answer = match () {
        () if reply.facts.only_mentions => "whose answer listed its id".into(),
        () if is_plain(request)
            && is_plain(reply)
            && (says_ok || reply.facts.likeness == Likeness::Usual) =>
        {
            return Phrase::Answered(vec![(request.label(&episode.lanes), clause.whom.clone())]);
        }
        // A framing's name for a reply repeats the request's.
        () => {
            let label = reply.label(&episode.lanes);
            let label = label.trim_end_matches('?');
            let brief = label.strip_prefix(kind.as_str()).and_then(|rest| rest.strip_prefix(' '));
            format!("which answered {}{}", brief.unwrap_or(label), remark(reply))
        }
    };
    Phrase::Sent(what.clone(), format!("{how}, {answer}"))
}

/// What to add to the mention of a reply.
pub(super) fn remark(reply: &Step) -> String {
    match &reply.facts.skipped_syncs[..] {
        [] if reply.facts.only_mentions && reply.facts.request.is_some() => ", with its id".into(),
        [] => String::new(),
        files => format!(" without the usual sync of {}", in_words(files)),
    }
}

/// Adds `next` to `run`, if both are usual exchanges of one sender.
fn extends(run: &mut Clause, next: &Clause) -> bool {
    let (Phrase::Answered(requests), Phrase::Answered(more)) = (&mut run.phrase, &next.phrase)
    else {
        return false;
    };
    let (kind, whom) = &more[0];
    let known = requests.iter().position(|(earlier, _)| earlier == kind);
    let has_room = known.is_some() || requests.len() < MAX_REQUESTS;
    if run.who != next.who
        || next.t - run.t >= LONG_WAIT
        || !has_room
        || next.weight.0 == weight::IGNORED
    {
        return false;
    }
    match known {
        Some(known) => requests[known].1.extend(whom),
        None => requests.push(more[0].clone()),
    }
    run.whom.extend(&next.whom);
    run.steps.extend(&next.steps);
    run.weight = run.weight.max(next.weight);
    true
}

/// Reads like "UPDATE and PREPARE to p1 and p2, then COMMIT to p1".
pub(super) fn listed(requests: &[(String, Vec<usize>)], episode: &Episode) -> String {
    let receivers = |lanes: &[usize]| lanes.iter().copied().sorted().dedup().collect_vec();
    let runs = requests.iter().chunk_by(|(_, lanes)| receivers(lanes));
    let each = runs.into_iter().map(|(lanes, run)| {
        format!("{} to {}", in_words(run.map(|(kind, _)| kind)), names(&lanes, episode))
    });
    each.collect_vec().join(", then ")
}
