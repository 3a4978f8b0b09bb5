//! Makes an episode short: a retry is folded into its first try, and if that is not enough,
//! the steps farthest from any fault or from the violation are replaced by a count.

use std::collections::HashMap;

use indoubt_checkers::Name;

use super::{Action, Step};

/// The most steps in an episode, the counts of omitted ones aside.
const MAX_STEPS: usize = 42;

/// What equal messages share: sender, recipient, kind, whether held, whether lost, and text.
type Key = (usize, usize, Name, bool, bool, String);

/// Folds a message into an equal one if nothing has changed at either end since. That folds
/// whole exchanges too, as a question and its answer each fold into their first. A message
/// that is sent only once may change its receiver, so an answer after it is not a repeat.
pub(super) fn repeats(steps: &mut Vec<Step>) {
    let mut folded: Vec<Step> = Vec::new();
    let mut firsts = HashMap::new();
    let mut states: HashMap<usize, (Name, usize)> = HashMap::new();
    let mut stops: HashMap<usize, usize> = HashMap::new();
    let mut times: HashMap<Key, usize> = HashMap::new();
    for key in steps.iter().filter_map(key) {
        *times.entry(key).or_default() += 1;
    }
    for step in steps.drain(..) {
        let stop = stops.remove(&step.lane).filter(|&first| folded[first].detail == step.detail);
        match &step.action {
            Action::Stopped => {
                stops.insert(step.lane, stop.unwrap_or(folded.len()));
                if let Some(first) = stop {
                    count(&mut folded[first], &step);
                    continue;
                }
                firsts.retain(|key: &Key, _| key.0 != step.lane && key.1 != step.lane);
            }
            Action::State(state) => {
                let last = states.get(&step.lane).filter(|(last, _)| last == state);
                if let Some(&(_, first)) = last {
                    count(&mut folded[first], &step);
                    continue;
                }
                states.insert(step.lane, (state.clone(), folded.len()));
                firsts.retain(|key: &Key, _| key.0 != step.lane && key.1 != step.lane);
            }
            Action::Message { to, .. } => {
                let Some(key) = key(&step) else { continue };
                if times[&key] == 1 {
                    firsts.retain(|key, _| (key.0, key.1) != (*to, step.lane));
                }
                let first = *firsts.entry(key).or_insert(folded.len());
                if let Some(first) = folded.get_mut(first) {
                    count(first, &step);
                    continue;
                }
            }
            Action::Fault { lanes, .. } => {
                stops.retain(|lane, _| !lanes.contains(lane));
                states.retain(|lane, _| !lanes.contains(lane));
                firsts.retain(|key, _| !lanes.contains(&key.0) && !lanes.contains(&key.1));
            }
            _ => firsts.retain(|key, _| key.0 != step.lane && key.1 != step.lane),
        }
        folded.push(step);
    }
    *steps = folded;
}

fn key(step: &Step) -> Option<Key> {
    let Action::Message { to, kind, held, lost, .. } = &step.action else { return None };
    Some((step.lane, *to, kind.clone(), *held, *lost, step.detail.clone()))
}

fn count(first: &mut Step, again: &Step) {
    first.repeats = Some((first.repeats.map_or(1, |(count, _)| count) + 1, again.t));
}

pub(super) fn shorten(steps: &mut Vec<Step>, lanes: &[Name]) {
    let keys: Vec<_> = (0..steps.len()).filter(|&index| steps[index].is_key()).collect();
    let mut order: Vec<_> = (0..steps.len()).collect();
    order.sort_by_cached_key(|&index| {
        let rank = match &steps[index].action {
            _ if steps[index].is_key() => 0,
            Action::Invoke { .. } | Action::Reply { .. } | Action::Final(_) => 0,
            _ if keys.iter().any(|&key| steps[index].is_point_of(&steps[key], lanes)) => 1,
            Action::Message { held: false, lost: false, .. } | Action::Sync { .. } => 2,
            _ => 1,
        };
        // What leads up to a key step matters more than what follows it.
        let away = |&key: &usize| key.checked_sub(index).unwrap_or_else(|| 2 * (index - key));
        (rank, keys.iter().map(away).min().unwrap_or(index))
    });
    order.truncate(MAX_STEPS);
    let mut kept: Vec<Step> = Vec::new();
    for (index, step) in steps.drain(..).enumerate() {
        let count = step.repeats.map_or(1, |(count, _)| count);
        match kept.last_mut() {
            _ if order.contains(&index) => kept.push(step),
            Some(Step { action: Action::Omitted(omitted), .. }) => *omitted += count,
            last => {
                let lane = last.map_or(step.lane, |last| last.lane);
                kept.push(Step::new(step.t, lane, Action::Omitted(count), ""));
            }
        }
    }
    *steps = kept;
}
