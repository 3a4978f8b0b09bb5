//! A history's messages in the order in which they were sent, each with the operations that were in
//! flight then and the request that it answers.

use std::collections::{HashMap, VecDeque};

use super::calls::Call;
use super::tokens::digest;
use crate::entry::{Entry, Envelope};
use crate::history::{Header, Message, Micros, Name, Role, What};

/// How many of a message's first words tell it from others of its kind.
const SHAPE_WORDS: usize = 6;
/// How many unanswered requests of a connection are remembered.
const MOST_UNANSWERED: usize = 64;

pub(super) struct Sent<'a> {
    /// Its place among the entries.
    pub entry: usize,
    pub message: &'a Message,
    pub envelope: Option<&'a Envelope>,
    /// The roles of its sender and its receiver. A client has none.
    pub link: [Option<Role>; 2],
    /// Its link and kind.
    pub class: u64,
    /// Its kind and first words, which tell `SELECT 1` from `SELECT balance`.
    pub words: u64,
    /// Its link and `words`.
    pub shape: u64,
    /// The calls in flight. If a client is one of its ends, only those of that client's process.
    pub calls: Vec<usize>,
    /// When an operation of any client was last in flight, if ever.
    pub last_busy: Option<Micros>,
    /// The request that it answers, or else itself.
    pub request: usize,
}

pub(super) fn of<'a>(header: &Header, entries: &[&'a Entry], calls: &[Call]) -> Vec<Sent<'a>> {
    let role = |end: &Name| header.nodes.iter().find(|it| it.name == *end).map(|node| node.role);
    let mut all: Vec<Sent> = Vec::new();
    for (entry, it) in entries.iter().enumerate() {
        let What::Message(message) = &it.event.what else { continue };
        if !message.carries_bytes() {
            continue;
        }
        let (envelope, link) = (it.envelope(), [role(&message.from), role(&message.to)]);
        let class = digest((link, &message.kind));
        let is_binary = envelope.is_some_and(Envelope::is_binary);
        let words = digest((&message.kind, (!is_binary).then(|| first_words(&message.text))));
        let shape = digest((link, words));
        let (calls, last_busy, request) = Default::default();
        all.push(Sent {
            entry,
            message,
            envelope,
            link,
            class,
            words,
            shape,
            calls,
            last_busy,
            request,
        });
    }
    all.sort_by_key(|sent| sent.message.sent);
    add_calls(&mut all, calls);
    add_requests(&mut all);
    all
}

fn first_words(text: &str) -> Vec<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    let is_word = |word: &&str| word.len() > 2 && word.bytes().all(|it| it.is_ascii_alphabetic());
    let is_hex = |word: &&str| word.bytes().all(|byte| byte.is_ascii_hexdigit());
    words.filter(|word| is_word(word) && !is_hex(word)).take(SHAPE_WORDS).collect()
}

fn add_calls(all: &mut [Sent], calls: &[Call]) {
    let mut waiting = calls.iter().enumerate().peekable();
    let (mut open, mut busy_until) = (Vec::new(), None);
    for sent in all {
        let Message { from, to, sent: t, .. } = sent.message;
        while let Some((index, call)) = waiting.next_if(|(_, call)| call.time.start <= *t) {
            open.push(index);
            busy_until = busy_until.max(Some(call.time.end));
        }
        open.retain(|&index| calls[index].time.contains(t));
        let has_client = sent.link.contains(&None);
        let may_own = |index: &usize| !has_client || [from, to].contains(&&calls[*index].process);
        sent.calls = open.iter().copied().filter(may_own).collect();
        sent.last_busy = busy_until.map(|until| until.min(*t));
    }
}

/// A reply answers the oldest open request whose kind begins its own. Failing that it answers the
/// only open one, if that is the rule on its link: between peers, either may speak unasked.
fn add_requests(all: &mut [Sent]) {
    let mut open: HashMap<_, VecDeque<usize>> = HashMap::new();
    let (mut by_turn, mut regularity) = (Vec::new(), HashMap::new());
    for index in 0..all.len() {
        all[index].request = index;
        let Sent { message, envelope, link, .. } = all[index];
        let channel = envelope.map(Envelope::channel);
        let asked = open.entry((channel, &message.to, &message.from)).or_default();
        let is_named = |&request: &usize| {
            let rest = message.kind.strip_prefix(all[request].message.kind.as_str());
            rest.is_some_and(|rest| !rest.is_empty())
        };
        if let Some(place) = asked.iter().position(is_named) {
            all[index].request = asked[place];
            asked.drain(..=place);
        } else if envelope.is_some_and(|envelope| envelope.reply) {
            let only = asked.front().copied().filter(|_| asked.len() == 1);
            asked.clear();
            by_turn.extend(only.map(|request| (index, request)));
            *regularity.entry(link).or_insert(0) += if only.is_some() { 1 } else { -3 };
        } else if !message.lost {
            let asked = open.entry((channel, &message.from, &message.to)).or_default();
            asked.truncate(MOST_UNANSWERED);
            asked.push_back(index);
        }
    }
    for (reply, request) in by_turn {
        if regularity[&all[reply].link] > 0 {
            all[reply].request = request;
        }
    }
}
