//! Finds which operation a thread serves, where several were in flight when it began. A rule is
//! used only if it holds for the threads that are sure without it. What no rule settles stays unsure.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::messages::Sent;
use super::threads::Thread;

/// `own` has for each message its thread, if it has just one.
pub(super) fn all(
    threads: &mut [Thread],
    messages: &[Sent],
    own: &[Option<usize>],
    calls: &[Call],
) {
    for (sent, thread) in messages.iter().zip(own) {
        // A client sees only the ids of its own operations.
        if let Some(thread) = thread.filter(|_| sent.link.contains(&None)) {
            narrow(&mut threads[thread], |call| sent.calls.contains(&call));
        }
    }
    by_neighbours(threads, messages, own);
    by_arguments(threads, calls);
    by_neighbours(threads, messages, own);
    by_elimination(threads);
}

/// Keeps the calls that pass the test, unless none does.
fn narrow(thread: &mut Thread, test: impl Fn(usize) -> bool) {
    if thread.calls.iter().any(|&call| test(call)) {
        thread.calls.retain(|&call| test(call));
    }
}

/// Some requests always follow each other on a connection within one transaction, as
/// `PREPARE TRANSACTION 'id'` follows the `UPDATE` that has our number.
fn by_neighbours(threads: &mut [Thread], messages: &[Sent], own: &[Option<usize>]) {
    let (mut last, mut pairs) = (HashMap::new(), Vec::new());
    for (sent, thread) in messages.iter().zip(own) {
        if let Some((envelope, thread)) = sent.envelope.filter(|it| !it.reply).zip(*thread)
            && let Some((class, earlier)) = last.insert(envelope.channel(), (sent.class, thread))
        {
            pairs.push(((class, sent.class), [earlier, thread]));
        }
    }
    // A sampled history has gaps, across which any two may seem neighbours.
    let mut agreement = HashMap::new();
    for (classes, [a, b]) in &pairs {
        if let ([a], [b]) = (&threads[*a].calls[..], &threads[*b].calls[..]) {
            *agreement.entry(classes).or_insert(0) += if a == b { 1 } else { -10 };
        }
    }
    for (classes, [a, b]) in &pairs {
        if agreement.get(classes) > Some(&0) && threads[*a].field != threads[*b].field {
            for (one, other) in [(*a, *b), (*b, *a)] {
                let calls = threads[other].calls.clone();
                narrow(&mut threads[one], |call| calls.contains(&call));
            }
        }
    }
}

/// A thread's requests may hold the arguments of its operation: all of them or, if it serves one
/// branch or was cut short, those of some legs.
fn by_arguments(threads: &mut [Thread], calls: &[Call]) {
    let legs = |numbers: &HashSet<u64>, call: &Call| {
        let is_held = |leg: &&[u64; 2]| leg.iter().all(|it| numbers.contains(it));
        call.arguments.iter().filter(is_held).count()
    };
    let is_whole =
        |numbers: &HashSet<u64>, call: &Call| legs(numbers, call) == call.arguments.len();
    let sure = threads.iter().filter_map(|thread| match thread.calls[..] {
        [call] if calls[call].is_undisturbed && calls[call].writes => {
            Some(is_whole(&thread.numbers, &calls[call]))
        }
        _ => None,
    });
    // The first ran alone. Those that a rule above has settled may each serve just a branch.
    if sure.take(1).ne([true]) {
        return;
    }
    for thread in threads {
        let numbers = std::mem::take(&mut thread.numbers);
        narrow(thread, |call| legs(&numbers, &calls[call]) > 0);
        if thread.calls.iter().any(|&call| calls[call].writes && is_whole(&numbers, &calls[call])) {
            narrow(thread, |call| is_whole(&numbers, &calls[call]) || !calls[call].is_ok);
        }
    }
}

/// An operation has one id in each field, so a thread does not serve one that has its own.
fn by_elimination(threads: &mut [Thread]) {
    let mut taken = HashSet::new();
    for thread in threads.iter().filter(|thread| thread.calls.len() == 1) {
        taken.insert((thread.field, thread.calls[0]));
    }
    for thread in threads.iter_mut().filter(|thread| thread.calls.len() > 1) {
        let field = thread.field;
        narrow(thread, |call| !taken.contains(&(field, call)));
        if let [call] = thread.calls[..] {
            taken.insert((field, call));
        }
    }
}
