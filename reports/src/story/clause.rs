//! Words each step as a clause, and groups like clauses: "p1 and p2 voted yes".

use indoubt_checkers::{Decision, Micros, Vote};

use super::LONG_WAIT;
use super::weight::{self, Weight};
use crate::episode::{Action, Episode, Step, in_words, message_label};
use crate::time::duration;

/// A list of what a crash lost is cut after its first item if it is longer than this.
const MAX_LOSS_CHARS: usize = 120;
/// An error is cut to this many characters.
const MAX_ERROR_CHARS: usize = 90;
/// A message was sent "repeatedly" from this many times on.
const MANY: u64 = 3;
/// The most requests named in one clause.
const MAX_REQUESTS: usize = 4;
const RESTARTED: &str = "started again";

#[derive(Clone, PartialEq)]
pub(super) enum Phrase {
    /// Follows the nodes that did it: "voted yes".
    Verb(String),
    /// Stands before, between and after the senders and the recipients.
    Between(String, String, String),
    /// The requests that were sent, each of which was answered.
    Answered(Vec<String>),
    /// Is a clause as it stands.
    Clause(String),
    /// Is a sentence as it stands.
    Sentence(String),
}

#[derive(Clone)]
pub(super) struct Clause {
    pub t: Micros,
    pub phrase: Phrase,
    who: Vec<usize>,
    whom: Vec<usize>,
    pub steps: Vec<usize>,
    pub weight: Weight,
}

impl Clause {
    pub fn text(&self, episode: &Episode) -> String {
        let names = |lanes: &[usize]| {
            let mut lanes = lanes.to_vec();
            lanes.sort_unstable();
            in_words(&lanes.iter().map(|&lane| &episode.lanes[lane]).collect::<Vec<_>>())
        };
        let (who, whom) = (names(&self.who), names(&self.whom));
        match &self.phrase {
            Phrase::Verb(phrase) => format!("{who} {phrase}"),
            Phrase::Between(before, between, after) => {
                format!("{before}{who}{between}{whom}{after}")
            }
            Phrase::Answered(kinds) => {
                format!("{who} sent {} to {whom}, and was answered", in_words(kinds))
            }
            Phrase::Clause(text) | Phrase::Sentence(text) => text.clone(),
        }
    }

