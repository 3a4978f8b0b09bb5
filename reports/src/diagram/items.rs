//! Turns each step of an episode into an item to draw, with its shape and text. A step that ends
//! later gets a second item: a held message's arrival, or a fault's healing.

use indoubt_checkers::{Decision, Effect, Impact, Micros, Name, Vote};

use super::spans::{self, Condition, Span};
use super::symbol::Symbol;
use crate::call::Outcome;
use crate::episode::{Action, Episode, Step};
use crate::picture::fitted;
use crate::story::Sentence;
use crate::time::duration;

/// Time in doubt is spelled out from this length on. Less is an ordinary round trip.
const NOTABLE_DOUBT: Micros = 100_000;
/// The most sentence numbers beside one step.
const MAX_NUMBERS: usize = 2;
/// The widest that a system's own word may be, in pixels, so that our text still fits after it.
const MAX_WORD: f32 = 260.0;
/// The same for the name of a file or node.
const MAX_NAME: f32 = 100.0;

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub step: usize,
    pub t: Micros,
    pub lane: usize,
    pub shape: Shape,
    pub text: String,
    /// The numbers of the sentences that tell of it.
    pub numbers: Vec<usize>,
    pub in_violation: bool,
    /// It belongs to another transaction.
    pub other: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shape {
    Symbol(Symbol),
    /// A fault begins on these lanes.
    Fault(Symbol, Vec<usize>),
    Heal(Vec<usize>),
    /// A message, which ends in a later item if it is `held`.
    Arrow {
        to: usize,
        held: bool,
        lost: bool,
    },
    /// A message to oneself.
    Loop {
        lost: bool,
    },
    /// The end of a held message, on the receiver's lane.
    Arrival,
    Omission,
}

impl Item {
    /// The lane to whose right the text stands. An arrow's text is next to its sender.
    pub fn cell(&self) -> usize {
        match self.shape {
            Shape::Arrow { to, .. } if to < self.lane => self.lane - 1,
            _ => self.lane,
        }
    }

    /// It ends what an earlier item of the same step began.
    pub fn is_ending(&self) -> bool {
        matches!(self.shape, Shape::Heal(_) | Shape::Arrival)
    }
}

/// The items in order of time.
pub(super) fn of(episode: &Episode, story: &[Sentence], spans: &[Span]) -> Vec<Item> {
    let mut items = Vec::new();
    let mut endings = Vec::new();
    let last = episode.steps.last().map_or(0, |step| step.t);
    for (position, step) in episode.steps.iter().enumerate() {
        let (shape, mut text) = shape_and_text(step, &episode.lanes);
        for span in spans.iter().filter(|span| span.lane == step.lane) {
            if span.to == Some(position) {
                text += &time_spent(span.condition, step, &episode.steps[span.from]);
            }
        }
        if let Some((times, _)) = step.repeats {
            text += &format!(" ×{times}");
        }
        text.insert_str(0, &txn_prefix(step));
        let item = Item {
            step: position,
            t: step.t,
            lane: step.lane,
            shape,
            text,
            numbers: Vec::new(),
            in_violation: step.in_violation,
            other: step.other_txn.is_some(),
        };

        endings.sort_by_key(|ending: &Item| ending.t);
        let (due, pending): (Vec<_>, _) = endings.into_iter().partition(|it| precedes(it, step));
        endings = pending;
        items.extend(due.into_iter().map(|due| Item { t: due.t.min(step.t), ..due }));
        endings.extend(ending(&item, step, &episode.lanes[step.lane], last));
        items.push(item);
    }
    endings.sort_by_key(|ending| ending.t);
    items.extend(endings);
    add_sentence_numbers(&mut items, story, &episode.steps);
    items
}

/// Numbers only a sentence's first item on each lane, and those that deviate or violate.
fn add_sentence_numbers(items: &mut [Item], story: &[Sentence], steps: &[Step]) {
    for (index, sentence) in story.iter().enumerate() {
        let mut marked = Vec::new();
        for &step in &sentence.steps {
            // A second sentence about a step is about its end, such as a held message's arrival.
            let again = story[..index].iter().any(|earlier| earlier.steps.contains(&step));
            let mut own = items.iter_mut().filter(|item| item.step == step);
            let Some(item) = (if again { own.next_back() } else { own.next() }) else { continue };
            if (item.in_violation || steps[step].deviates() || !marked.contains(&item.lane))
                && item.numbers.len() < MAX_NUMBERS
            {
                item.numbers.push(index + 1);
                marked.push(item.lane);
            }
        }
    }
}

/// Whether `ending` is drawn above `step`. An arrow is sent and received in one row, so it goes
/// below whatever reached its receiver first.
fn precedes(ending: &Item, step: &Step) -> bool {
    let is_at = |to| match &ending.shape {
        Shape::Heal(lanes) => lanes.contains(&to),
        _ => ending.lane == to,
    };
    match step.action {
        Action::Message { to, ended, held: false, lost: false, .. } if is_at(to) => {
            ending.t <= ended.max(step.t)
        }
        _ => ending.t <= step.t,
    }
}

