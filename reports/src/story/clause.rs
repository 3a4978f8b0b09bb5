//! Words each step as a clause, and groups like clauses: "p1 and p2 voted yes".

use indoubt_checkers::{Decision, Micros, Vote};

use super::weight::{self, Weight};
use super::{LONG_WAIT, exchange};
use crate::call::Outcome;
use crate::episode::{Action, Episode, Step};
use crate::time::duration;
use crate::words::{clipped, in_words};

/// A message was sent "repeatedly" from this many times on.
const MANY: u64 = 3;
/// A longer id of the system's own is not told.
const MAX_ID_CHARS: usize = 64;

/// What a clause says. Clauses with equal phrases can be grouped.
#[derive(Clone, PartialEq)]
pub(super) enum Phrase {
    /// Follows the names of the nodes that did it: "voted yes".
    Verb(String),
    /// The same of an earlier time, which cannot follow a "then": "had synced nothing".
    Earlier(String),
    Restarted,
    /// A message's label, and what follows its recipients: " repeatedly".
    Sent(String, String),
    /// This message was lost, or was held as the second part says.
    Lost(String),
    Held(String, String),
    /// The requests that were sent, each with the lanes that gave it the usual answer.
    Answered(Vec<(String, Vec<usize>)>),
    /// A whole clause.
    Clause(String),
    /// A whole sentence, which nothing joins.
    Sentence(String),
}

#[derive(Clone)]
pub(super) struct Clause {
    pub t: Micros,
    pub phrase: Phrase,
    /// The lanes of its subject, and of a message's recipients, in order.
    pub who: Vec<usize>,
    pub whom: Vec<usize>,
    pub steps: Vec<usize>,
    pub weight: Weight,
}

impl Clause {
    pub fn text(&self, episode: &Episode) -> String {
        let (who, whom) = (names(&self.who, episode), names(&self.whom, episode));
        match &self.phrase {
            Phrase::Lost(what) => format!("{what} from {who} to {whom} was lost"),
            Phrase::Held(what, how) => format!("{what} from {who} reached {whom} after {how}"),
            Phrase::Answered(requests) => {
                format!("{who} sent {}, and was answered", exchange::listed(requests, episode))
            }
            Phrase::Earlier(verb) => format!("{who} {verb}"),
            Phrase::Clause(text) | Phrase::Sentence(text) => text.clone(),
            _ => format!("{who} {}", self.predicate(episode).unwrap_or_default()),
        }
    }

    /// What follows the subject, in a clause that can share its subject with the next.
    fn predicate(&self, episode: &Episode) -> Option<String> {
        match &self.phrase {
            Phrase::Verb(verb) => Some(verb.clone()),
            Phrase::Restarted => Some("started again".into()),
            Phrase::Sent(what, how) => {
                Some(format!("sent {what} to {}{how}", names(&self.whom, episode)))
            }
            _ => None,
        }
    }

    /// The text without its subject, if that is the subject of `previous` too.
    pub fn after(&self, previous: &Self, episode: &Episode) -> Option<String> {
        let is_same = self.who == previous.who && previous.predicate(episode).is_some();
        self.predicate(episode).filter(|_| is_same)
    }

    /// Whether `later` says the same of another node.
    fn is_like(&self, later: &Self) -> bool {
        self.phrase == later.phrase
            && (self.who == later.who || self.whom == later.whom)
            && later.t.saturating_sub(self.t) < LONG_WAIT
    }

    /// Whether `later` must be told after this.
    fn precedes(&self, later: &Self) -> bool {
        // Who was up, or had been told what, when a node decided is part of the evidence.
        matches!(self.phrase, Phrase::Sentence(_))
            || self.weight.0 == weight::VITAL
            || self.weight.0 == weight::MAJOR
                && later.phrase == Phrase::Restarted
                && self.phrase != later.phrase
            || later.who.iter().any(|lane| self.who.contains(lane) || self.whom.contains(lane))
    }
}

pub(super) fn names(lanes: &[usize], episode: &Episode) -> String {
    in_words(lanes.iter().map(|&lane| &episode.lanes[lane]))
}

