//! Gathers the messages that share ids into *threads*, one for each transaction as the system sees
//! it. A thread serves one of the operations that were in flight at its first message.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::calls::Call;
use super::ids::Ids;
use super::items::Item;
use super::messages::Sent;
use super::narrow;
use super::routine::Routine;
use super::tokens::{self, Token};
use crate::history::Txn;

#[derive(Default)]
pub(super) struct Thread<'a> {
    /// The calls that it may serve. It is sure if there is just one.
    pub calls: Vec<usize>,
    /// The field of its first id.
    pub field: u64,
    /// The ids that are spelled out, each with the kind and receiver of the requests that have it.
    words: HashMap<&'a str, HashSet<(&'a str, &'a str)>>,
    /// The numbers in its requests.
    pub numbers: HashSet<u64>,
}

impl<'a> Thread<'a> {
    /// Takes the numbers and the ids of a request. A reply may be about anything.
    fn note(&mut self, sent: &Sent<'a>, item: &Item<'a>, is_request: bool) {
        if !is_request || sent.envelope.is_some_and(|envelope| envelope.reply) {
            return;
        }
        self.numbers.extend(&item.numbers);
        // The words of a binary message may be chance.
        if sent.envelope.is_none_or(|envelope| !envelope.is_binary()) {
            for word in item.ids.iter().filter(|it| it.is_distinctive).filter_map(|it| it.word) {
                self.words.entry(word).or_default().insert((&sent.message.kind, &sent.message.to));
            }
        }
    }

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
    /// For each message with several items, the thread of each that has one, and its text.
    pub of_items: Vec<Vec<(usize, Range<usize>)>>,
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
    let mut gathered = Gathered::default();
    let (mut by_id, mut of_items) = (Vec::<Vec<usize>>::new(), Vec::new());
    for (index, sent) in all.iter().enumerate() {
        let (mut own, mut texts, items) = (Vec::new(), Vec::new(), &ids.items[index]);
        for item in items {
            let is_given = |&call: &usize| {
                let mut ours = item.ids.iter().filter(|it| ids.with_our_number.contains(&it.field));
                ours.any(|it| {
                    it.number == Some(calls[call].txn) && !gathered.of_key.contains_key(&it.key)
                })
            };
            let sure = named[index].or_else(|| sent.calls.iter().copied().find(is_given));
            let of_request = by_id.get(sent.request).map_or(&[][..], Vec::as_slice);
            let threads = gathered.add(sent, item, sure, of_request);
            if let [only] = threads[..] {
                gathered.threads[only].note(sent, item, sent.request == index);
                texts.extend((items.len() > 1).then(|| (only, item.text.clone())));
            }
            own.extend(threads);
        }
        own.sort_unstable();
        own.dedup();
        by_id.push(own);
        of_items.push(texts);
    }
    let mut threads = gathered.threads;
    let by_connection = lead_ins(all, &threads, &by_id, calls, routine);
    for (items, thread) in ids.items.iter().zip(&by_connection) {
        thread.iter().for_each(|&thread| threads[thread].numbers.extend(&items[0].numbers));
    }
    let own = |index: usize| match by_id[index][..] {
        [] => by_connection[index],
        [only] => Some(only),
        _ => None,
    };
    narrow::all(&mut threads, all, &(0..all.len()).map(own).collect::<Vec<_>>(), calls);
    Threads { all: threads, by_id, of_items, by_connection }
}

#[derive(Default)]
struct Gathered<'a> {
    threads: Vec<Thread<'a>>,
    of_key: HashMap<u64, usize>,
    of_call: HashMap<usize, usize>,
}

impl Gathered<'_> {
    /// Gives the threads of an item. Its new ids join the thread of the call that it is `sure` to
    /// serve, of its known ids, or of the request that it answers. Otherwise they begin one.
    fn add(
        &mut self,
        sent: &Sent,
        item: &Item,
        sure: Option<usize>,
        of_request: &[usize],
    ) -> Vec<usize> {
        let (known, new): (Vec<&Token>, Vec<&Token>) =
            item.ids.iter().partition(|token| self.of_key.contains_key(&token.key));
        // Beside a distinctive id, a small number that is another's is chance.
        let is_plain = known.iter().all(|token| !token.is_distinctive);
        let known = known.iter().filter(|token| is_plain || token.is_distinctive);
        let mut own: Vec<usize> = known.map(|token| self.of_key[&token.key]).collect();
        own.sort_unstable();
        own.dedup();
        if new.is_empty() && sure.is_none() {
            return own;
        }
        let may_serve = sure.map_or_else(|| sent.calls.clone(), |call| vec![call]);
        let thread = match (&may_serve[..], if own.is_empty() { of_request } else { &own }) {
            (_, &[only]) if sure.is_none() => only,
            (&[call], _) if self.of_call.contains_key(&call) => self.of_call[&call],
            _ => {
                if let [call] = may_serve[..] {
                    self.of_call.insert(call, self.threads.len());
                }
                let field = new.iter().max_by_key(|it| (it.is_distinctive, it.word.is_some()));
                let field = field.map_or(0, |token| token.field);
                self.threads.push(Thread { calls: may_serve, field, ..Thread::default() });
                self.threads.len() - 1
            }
        };
        self.of_key.extend(new.iter().map(|token| (token.key, thread)));
        if sure.is_some() {
            own.clear();
        }
        own.retain(|&other| other != thread);
        own.push(thread);
        own
    }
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
        let channel = envelope.channel();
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
