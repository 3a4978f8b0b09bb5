//! The end of a story: what each participant was left with, and what that cost.

use std::collections::BTreeMap;

use indoubt_checkers::{Property, Violation};

use super::Sentence;
use crate::episode::{Action, BUT, Episode, in_words, is_balances};

pub(super) fn tell(episode: &Episode, violation: &Violation) -> Vec<Sentence> {
    let steps = &episode.steps;
    let is_final = |index: &usize| matches!(steps[*index].action, Action::Final { .. });
    let last = (0..steps.len()).rfind(is_final).map(|index| steps[index].t);
    let (finals, earlier): (Vec<_>, Vec<_>) =
        (0..steps.len()).filter(is_final).partition(|&index| Some(steps[index].t) == last);
    let labels: Vec<_> = finals.iter().filter_map(|&index| label(episode, index)).collect();
    let states_show_it = match violation.property {
        Property::Agreement => labels.iter().any(|label| *label != labels[0]),
        Property::Ledger => labels.iter().any(|label| label.starts_with("applied")),
        Property::Durability | Property::CleanAbort | Property::Validity => !labels.is_empty(),
        _ => false,
    };
    let (mut story, mut parts) = (Vec::new(), Vec::new());
    // Balances alone do not show which transaction is to blame, as the checker's sentence does.
    if states_show_it && episode.txn.is_some() && !labels.iter().any(|label| is_balances(label)) {
        let found = left_with(episode, &finals);
        parts.push(match earlier.is_empty() {
            true => format!("in the end it was {found}"),
            false => {
                format!("it had been {}, but in the end was {found}", left_with(episode, &earlier))
            }
        });
    } else {
        let offending = (0..steps.len()).filter(|&index| {
            steps[index].in_violation
                && matches!(steps[index].action, Action::Final { .. } | Action::Stopped)
        });
        story.push(Sentence { text: violation.message.clone(), steps: offending.collect() });
    }
    parts.extend(labels.iter().filter_map(|label| Some(label.split_once(BUT)?.1.to_owned())));
    if let (Some((opening, total)), false) =
        (episode.totals, violation.property == Property::Conservation)
    {
        let amount = total.abs_diff(opening);
        let units = if amount == 1 { "unit" } else { "units" };
        let went = if total < opening { "vanished" } else { "appeared from nowhere" };
        let all = if episode.is_alone { "" } else { "in the whole run " };
        parts.push(format!("{all}{amount} {units} {went} (the total is {total}, not {opening})"));
    }
    if !parts.is_empty() {
        story.push(Sentence { text: parts.join("; "), steps: finals });
    }
    story
}

fn label(episode: &Episode, index: usize) -> Option<&str> {
    if let Action::Final { label } = &episode.steps[index].action { Some(label) } else { None }
}

/// Reads like "committed on p1 and p2, and not applied on p3".
fn left_with(episode: &Episode, finals: &[usize]) -> String {
    let mut states: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for &index in finals {
        let node = &episode.lanes[episode.steps[index].lane];
        states.entry(label(episode, index).unwrap_or_default()).or_default().push(node);
    }
    let states = states.iter().map(|(state, nodes)| format!("{state} on {}", in_words(nodes)));
    states.collect::<Vec<_>>().join(", and ")
}