fn shape_and_text(step: &Step, names: &[Name]) -> (Shape, String) {
    let symbol = |symbol, text: &str| (Shape::Symbol(symbol), text.to_owned());
    match &step.action {
        Action::Invoke { label } => symbol(Symbol::Dot, &format!("begins {}", short_text(label))),
        Action::Reply { outcome: Outcome::Ok, .. } => symbol(Symbol::Dot, "is told ok"),
        Action::Reply { outcome: Outcome::Fail, .. } => symbol(Symbol::Dot, "is told it failed"),
        Action::Reply { outcome: Outcome::Info, .. } => symbol(Symbol::Dot, "outcome unknown"),
        &Action::Message { to, ended, held, lost, .. } => {
            let mut text = short_text(&step.label(names));
            if step.facts.only_mentions && step.facts.request.is_some() {
                text += ", with its id";
            }
            if !step.facts.skipped_syncs.is_empty() {
                text += ", with no sync";
            }
            // How long a message waited matters only if it then arrived.
            let held = held && !lost;
            if held {
                text += &format!(", held {}", unbroken_duration(ended.saturating_sub(step.t)));
            }
            if lost {
                text += ", lost";
            }
            let arrow = Shape::Arrow { to, held, lost };
            (if to == step.lane { Shape::Loop { lost } } else { arrow }, text)
        }
        Action::Missing { to, kind, was_tried } => {
            let (kind, to) = (short_text(kind), short_name(&names[*to]));
            let further = if *was_tried { " further" } else { "" };
            symbol(Symbol::Dot, &format!("sends no{further} {kind} to {to}"))
        }
        Action::Unsynced { since } => {
            symbol(Symbol::Dot, &format!("no sync since {}", short_text(since)))
        }
        Action::Neglected => symbol(Symbol::Dot, "gets no further request"),
        Action::Sync { file } => symbol(Symbol::Sync, &format!("syncs {}", short_name(file))),
        Action::Vote(Vote::Yes) => symbol(Symbol::Dot, "votes yes"),
        Action::Vote(Vote::No) => symbol(Symbol::Dot, "votes no"),
        Action::Decide(Decision::Commit) => symbol(Symbol::Commit, "commits"),
        Action::Decide(Decision::Abort) => symbol(Symbol::Abort, "aborts"),
        Action::State(state) => symbol(Symbol::Dot, &format!("is {}", short_text(state))),
        Action::Fault { lanes, impact: Impact { effect, label, .. }, .. } => {
            let sign = if spans::is_crash(step) { Symbol::Crash } else { Symbol::Fault };
            let text = match (effect, &lanes[..]) {
                (Effect::Slow | Effect::Reorder | Effect::Glitch, &[a, b]) => {
                    let [a, b] = [a, b].map(|lane| short_name(&names[lane]));
                    format!("{label} between {a} and {b}")
                }
                _ => label.clone(),
            };
            (Shape::Fault(sign, lanes.clone()), text)
        }
        Action::Stopped => symbol(Symbol::Crash, "exits by itself"),
        Action::Restarted => symbol(Symbol::Restarted, "starts"),
        Action::Final(found) => symbol(Symbol::Final, &format!("found: {found}")),
        Action::Omitted(1) => (Shape::Omission, "1 event left out".to_owned()),
        Action::Omitted(count) => (Shape::Omission, format!("{count} events left out")),
    }
}

/// What to add to the step that ends a span.
fn time_spent(condition: Condition, end: &Step, start: &Step) -> String {
    let spent = end.t.saturating_sub(start.t);
    match (condition, &end.action) {
        (Condition::Down, Action::Restarted) => format!(" after {}", unbroken_duration(spent)),
        (Condition::Doubt, Action::Decide(_)) if spent >= NOTABLE_DOUBT => {
            format!(" after {} in\u{a0}doubt", unbroken_duration(spent))
        }
        _ => String::new(),
    }
}

fn ending(item: &Item, step: &Step, sender: &str, last: Micros) -> Option<Item> {
    let (t, lane, shape, text) = match step.action {
        Action::Message { to, ref kind, ended, held: true, lost: false } if to != step.lane => (
            ended,
            to,
            Shape::Arrival,
            format!("{}{} from {} arrives", txn_prefix(step), short_text(kind), short_name(sender)),
        ),
        Action::Fault { ref name, ref lanes, until: Some(until), .. }
            if spans::lasts(step) && until <= last =>
        {
            let text =
                format!("{} ends after {}", short_text(name), unbroken_duration(until - step.t));
            (until, step.lane, Shape::Heal(lanes.clone()), text)
        }
        _ => return None,
    };
    Some(Item {
        t: t.max(step.t),
        lane,
        shape,
        text,
        numbers: Vec::new(),
        in_violation: false,
        ..*item
    })
}

/// Marks a step of another transaction: "[9] ". An invocation names its transaction anyway.
fn txn_prefix(step: &Step) -> String {
    let txn = step.other_txn.filter(|_| !matches!(step.action, Action::Invoke { .. }));
    txn.map(|txn| format!("[{txn}] ")).unwrap_or_default()
}

fn short_name(name: &str) -> String {
    fitted(name, super::TEXT, MAX_NAME)
}

fn short_text(text: &str) -> String {
    fitted(text, super::TEXT, MAX_WORD)
}

/// With no line break before the unit.
pub(super) fn unbroken_duration(time: Micros) -> String {
    duration(time).replace(' ', "\u{a0}")
}