/// The clauses of every step before the ending, in order of time.
pub(super) fn all(episode: &Episode) -> Vec<Clause> {
    let weights = weight::of(episode);
    let mut clauses = Vec::new();
    for (index, step) in episode.steps.iter().enumerate() {
        let Some(phrase) = phrase(step, episode) else { continue };
        let (who, steps, weight) = (vec![step.lane], vec![index], weights[index]);
        let mut clause = Clause { t: step.t, phrase, who, whom: Vec::new(), steps, weight };
        if let Action::Message { to, kind, ended, held, lost } = &step.action {
            clause.whom.push(*to);
            let what = match step.other_txn {
                Some(txn) => format!("{txn}'s {kind} message"),
                None => format!("the {kind} message"),
            };
            let fate = match (lost, fault_in_flight(step, episode)) {
                (true, Some(fault)) => Some((fault + 1, Phrase::Lost(what))),
                (false, _) if *held => {
                    let wait = duration(ended.saturating_sub(step.t));
                    let how = format!("being held for {wait}{}", overtaken(step, episode));
                    Some((*ended, Phrase::Held(what, how)))
                }
                _ => None,
            };
            if let Some((t, phrase)) = fate {
                let weight = weight::of_delay_or_loss(episode, index, weight);
                clauses.push(Clause { t, phrase, weight, ..clause.clone() });
            }
        }
        clauses.push(clause);
    }
    clauses.sort_by_key(|clause| clause.t);
    join_losses(&mut clauses, episode);
    exchange::joined(clauses, episode)
}

/// A fault's own sentence names the message that it was aimed at, and so can tell its loss too,
/// unless others were lost with it.
fn join_losses(clauses: &mut Vec<Clause>, episode: &Episode) {
    let step = |clause: &Clause| &episode.steps[clause.steps[0]];
    let is_loss = |clause: &Clause| matches!(clause.phrase, Phrase::Lost(_));
    for at in (1..clauses.len()).rev() {
        if let [fault, loss, later @ ..] = &mut clauses[at - 1..]
            && is_loss(loss)
            && step(loss).is_point_of(step(fault), &episode.lanes)
            && !later.first().is_some_and(is_loss)
            && let Phrase::Sentence(text) = &mut fault.phrase
        {
            *text += "; that message was lost";
            clauses.remove(at);
        }
    }
}

/// Reads like ", behind the later abort", if a message of another kind passed this held one.
fn overtaken(held: &Step, episode: &Episode) -> String {
    let Action::Message { to, kind, ended, .. } = &held.action else { return String::new() };
    let passed = episode.steps.iter().find_map(|later| match &later.action {
        Action::Message { to: end, kind: other, ended: came, lost: false, .. }
            if (later.lane, end, later.other_txn) == (held.lane, to, held.other_txn)
                && other != kind
                && !later.facts.only_mentions
                && later.facts.request.is_none()
                && !later.facts.is_opaque
                && later.t > held.t
                && came < ended =>
        {
            Some(other)
        }
        _ => None,
    });
    passed.map(|other| format!(", behind the later {other}")).unwrap_or_default()
}

/// The time of a fault that fell while a message was on its way. A message that is lost in a crash
/// is recorded just before the crash is.
fn fault_in_flight(step: &Step, episode: &Episode) -> Option<Micros> {
    let Action::Message { ended, .. } = step.action else { return None };
    let in_flight = step.t..ended.saturating_add(weight::SAME_MOMENT);
    episode.steps.iter().find(|it| it.is_fault() && in_flight.contains(&it.t)).map(|fault| fault.t)
}

