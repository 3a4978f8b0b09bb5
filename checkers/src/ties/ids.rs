//! Learns which tokens are ids of transactions. Such a token first appears while an operation is in
//! flight, and recurs before that ends. Sessions, accounts and amounts do so too, but later
//! operations begin with them again. Tokens are judged by field, so that the id of a transaction
//! that went wrong counts because the ids of sound ones did.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::items::{self, Item};
use super::messages::Sent;
use super::routine::Routine;
use super::tokens::{self, Token};

/// The share of a field's values that later operations may use again.
const MOST_REUSED: f64 = 0.25;
/// The id of a sound transaction is soon done with. It is not in the requests of so many later ones.
const MANY_CALLS: usize = 3;

pub(super) struct Ids<'a> {
    /// For each message, its items with their ids.
    pub items: Vec<Vec<Item<'a>>>,
    /// The fields that hold the very number that the driver was given.
    pub with_our_number: HashSet<u64>,
}

/// What became of one value.
struct Value<'a> {
    token: Token<'a>,
    /// The message in which it first appeared.
    first: usize,
    recurs: bool,
    is_reused: bool,
    /// The last later call during which a request had it, and how many such there were.
    later_calls: (usize, usize),
}

#[derive(Default)]
struct Field {
    values: f64,
    recurring: f64,
    reused: f64,
    our_numbers: f64,
    /// The calls during which one of its values first appeared.
    calls: HashSet<usize>,
}

/// `is_named` says of each message whether its framing found its transaction already.
pub(super) fn learn<'a>(
    all: &[Sent<'a>],
    is_named: &[bool],
    calls: &[Call],
    routine: &Routine,
) -> Ids<'a> {
    // Where a framing names every message that matters, there is nothing to learn.
    let is_needed = all.iter().zip(is_named).any(|(sent, is_named)| {
        !is_named && sent.message.text.bytes().any(|byte| byte.is_ascii_digit())
    });
    let of_message: Vec<_> =
        all.iter().map(|sent| if is_needed { tokens_of(sent) } else { Vec::new() }).collect();
    let mut values = values(all, &of_message, calls);
    values.retain(|_, value| {
        let sent = &all[value.first];
        !sent.calls.is_empty() && (is_named[value.first] || !routine.is_background(sent))
    });
    let mut fields: HashMap<u64, Field> = HashMap::new();
    for Value { token, first, recurs, is_reused, .. } in values.values() {
        let is_ours = all[*first].calls.iter().any(|&call| Some(calls[call].txn) == token.number);
        let field = fields.entry(token.field).or_default();
        field.calls.extend(all[*first].calls.iter().filter(|_| !is_reused));
        field.values += 1.0;
        field.recurring += f64::from(*recurs);
        field.reused += f64::from(*is_reused);
        field.our_numbers += f64::from(is_ours);
    }
    let has_our_number =
        |field: &Field| field.values > 2.0 && field.our_numbers > 0.9 * field.values;
    // Operations like the samples each get a new value.
    let is_renewed = |field: &Field| {
        let is_common = |writes: bool| {
            let alike = routine.samples.iter().filter(|&&call| calls[call].writes == writes);
            let with_value = alike.clone().filter(|call| field.calls.contains(call)).count();
            with_value > 0 && 3 * with_value >= alike.count()
        };
        routine.samples.is_empty() || field.calls.len() > 1 && (is_common(true) || is_common(false))
    };
    fields.retain(|_, field| {
        (2.0 * field.recurring >= field.values || has_our_number(field))
            && field.reused <= MOST_REUSED * field.values
            && is_renewed(field)
    });
    values.retain(|_, value| !value.is_reused && fields.contains_key(&value.token.field));
    // Four bytes of a binary message are too easily alike to go by, if longer ids are to be had.
    let has_long_ids = values.values().any(|it| it.token.is_binary && it.token.is_distinctive);
    values.retain(|_, it| !has_long_ids || it.token.is_distinctive || !it.token.is_binary);
    let is_id = |token: &Token| values.contains_key(&token.key);
    let items =
        all.iter().zip(&of_message).map(|(sent, it)| items::of(&sent.message.text, it, is_id));
    let items = items.collect();
    fields.retain(|_, field| has_our_number(field));
    Ids { items, with_our_number: fields.into_keys().collect() }
}

fn tokens_of<'a>(sent: &Sent<'a>) -> Vec<Token<'a>> {
    let hex = sent.envelope.map_or("", |envelope| &envelope.hex);
    [tokens::in_words(&sent.message.text, hex), tokens::in_hex(hex)].concat()
}

fn values<'a>(all: &[Sent], tokens: &[Vec<Token<'a>>], calls: &[Call]) -> HashMap<u64, Value<'a>> {
    let mut values: HashMap<u64, Value> = HashMap::new();
    let mut has_begun = HashSet::new();
    for (index, sent) in all.iter().enumerate() {
        let is_from_client = sent.link[0].is_none();
        let begins_call =
            is_from_client && sent.calls.len() == 1 && has_begun.insert(sent.calls[0]);
        for &token in &tokens[index] {
            let new =
                Value { token, first: index, recurs: false, is_reused: false, later_calls: (0, 0) };
            let value = values.entry(token.key).or_insert(new);
            let first = &all[value.first];
            let is_in_flight = |&call: &usize| calls[call].time.contains(&sent.message.sent);
            let is_elsewhere = is_from_client
                && first.link[0].is_none()
                && first.message.from != sent.message.from;
            if first.calls.iter().any(is_in_flight) && !is_elsewhere {
                value.recurs |= sent.request != first.request;
            } else if let Some(&call) = sent.calls.last() {
                // The system itself may try again what did not end well.
                let was_sound = first.calls.iter().all(|&call| calls[call].is_undisturbed);
                if was_sound && sent.request == index && call != value.later_calls.0 {
                    value.later_calls = (call, value.later_calls.1 + 1);
                }
                value.is_reused |= begins_call
                    || sent.class == first.class && (was_sound || is_from_client)
                    || value.later_calls.1 >= MANY_CALLS;
            }
        }
    }
    values
}
