//! Gives each message its tie: by its ids, by the request that it answers, by its place on its
//! connection, or by the operations in flight.

use std::collections::{HashMap, HashSet};

use super::Tie;
use super::calls::Call;
use super::messages::Sent;
use super::routine::Routine;
use super::threads::Threads;
use crate::history::Txn;

pub(super) fn ties(all: &[Sent], threads: &Threads, calls: &[Call], routine: &Routine) -> Vec<Tie> {
    let of_threads = |list: &[usize], is_by_id| Tie {
        is_by_id,
        ..tie_to(list.iter().map(|&thread| &threads.all[thread].calls[..]), calls)
    };
    let with_id = all.iter().zip(&threads.by_id).filter(|(_, threads)| !threads.is_empty());
    let links_with_ids: HashSet<_> = with_id.map(|(sent, _)| sent.link).collect();
    // Where an operation's usual requests may lack an id, so may its `ROLLBACK`.
    let is_usual =
        |sent: &Sent| sent.calls.iter().any(|&call| routine.is_usual(sent, &calls[call]));
    let without_id = all.iter().enumerate().filter(|(index, sent)| {
        sent.request == *index && threads.by_id[*index].is_empty() && !routine.is_background(sent)
    });
    let links_with_sessions: HashSet<_> =
        without_id.filter(|(_, sent)| is_usual(sent)).map(|(_, sent)| sent.link).collect();
    let mut ties: Vec<Tie> = Vec::new();
    // For each connection, the one transaction that its last request served.
    let mut last_served: HashMap<_, Txn> = HashMap::new();
    for (index, sent) in all.iter().enumerate() {
        let parts = threads.of_items[index].iter().filter_map(|(thread, text)| {
            let &[call] = &threads.all[*thread].calls[..] else { return None };
            Some((calls[call].txn, text.clone()))
        });
        let parts: Vec<_> = parts.collect();
        let carried = Tie { parts: parts.clone(), ..of_threads(&threads.by_id[index], true) };
        if sent.request != index {
            let request = &mut ties[sent.request];
            let is_numbered = sent.message.txn.is_some() && !carried.txns.is_empty();
            let others = carried.txns.iter().filter(|txn| !request.txns.contains(txn));
            request.mentions = others.copied().filter(|_| !is_numbered).collect();
            let tie = if is_numbered { carried } else { request.clone() };
            ties.push(Tie { request: Some(all[sent.request].entry), parts, ..tie });
            continue;
        }
        let channel = sent.envelope.map(|envelope| envelope.channel());
        let served = channel.and_then(|channel| last_served.get(&channel));
        let served = served.filter(|_| links_with_sessions.contains(&sent.link));
        let continued = sent.calls.iter().find(|&&call| Some(&calls[call].txn) == served);
        // Where others name their transaction, what names none is seldom part of one.
        let may_be_part = |&call: &usize| {
            sent.link[0].is_none()
                || !links_with_ids.contains(&sent.link)
                || routine.is_usual(sent, &calls[call])
        };
        let by_time: Vec<_> = sent.calls.iter().copied().filter(may_be_part).collect();
        let tie = match (threads.by_connection[index], continued) {
            _ if !threads.by_id[index].is_empty() => carried,
            _ if routine.is_background(sent)
                || sent.message.txn.is_some() && by_time.is_empty() =>
            {
                Tie::default()
            }
            (Some(thread), _) => of_threads(&[thread], false),
            (_, Some(&call)) if by_time.is_empty() => tie_to([&[call][..]], calls),
            _ => tie_to([&by_time[..]], calls),
        };
        if let (Some(channel), &[txn]) = (channel, &tie.txns[..]) {
            last_served.insert(channel, txn);
        }
        ties.push(tie);
    }
    ties
}

/// Each of `choices` lists the calls of which the message serves one. A list of one is sure.
fn tie_to<'a>(choices: impl IntoIterator<Item = &'a [usize]>, calls: &[Call]) -> Tie {
    let mut tie = Tie::default();
    for choice in choices {
        let list = if choice.len() == 1 { &mut tie.txns } else { &mut tie.unsure };
        list.extend(choice.iter().map(|&call| calls[call].txn));
    }
    tie
}
