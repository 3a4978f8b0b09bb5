//! Gathers the messages that share ids into *threads*, one for each transaction as the system sees
//! it. A thread serves one of the operations that were in flight at its first message.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::ids::Ids;
use super::messages::Sent;
use super::narrow;
use super::routine::Routine;
use super::tokens;
use crate::history::Txn;

#[derive(Default)]
pub(super) struct Thread<'a> {
    /// The calls that it may serve. It is sure if there is just one.
    pub calls: Vec<usize>,
    /// The field of its first id.
    pub field: u64,
    /// The ids that are spelled out, each with the kind and receiver of the requests that have it.
    words: HashMap<&'a str, HashSet<(&'a str, &'a str)>>,
}

impl<'a> Thread<'a> {
    /// Its most widely used id, if that is in several kinds of request and is not just `txn`.
    pub fn name(&self, txn: Txn) -> Option<&'a str> {
        let names = self.words.iter().filter(|(word, uses)| {
            let kinds: HashSet<_> = uses.iter().map(|(kind, _)| kind).collect();
            kinds.len() > 1 && tokens::number_in(word) != Some(txn)
        });
        names.map(|(word, uses)| (uses.len(), *word)).max().map(|(_, word)| word)
    }
}

pub(super) struct Threads<'a> {
    pub all: Vec<Thread<'a>>,
    /// For each message, the threads whose ids it carries.
    pub by_id: Vec<Vec<usize>>,
    /// For a request with no id, the thread that it leads up to on its connection.
    pub by_connection: Vec<Option<usize>>,
}

/// `named` has for each message the call that its framing names.
pub(super) fn find<'a>(
    all: &[Sent<'a>],
    named: &[Option<usize>],
    ids: &Ids<'a>,
    calls: &[Call],
    routine: &Routine,
) -> Threads<'a> {
    let (mut threads, by_id) = gather(all, named, ids, calls);
    let by_connection = lead_ins(all, &threads, &by_id, calls, routine);
    let own = |index: usize| match by_id[index][..] {
        [] => by_connection[index],
        [only] => Some(only),
        _ => None,
    };
    let own: Vec<_> = (0..all.len()).map(own).collect();
    narrow::all(&mut threads, all, &own, &ids.numbers, calls);
    Threads { all: threads, by_id, by_connection }
}

/// A new id joins the thread of its message, or of the request that this answers.
fn gather<'a>(
    all: &[Sent<'a>],
    named: &[Option<usize>],
    ids: &Ids<'a>,
    calls: &[Call],
) -> (Vec<Thread<'a>>, Vec<Vec<usize>>) {
    let (mut threads, mut by_id) = (Vec::<Thread>::new(), Vec::<Vec<usize>>::new());
    let (mut of_key, mut of_call) = (HashMap::new(), HashMap::new());
    for (index, sent) in all.iter().enumerate() {
        let tokens = &ids.of_message[index];
        let mut own: Vec<usize> =
            tokens.iter().filter_map(|it| of_key.get(&it.key)).copied().collect();
        own.sort_unstable();
        own.dedup();
        let new: Vec<_> = tokens.iter().filter(|token| !of_key.contains_key(&token.key)).collect();
        if !new.is_empty() || named[index].is_some() {
            let is_given = |&call: &usize| {
                let number = Some(calls[call].txn);
                new.iter().any(|it| it.number == number && ids.with_our_number.contains(&it.field))
            };
            let sure = named[index].or_else(|| sent.calls.iter().copied().find(is_given));
            let may_serve = sure.map_or_else(|| sent.calls.clone(), |call| vec![call]);
            // A message that goes on with earlier transactions only begins none.
            let of_request = by_id.get(sent.request).filter(|_| own.is_empty()).unwrap_or(&own);
            let thread = match (&may_serve[..], &of_request[..]) {
                (_, &[only]) if sure.is_none() => only,
                (&[call], _) if of_call.contains_key(&call) => of_call[&call],
                _ => {
                    if let [call] = may_serve[..] {
                        of_call.insert(call, threads.len());
                    }
                    let field = new.first().map_or(0, |token| token.field);
                    threads.push(Thread { calls: may_serve, field, ..Thread::default() });
                    threads.len() - 1
                }
            };
            of_key.extend(new.iter().map(|token| (token.key, thread)));
            if named[index].is_some() {
                own.clear();
            }
            own.extend(Some(thread).filter(|thread| !own.contains(thread)));
        }
        // The words of a binary message may be chance.
        if sent.request == index && sent.envelope.is_none_or(|it| it.hex.is_empty() && !it.reply) {
            for token in tokens.iter().filter(|token| token.is_distinctive) {
                let words = &mut threads[of_key[&token.key]].words;
                token.word.into_iter().for_each(|it| {
                    _ = words.entry(it).or_default().insert((&sent.message.kind, &sent.message.to))
                });
            }
        }
        by_id.push(own);
    }
    (threads, by_id)
}

/// In SQL the id comes last: `BEGIN`, `UPDATE`, `PREPARE TRANSACTION 'id'`. So walk back from it.
fn lead_ins(
    all: &[Sent],
    threads: &[Thread],
    by_id: &[Vec<usize>],
    calls: &[Call],
    routine: &Routine,
) -> Vec<Option<usize>> {
    let mut found = vec![None; all.len()];
    let mut ahead: HashMap<_, usize> = HashMap::new();
    for (index, sent) in all.iter().enumerate().rev() {
        let Some(envelope) = sent.envelope.filter(|envelope| !envelope.reply) else { continue };
        let channel = (envelope.conn, envelope.stream);
        if by_id[index].is_empty() && routine.is_background(sent) {
            continue;
        }
        let fits =
            |&call: &usize| sent.calls.contains(&call) && routine.is_usual(sent, &calls[call]);
        let next = ahead.remove(&channel).filter(|&next| threads[next].calls.iter().any(fits));
        found[index] = next.filter(|_| by_id[index].is_empty());
        let own = if let [only] = by_id[index][..] { Some(only) } else { found[index] };
        ahead.extend(own.map(|own| (channel, own)));
    }
    found
}