fn phrase(step: &Step, episode: &Episode) -> Option<Phrase> {
    let has_rivals = episode.steps.iter().any(|step| step.other_txn.is_some());
    let txn = step.other_txn.or(episode.txn).filter(|_| has_rivals);
    let on = txn.map(|txn| format!(" on {txn}")).unwrap_or_default();
    let cause = (!step.detail.is_empty()).then(|| format!(" ({})", clipped(&step.detail)));
    let cause = cause.unwrap_or_default();
    let actor = &episode.lanes[step.lane];
    Some(match &step.action {
        Action::Invoke { .. } if step.other_txn.is_some() => {
            Phrase::Clause(format!("{actor} began {}", step.detail))
        }
        Action::Invoke { .. } => {
            let id = episode.own_id.as_deref().filter(|id| id.len() <= MAX_ID_CHARS);
            let id = id.map(|id| format!(", which the system calls {id}")).unwrap_or_default();
            let caveat = "; some of its messages cannot be told from others', and are left out";
            let caveat = if episode.is_crowded { caveat } else { "" };
            Phrase::Sentence(format!("{actor} began {}{id}{caveat}", step.detail))
        }
        Action::Reply { outcome, result } => {
            let it = txn.map_or("it".into(), |txn| txn.to_string());
            let of = txn.map(|txn| format!(" of {txn}")).unwrap_or_default();
            Phrase::Clause(match (outcome, result) {
                (Outcome::Ok, None) => format!("{actor} was told that {it} committed"),
                (Outcome::Ok, Some(result)) => format!("{actor}'s read saw {result}"),
                (Outcome::Fail, _) => format!("{actor} reported that {it} failed{cause}"),
                (Outcome::Info, _) => format!("{actor} did not learn the outcome{of}"),
            })
        }
        Action::Message { held, lost, .. } => {
            let again = if step.facts.is_retry { " again" } else { "" };
            let often = if step.times() >= MANY { " repeatedly" } else { again };
            let of = step.other_txn.map(|txn| format!(" for {txn}")).unwrap_or_default();
            let fate = match (lost, held) {
                _ if fault_in_flight(step, episode).is_some() => "",
                (true, _) => " (lost)",
                (_, true) => " (held)",
                _ => "",
            };
            let remark = exchange::remark(step);
            Phrase::Sent(step.label(&episode.lanes) + &of, format!("{often}{fate}{remark}"))
        }
        Action::Missing { to, kind, was_tried } => {
            let sent = if *was_tried { "sent no further" } else { "never sent" };
            Phrase::Clause(format!("{actor} {sent} {kind} to {}", episode.lanes[*to]))
        }
        Action::Neglected => Phrase::Earlier("got no request about it after the fault".into()),
        Action::Unsynced { since } => {
            Phrase::Earlier(format!("had synced nothing since getting {since}"))
        }
        Action::Sync { file } if step.facts.is_unprompted => {
            Phrase::Verb(format!("synced {file} unprompted"))
        }
        Action::Sync { file } if step.deviates() => {
            Phrase::Verb(format!("synced {file}, which other operations do not"))
        }
        Action::Sync { file } => Phrase::Verb(format!("synced {file}")),
        Action::Vote(Vote::Yes) => Phrase::Verb(format!("voted yes{on}")),
        Action::Vote(Vote::No) => Phrase::Verb(format!("voted no{on}")),
        Action::Decide(Decision::Commit) => Phrase::Verb(format!("decided commit{on}")),
        Action::Decide(Decision::Abort) => Phrase::Verb(format!("decided abort{on}")),
        Action::State(state) => Phrase::Verb(format!("became {state}")),
        Action::Fault { impact, .. } => {
            Phrase::Sentence(impact.brief.as_ref().unwrap_or(&step.detail).clone())
        }
        // The violation's own sentence tells of a stop that is part of it.
        Action::Stopped if !step.in_violation => Phrase::Verb(format!("stopped{cause}")),
        Action::Restarted => Phrase::Restarted,
        Action::Stopped | Action::Final(_) | Action::Omitted(_) => return None,
    })
}

/// Joins each clause to an earlier like one, unless something between them comes first.
pub(super) fn grouped(clauses: Vec<Clause>) -> Vec<Clause> {
    let mut groups: Vec<Clause> = Vec::new();
    for clause in clauses {
        let nearest =
            groups.iter_mut().rfind(|group| group.is_like(&clause) || group.precedes(&clause));
        let Some(group) = nearest
            .filter(|group| group.is_like(&clause) && !matches!(group.phrase, Phrase::Sentence(_)))
        else {
            groups.push(clause);
            continue;
        };
        for (all, more) in [(&mut group.who, clause.who), (&mut group.whom, clause.whom)] {
            all.extend(more);
            all.sort_unstable();
            all.dedup();
        }
        group.steps.extend(clause.steps);
        group.weight = group.weight.max(clause.weight);
    }
    groups
}
