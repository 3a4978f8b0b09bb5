//! Words each step as a clause, and groups like clauses: "p1 and p2 voted yes".

use indoubt_checkers::{Decision, Micros, Name, Vote};

use super::LONG_WAIT;
use super::weight::{self, Weight};
use crate::call::Outcome;
use crate::episode::{Action, Episode, Step, message_label};
use crate::time::duration;
use crate::words::in_words;

/// An error is cut to this many characters.
const MAX_ERROR_CHARS: usize = 90;
/// A message was sent "repeatedly" from this many times on.
const MANY: u64 = 3;
/// The most requests named in one clause.
const MAX_REQUESTS: usize = 4;

/// What a clause says. Clauses with equal phrases can be grouped.
#[derive(Clone, PartialEq)]
pub(super) enum Phrase {
    /// Follows the names of the nodes that did it: "voted yes".
    Verb(String),
    Restarted,
    /// A message's label, and what follows its recipients: " repeatedly".
    Sent(String, String),
    /// A message of this kind was lost, or held for this long.
    Lost(Name),
    Held(Name, String),
    /// The requests that were sent, each of which was answered.
    Answered(Vec<String>),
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
    who: Vec<usize>,
    whom: Vec<usize>,
    pub steps: Vec<usize>,
    pub weight: Weight,
}

impl Clause {
    pub fn text(&self, episode: &Episode) -> String {
        let (who, whom) = (names(&self.who, episode), names(&self.whom, episode));
        match &self.phrase {
            Phrase::Lost(kind) => format!("the {kind} message from {who} to {whom} was lost"),
            Phrase::Held(kind, wait) => {
                format!("the {kind} message from {who} reached {whom} after being held for {wait}")
            }
            Phrase::Answered(kinds) => {
                format!("{who} sent {} to {whom}, and was answered", in_words(kinds))
            }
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

fn names(lanes: &[usize], episode: &Episode) -> String {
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
            let fate = match (lost, fault_in_flight(step, episode)) {
                (true, Some(fault)) => Some((fault + 1, Phrase::Lost(kind.clone()))),
                (false, _) if *held => {
                    let wait = duration(ended.saturating_sub(step.t));
                    Some((*ended, Phrase::Held(kind.clone(), wait)))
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
    answered(clauses, episode)
}

/// Joins a request and its plain answer, which framings name "KIND ok", and then runs of those.
fn answered(clauses: Vec<Clause>, episode: &Episode) -> Vec<Clause> {
    let plain = |clause: &Clause| match &episode.steps[clause.steps[0]] {
        Step {
            action: Action::Message { kind, held: false, lost: false, .. },
            repeats: None,
            ..
        } => Some(kind),
        _ => None,
    };
    let mut told: Vec<Clause> = Vec::new();
    let is_ignored_sync = |clause: &Clause| {
        let is_sync = matches!(episode.steps[clause.steps[0]].action, Action::Sync { .. });
        is_sync && clause.weight.0 == weight::IGNORED
    };
    let mut clauses = clauses.into_iter().filter(|clause| !is_ignored_sync(clause)).peekable();
    while let Some(mut clause) = clauses.next() {
        let kind = plain(&clause);
        let reply = clauses.next_if(|reply| {
            kind.zip(plain(reply))
                .is_some_and(|(kind, back)| back.strip_suffix(" ok") == Some(kind.as_str()))
                && (&reply.who, &reply.whom) == (&clause.whom, &clause.who)
                && reply.t - clause.t < LONG_WAIT
        });
        let Some((kind, reply)) = kind.zip(reply) else {
            told.push(clause);
            continue;
        };
        clause.steps.extend(reply.steps);
        clause.weight = clause.weight.max(reply.weight);
        match told.last_mut() {
            Some(Clause { phrase: Phrase::Answered(kinds), t, who, whom, steps, weight })
                if *who == clause.who
                    && *whom == clause.whom
                    && clause.t - *t < LONG_WAIT
                    && kinds.len() < MAX_REQUESTS =>
            {
                kinds.push(kind.to_string());
                kinds.dedup();
                steps.extend(clause.steps);
                *weight = clause.weight.max(*weight);
            }
            _ => told.push(Clause { phrase: Phrase::Answered(vec![kind.to_string()]), ..clause }),
        }
    }
    told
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
    let client = &episode.lanes[step.lane];
    Some(match &step.action {
        Action::Invoke { .. } if step.other_txn.is_some() => {
            Phrase::Clause(format!("{client} began {}", step.detail))
        }
        Action::Invoke { .. } => {
            let caveat = "; messages that name no transaction may be those of others";
            let caveat = if episode.may_show_others { caveat } else { "" };
            Phrase::Sentence(format!("{client} began {}{caveat}", step.detail))
        }
        Action::Reply { outcome, result } => {
            let it = txn.map_or("it".into(), |txn| txn.to_string());
            let of = txn.map(|txn| format!(" of {txn}")).unwrap_or_default();
            Phrase::Clause(match (outcome, result) {
                (Outcome::Ok, None) => format!("{client} was told that {it} committed"),
                (Outcome::Ok, Some(result)) => format!("{client}'s read saw {result}"),
                (Outcome::Fail, _) => format!("{client} reported that {it} failed{cause}"),
                (Outcome::Info, _) => format!("{client} did not learn the outcome{of}"),
            })
        }
        Action::Message { kind, held, lost, .. } => {
            let often = if step.times() >= MANY { " repeatedly" } else { "" };
            let fate = match (lost, held) {
                _ if fault_in_flight(step, episode).is_some() => "",
                (true, _) => " (lost)",
                (_, true) => " (held)",
                _ => "",
            };
            let label = message_label(kind, &step.detail, &episode.lanes);
            Phrase::Sent(label, format!("{often}{fate}"))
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

fn clipped(text: &str) -> String {
    let line = text.lines().next().unwrap_or_default();
    match line.char_indices().nth(MAX_ERROR_CHARS) {
        Some((end, _)) => format!("{}...", &line[..end]),
        None => line.into(),
    }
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