    /// The text without its subject, if that is the subject of `previous` too.
    pub fn after(&self, previous: &Self, episode: &Episode) -> Option<String> {
        let is_active = |clause: &Self| match &clause.phrase {
            Phrase::Verb(_) => true,
            Phrase::Between(before, ..) => before.is_empty(),
            _ => false,
        };
        let subject =
            Self { phrase: Phrase::Verb(String::new()), ..previous.clone() }.text(episode);
        let is_same = is_active(self) && is_active(previous) && self.who == previous.who;
        self.text(episode).strip_prefix(&subject).filter(|_| is_same).map(String::from)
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
                && later.phrase == Phrase::Verb(RESTARTED.into())
                && self.phrase != later.phrase
            || later.who.iter().any(|lane| self.who.contains(lane) || self.whom.contains(lane))
    }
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
            let told = |between: &str, after| {
                Phrase::Between(format!("the {kind} message from "), between.into(), after)
            };
            let fate = match (lost, fault_in_flight(step, episode)) {
                (true, Some(fault)) => Some((fault + 1, told(" to ", " was lost".into()))),
                (false, _) if *held => {
                    let wait = duration(ended.saturating_sub(step.t));
                    Some((*ended, told(" reached ", format!(" after being held for {wait}"))))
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

/// Tells a request and the plain "ok" that comes next as one, and a run of those as one too.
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
    let mut clauses = clauses
        .into_iter()
        .filter(|clause| {
            clause.weight.0 > weight::IGNORED
                || !matches!(episode.steps[clause.steps[0]].action, Action::Sync { .. })
        })
        .peekable();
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

/// The time of a fault that fell while a message was on its way. A message that a crash swallows
/// is recorded just before the crash is.
fn fault_in_flight(step: &Step, episode: &Episode) -> Option<Micros> {
    let Action::Message { ended, .. } = step.action else { return None };
    let faults = episode.steps.iter().filter(|step| matches!(step.action, Action::Fault { .. }));
    faults
        .map(|fault| fault.t)
        .find(|t| (step.t..ended.saturating_add(weight::SAME_MOMENT)).contains(t))
}

fn phrase(step: &Step, episode: &Episode) -> Option<Phrase> {
    let has_rivals = episode.steps.iter().any(|step| step.other_txn.is_some());
    let txn = step.other_txn.or(episode.txn).filter(|_| has_rivals);
    let on = txn.map(|txn| format!(" on {txn}")).unwrap_or_default();
    let client = &episode.lanes[step.lane];
    Some(match &step.action {
        Action::Invoke { .. } if step.other_txn.is_none() && episode.may_show_others => {
            Phrase::Sentence(format!(
                "{client} began {}; messages that name no transaction may be those of others",
                step.detail
            ))
        }
        Action::Invoke { .. } if step.other_txn.is_none() => {
            Phrase::Sentence(format!("{client} began {}", step.detail))
        }
        Action::Invoke { .. } => Phrase::Clause(format!("{client} began {}", step.detail)),
        Action::Reply { outcome } => {
            let it = txn.map_or("it".into(), |txn| txn.to_string());
            let cause = if step.detail.is_empty() {
                String::new()
            } else {
                format!(" ({})", clipped(&step.detail))
            };
            Phrase::Clause(match *outcome {
                "ok" if step.detail.is_empty() => format!("{client} was told that {it} committed"),
                "ok" => format!("{client}'s read saw {}", step.detail.split(" (").next()?),
                "fail" => format!("{client} reported that {it} failed{cause}"),
                _ => format!("{client} did not learn the outcome{}", on.replacen("on", "of", 1)),
            })
        }
        Action::Message { kind, held, lost, .. } => {
            let often = step.repeats.is_some_and(|(count, _)| count >= MANY);
            let often = if often { " repeatedly" } else { "" };
            let fate = match (lost, held) {
                _ if fault_in_flight(step, episode).is_some() => "",
                (true, _) => " (lost)",
                (_, true) => " (held)",
                _ => "",
            };
            let message_label = message_label(kind, &step.detail, &episode.lanes);
            Phrase::Between(
                String::new(),
                format!(" sent {message_label} to "),
                format!("{often}{fate}"),
            )
        }
        Action::Sync { file } => Phrase::Verb(format!("synced {file}")),
        Action::Vote(Vote::Yes) => Phrase::Verb(format!("voted yes{on}")),
        Action::Vote(Vote::No) => Phrase::Verb(format!("voted no{on}")),
        Action::Decide(Decision::Commit) => Phrase::Verb(format!("decided commit{on}")),
        Action::Decide(Decision::Abort) => Phrase::Verb(format!("decided abort{on}")),
        Action::State(state) => Phrase::Verb(format!("became {state}")),
        Action::Fault { .. } => Phrase::Sentence(fault(&step.detail)),
        // The violation's own sentence tells of a death that in_violation.
        Action::Stopped if !step.in_violation => {
            Phrase::Verb(format!("stopped ({})", clipped(&step.detail)))
        }
        Action::Restarted => Phrase::Verb(RESTARTED.into()),
        Action::Stopped | Action::Final { .. } | Action::Omitted(_) => return None,
    })
}

fn fault(detail: &str) -> String {
    match detail.split_once(", losing ") {
        Some((crash, lost)) if lost.len() > MAX_LOSS_CHARS => {
            format!("{crash}, losing {} and more", lost.split(", ").next().unwrap_or(lost))
        }
        _ => detail.into(),
    }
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
