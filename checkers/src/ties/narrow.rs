//! Finds which operation a thread serves, where several were in flight when it began. A rule is
//! used only if it holds for the threads that are sure without it. What no rule settles stays unsure.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::messages::Sent;
use super::threads::Thread;

/// For each message, `own` has its thread if it has just one, and `numbers` the numbers in it.
pub(super) fn all(
    threads: &mut [Thread],
    messages: &[Sent],
    own: &[Option<usize>],
    numbers: &[Vec<u64>],
    calls: &[Call],
) {
    let mut contents = vec![HashSet::new(); threads.len()];
    for (index, sent) in messages.iter().enumerate() {
        let Some(thread) = own[index] else { continue };
        contents[thread].extend(&numbers[index]);
        // A client sees only the ids of its own operations.
        if sent.link.contains(&None) {
            narrow(&mut threads[thread], |call| sent.calls.contains(&call));
        }
    }
    by_neighbours(threads, messages, own);
    by_arguments(threads, &contents, calls);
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
            && let Some((class, earlier)) =
                last.insert((envelope.conn, envelope.stream), (sent.class, thread))
        {
            pairs.push(((class, sent.class), [earlier, thread]));
        }
    }
    let mut is_one_call = HashMap::new();
    for (classes, [a, b]) in &pairs {
        if let ([a], [b]) = (&threads[*a].calls[..], &threads[*b].calls[..]) {
            *is_one_call.entry(classes).or_insert(true) &= a == b;
        }
    }
    for (classes, [a, b]) in &pairs {
        if is_one_call.get(classes) == Some(&true) && threads[*a].field != threads[*b].field {
            for (one, other) in [(*a, *b), (*b, *a)] {
                let calls = threads[other].calls.clone();
                narrow(&mut threads[one], |call| calls.contains(&call));
            }
        }
    }
}

/// A thread's messages may hold all the arguments of its operation.
fn by_arguments(threads: &mut [Thread], contents: &[HashSet<u64>], calls: &[Call]) {
    let holds = |contents: &HashSet<u64>, call: &Call| {
        call.writes && call.arguments.iter().all(|it| contents.contains(it))
    };
    let sure = threads.iter().zip(contents).filter_map(|(thread, contents)| {
        let &[call] = &thread.calls[..] else { return None };
        Some((contents, &calls[call])).filter(|(_, call)| call.is_undisturbed && call.writes)
    });
    let sure: Vec<bool> = sure.map(|(contents, call)| holds(contents, call)).collect();
    if sure.is_empty() || sure.contains(&false) {
        return;
    }
    for (thread, contents) in threads.iter_mut().zip(contents) {
        // An operation that did not end well may have got no further than its first leg.
        let has_begun = |call: &Call| call.arguments.iter().take(2).all(|it| contents.contains(it));
        narrow(thread, |call| {
            let call = &calls[call];
            holds(contents, call) || call.writes && !call.is_ok && has_begun(call)
        });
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
