//! Makes an episode short: a retry is folded into its first try, and if that is not enough,
//! the steps farthest from any fault or from the violation are replaced by a count.

use std::collections::{HashMap, HashSet};

use indoubt_checkers::Name;
use itertools::Itertools;

use super::{Action, Step};

/// The most steps in an episode, the counts of omitted ones aside.
const MAX_STEPS: usize = 42;
/// The most binary messages between nodes that are shown one by one.
const MAX_OPAQUE: usize = 20;

/// What equal messages share: sender, recipient, kind, whether held, whether lost, and text.
type Key = (usize, usize, Name, bool, bool, String);

/// Many binary messages say less than their count. If there are so many, each is folded into the
/// first of its kind on its link that met the same fate.
pub(super) fn chatter(steps: &mut Vec<Step>) {
    let link = |step: &Step| match step.action {
        Action::Message { to, ref kind, held, lost, .. }
            if step.facts.is_opaque && !step.facts.is_direct =>
        {
            Some((step.lane, to, kind.clone(), held, lost, step.other_txn))
        }
        _ => None,
    };
    if steps.iter().filter_map(link).count() <= MAX_OPAQUE {
        return;
    }
    let (mut folded, mut firsts) = (Vec::<Step>::new(), HashMap::new());
    for step in steps.drain(..) {
        let Some(link) = link(&step) else {
            folded.push(step);
            continue;
        };
        let first = *firsts.entry(link).or_insert(folded.len());
        if let Some(first) = folded.get_mut(first) {
            first.repeats = Some((first.times() + 1, step.t));
        } else {
            folded.push(step);
        }
    }
    *steps = folded;
}

/// Folds a message into an equal one if nothing has changed at either end since. That folds
/// whole exchanges too, as a question and its answer each fold into their first. A message
/// that is sent only once may change its receiver, so an answer after it is not a repeat.
pub(super) fn repeats(steps: &mut Vec<Step>) {
    let mut folded: Vec<Step> = Vec::new();
    // Where the steps that may still be repeated stand in `folded`.
    let mut messages: HashMap<Key, usize> = HashMap::new();
    let mut states: HashMap<usize, usize> = HashMap::new();
    let mut stops: HashMap<usize, usize> = HashMap::new();
    let times = steps.iter().filter_map(key).counts();
    let (acted_on, mut shown) = (acted_on(steps), HashSet::new());
    for step in steps.drain(..) {
        let (lane, new) = (step.lane, folded.len());
        let stop = stops.remove(&lane).filter(|&first| folded[first].detail == step.detail);
        // Where this step first stood, which may be `new`, and the lanes that it changes if so.
        let (first, changed) = match (&step.action, key(&step)) {
            (Action::Stopped, _) => (*stops.entry(lane).or_insert(stop.unwrap_or(new)), vec![lane]),
            (Action::State(_), _) => {
                let first = states.remove(&lane).filter(|&it| folded[it].action == step.action);
                (*states.entry(lane).or_insert(first.unwrap_or(new)), vec![lane])
            }
            (Action::Message { to, .. }, Some(key)) => {
                if times[&key] == 1 {
                    messages.retain(|key, _| (key.0, key.1) != (*to, lane));
                }
                // A request that is shown keeps its answer.
                let is_answer = step.facts.request.is_some_and(|request| shown.contains(&request));
                if is_answer || acted_on.contains(&step.facts.entry) {
                    messages.remove(&key);
                }
                (*messages.entry(key).or_insert(new), Vec::new())
            }
            (Action::Fault { lanes, .. }, _) => {
                stops.retain(|lane, _| !lanes.contains(lane));
                states.retain(|lane, _| !lanes.contains(lane));
                (new, lanes.clone())
            }
            _ => (new, vec![lane]),
        };
        if let Some(first) = folded.get_mut(first) {
            first.repeats = Some((first.times() + step.times(), step.t));
        } else {
            for lane in changed {
                messages.retain(|key, _| key.0 != lane && key.1 != lane);
            }
            shown.extend(step.facts.entry);
            folded.push(step);
        }
    }
    *steps = folded;
}

/// The requests of background work after whose answer their sender took the next step.
fn acted_on(steps: &[Step]) -> HashSet<Option<usize>> {
    let is_acted_on = |[reply, next]: &[&Step; 2]| {
        matches!(reply.action, Action::Message { to, .. } if to == next.lane)
            && reply.facts.only_mentions
            && !next.facts.only_mentions
            && reply.facts.request.is_some()
    };
    let pairs = steps.iter().tuple_windows().map(|(reply, next)| [reply, next]);
    pairs.filter(is_acted_on).map(|[reply, _]| reply.facts.request).collect()
}

fn key(step: &Step) -> Option<Key> {
    let Action::Message { to, kind, held, lost, .. } = &step.action else { return None };
    // Retries and background work often differ in a serial number.
    let is_repeatable = step.deviates() || step.facts.only_mentions;
    let text = if is_repeatable { step.label(&[]) } else { step.detail.clone() };
    Some((step.lane, *to, kind.clone(), *held, *lost, text))
}

pub(super) fn shorten(steps: &mut Vec<Step>, lanes: &[Name]) {
    let keys: Vec<_> = steps.iter().positions(Step::is_key).collect();
    let mut order: Vec<_> = (0..steps.len()).collect();
    order.sort_by_cached_key(|&index| {
        let rank = match &steps[index].action {
            _ if steps[index].is_key() => 0,
            Action::Invoke { .. } | Action::Reply { .. } | Action::Final(_) => 0,
            _ if keys.iter().any(|&key| steps[index].is_point_of(&steps[key], lanes)) => 1,
            Action::Message { held: false, lost: false, .. } | Action::Sync { .. } => {
                3 - u8::from(steps[index].deviates())
            }
            _ => 1,
        };
        // What leads up to a key step matters more than what follows it.
        let away = |&key: &usize| key.checked_sub(index).unwrap_or_else(|| 2 * (index - key));
        (rank, keys.iter().map(away).min().unwrap_or(index))
    });
    order.truncate(MAX_STEPS);
    let mut kept: Vec<Step> = Vec::new();
    for (index, step) in steps.drain(..).enumerate() {
        match kept.last_mut() {
            _ if order.contains(&index) => kept.push(step),
            Some(Step { action: Action::Omitted(omitted), .. }) => *omitted += step.times(),
            last => {
                let lane = last.map_or(step.lane, |last| last.lane);
                kept.push(Step::new(step.t, lane, Action::Omitted(step.times()), ""));
            }
        }
    }
    *steps = kept;
}
