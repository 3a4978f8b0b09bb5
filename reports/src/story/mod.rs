//! Tells an episode in a few sentences. It states what was seen, and never guesses at a cause.

mod clause;
mod damage;
mod exchange;
#[cfg(test)]
mod tests;
mod weight;

use indoubt_checkers::{Findings, Header, Micros};
use itertools::Itertools;

use self::clause::{Clause, Phrase};
use crate::episode::{Action, Episode, Step, explained_violation};
use crate::time::duration;

/// The most sentences, unless it takes more to tell the faults and the conflict.
const MAX_SENTENCES: usize = 9;
/// How many more there may be if there are several faults or operations.
const MAX_EXTRA_SENTENCES: usize = 3;
/// The most clauses before the damage is told.
const MAX_CLAUSES: usize = 18;
/// No clause is added to a sentence that it would make longer than this.
const MAX_CHARS: usize = 140;
/// A wait this long is worth telling, as it may be a timeout.
const LONG_WAIT: Micros = 400_000;

#[derive(Clone, Debug)]
pub(crate) struct Sentence {
    pub text: String,
    /// The positions of the steps that it tells of.
    pub steps: Vec<usize>,
}

/// Empty for a run that did not fail.
pub(crate) fn tell(
    episode: Option<&Episode>,
    header: &Header,
    findings: &Findings,
) -> Vec<Sentence> {
    let Some(violation) = explained_violation(findings) else { return Vec::new() };
    let nothing = Episode::default();
    let episode = episode.unwrap_or(&nothing);
    let damage = damage::tell(episode, violation);
    // Each of these has a sentence to itself, and each brings a part of its own to the story.
    let stands_alone = |it: &&Step| it.is_fault() || matches!(it.action, Action::Invoke { .. });
    let parts = episode.steps.iter().filter(stands_alone).count();
    let room = MAX_SENTENCES + parts.saturating_sub(2).min(MAX_EXTRA_SENTENCES);
    let mut story = narrative(episode, room - damage.len());
    let is_unsure =
        |it: &&mut Sentence| it.steps.iter().any(|&at| episode.steps[at].facts.is_unsure);
    if let Some(first) = story.iter_mut().find(is_unsure) {
        first.text += " (a message marked ? may be another transaction's)";
    }
    story.extend(damage);
    let names =
        header.nodes.iter().map(|node| &node.name).chain(&episode.lanes).chain(&violation.nodes);
    let is_node = |word: &str| names.clone().any(|name| name == word);
    for sentence in &mut story {
        sentence.text = punctuated(&sentence.text, is_node);
    }
    story
}

/// As many of the most important clauses as fit, in order of time.
fn narrative(episode: &Episode, room: usize) -> Vec<Sentence> {
    let clauses = clause::grouped(clause::all(episode));
    let told = clauses.iter().positions(|clause| clause.weight.0 > weight::IGNORED);
    let mut order = told.sorted_by_key(|&at| std::cmp::Reverse(clauses[at].weight)).collect_vec();
    let vital = order.iter().filter(|&&index| clauses[index].weight.0 == weight::VITAL).count();
    order.truncate(MAX_CLAUSES.max(vital));
    loop {
        let chosen = clauses.iter().enumerate().filter(|(index, _)| order.contains(index));
        let chosen = clause::grouped(chosen.map(|(_, clause)| clause.clone()).collect());
        let sentences = sentences(&chosen, episode);
        if sentences.len() <= room || order.len() <= vital {
            return sentences;
        }
        order.pop();
    }
}

/// A fault has a sentence to itself, and a long wait begins a new one.
fn sentences(clauses: &[Clause], episode: &Episode) -> Vec<Sentence> {
    let mut sentences: Vec<Sentence> = Vec::new();
    let mut previous: Option<&Clause> = None;
    for clause in clauses {
        let wait = previous.map_or(0, |previous| clause.t.saturating_sub(previous.t));
        let text = clause.text(episode);
        let stands_alone = |clause: &Clause| matches!(clause.phrase, Phrase::Sentence(_));
        let joins =
            wait < LONG_WAIT && !stands_alone(clause) && !previous.is_some_and(stands_alone);
        match sentences.last_mut() {
            Some(last) if joins && last.text.len() + text.len() < MAX_CHARS => {
                last.text += &match previous.and_then(|previous| clause.after(previous, episode)) {
                    Some(rest) => format!(", then {rest}"),
                    None => format!("; {text}"),
                };
                last.steps.extend(&clause.steps);
            }
            _ => {
                let later = (wait >= LONG_WAIT).then(|| format!("{} later, ", duration(wait)));
                let text = later.unwrap_or_default() + &text;
                sentences.push(Sentence { text, steps: clause.steps.clone() });
            }
        }
        previous = Some(clause);
    }
    sentences
}

/// Adds the full stop, and a capital unless the first word may be a name.
fn punctuated(text: &str, is_node: impl Fn(&str) -> bool) -> String {
    let first = text.split(' ').next().unwrap_or_default();
    let mut text = text.trim_end_matches('.').to_owned() + ".";
    if first.bytes().all(|byte| byte.is_ascii_lowercase()) && !is_node(first) {
        text[..1].make_ascii_uppercase();
    }
    text
}
