//! The end of a story: what each participant was left with, and what that cost.

use indoubt_checkers::{Property, Violation};
use itertools::Itertools;

use super::Sentence;
use crate::episode::{Action, Episode, FinalState, Found, Step};
use crate::words::in_words;

/// The index of a final step, and what was found there.
type Final<'a> = (usize, &'a Found);

pub(super) fn tell(episode: &Episode, violation: &Violation) -> Vec<Sentence> {
    let steps = &episode.steps;
    let all = steps.iter().enumerate().filter_map(|(index, step)| match &step.action {
        Action::Final(found) => Some((index, found)),
        _ => None,
    });
    let last = all.clone().next_back().map(|(index, _)| steps[index].t);
    let (finals, earlier): (Vec<Final>, Vec<Final>) =
        all.partition(|&(index, _)| Some(steps[index].t) == last);
    let states = || finals.iter().map(|(_, found)| &found.state);
    let states_show_it = match violation.property {
        Property::Agreement => states().any(|state| *state != finals[0].1.state),
        Property::Ledger => states().any(|state| matches!(state, FinalState::Applied(2..))),
        Property::Durability | Property::CleanAbort | Property::Validity => !finals.is_empty(),
        _ => false,
    };
    // A node's contents do not show which transaction is to blame, as the checker's message does.
    let has_contents = states().any(|state| matches!(state, FinalState::Contents(_)));
    let (mut story, mut parts) = (Vec::new(), Vec::new());
    if states_show_it && episode.txn.is_some() && !has_contents {
        let found = by_state(episode, &finals);
        parts.push(match earlier.is_empty() {
            true => format!("in the end it was {found}"),
            false => {
                format!("it had been {}, but in the end was {found}", by_state(episode, &earlier))
            }
        });
    } else {
        let is_told = |step: &Step| {
            step.in_violation && matches!(step.action, Action::Final(_) | Action::Stopped)
        };
        let steps = steps.iter().positions(is_told).collect();
        story.push(Sentence { text: violation.message.clone(), steps });
    }
    parts.extend(finals.iter().filter_map(|(_, found)| found.contradiction.clone()));
    parts.extend(episode.damage.clone());
    if !parts.is_empty() {
        let steps = finals.iter().map(|(index, _)| *index).collect();
        story.push(Sentence { text: parts.join("; "), steps });
    }
    story
}

/// Reads like "committed on p1 and p2, and not applied on p3".
fn by_state(episode: &Episode, finals: &[Final]) -> String {
    let node = |index: usize| &episode.lanes[episode.steps[index].lane];
    let states = finals.iter().map(|&(index, found)| (found.to_string(), node(index)));
    let states = states.into_group_map().into_iter().sorted();
    states.map(|(state, nodes)| format!("{state} on {}", in_words(nodes))).join(", and ")
}
