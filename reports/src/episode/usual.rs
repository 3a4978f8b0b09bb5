//! What an operation does when no fault meets it, learnt from some that met none. A story tells how
//! the harmed one differs from this.

use std::collections::{BTreeSet, HashMap, HashSet};

use indoubt_checkers::{Message, Name, Role, Txn, What, file_class};
use itertools::Itertools;

use super::Likeness;
use super::label::message_label;
use super::scope::Scope;
use super::tied::Tied;
use crate::bank::operation;
use crate::call::Call;

/// A step is usual if at least one in so many of the samples has it.
const ONE_IN: usize = 3;

/// Nodes of one role are taken to behave alike. A client has no role.
type Link = [Option<Role>; 2];

/// A message, other than a reply, that each participant of a write gets or sends.
#[derive(Clone, PartialEq)]
pub(super) struct Duty {
    pub kind: Name,
    pub is_received: bool,
    pub is_answered: bool,
}

#[derive(Default)]
pub(super) struct Usual {
    /// There are operations to compare with.
    pub is_known: bool,
    messages: HashSet<(Link, String)>,
    files: HashSet<(Option<Role>, String)>,
    /// What passes to or from every participant of a write, in order.
    pub course: Vec<Duty>,
    /// The kinds of message that a sender of some role may send just after a sync.
    after_sync: HashSet<(Option<Role>, Name)>,
    /// For a kind of request, the files that its receiver mostly syncs before it answers.
    synced: HashMap<(Link, Name), BTreeSet<String>>,
}

impl Usual {
    pub fn new(scope: &Scope) -> Self {
        let Some(own) = scope.call else { return Self::default() };
        let samples = scope.ties.samples().iter().filter_map(|txn| scope.calls.get(txn));
        let samples = samples.filter(|it| it.txn != own.txn && it.writes() == own.writes());
        let (mut usual, mut count) = (Self::default(), 0);
        let (mut messages, mut files, mut course) = (Vec::new(), Vec::new(), None);
        let mut synced: HashMap<_, Vec<BTreeSet<String>>> = HashMap::new();
        for call in samples {
            let is_part = |it: &Tied| it.tie.txns.contains(&call.txn) || it.mentions(call.txn);
            let tied = scope.messages().filter(is_part).collect_vec();
            messages.extend(tied.iter().map(|it| key(scope, it, call.txn)).unique());
            usual.after_sync.extend(tied.iter().filter_map(|it| sent_after_sync(scope, it, &tied)));
            let syncs = scope.between(call.began, call.ended).filter_map(|it| match &it.what {
                What::Sync { node, file } => Some((scope.role(node), file_class(file))),
                _ => None,
            });
            files.extend(syncs.unique());
            for (request, files) in tied.iter().filter_map(|reply| synced_for(scope, reply)) {
                synced.entry((link(scope, request), request.kind.clone())).or_default().push(files);
            }
            if let Some(own) = duties(scope, call, &tied) {
                course.get_or_insert_with(|| own.clone()).retain(|duty| own.contains(duty));
            }
            count += 1;
        }
        usual.is_known = !messages.is_empty();
        usual.course = course.unwrap_or_default();
        for (request, each) in synced {
            let mut files = each.iter().flatten().counts();
            files.retain(|_, times| ONE_IN * (each.len() - *times) < each.len());
            usual.synced.insert(request, files.into_keys().cloned().collect());
        }
        usual.messages = frequent(messages, count);
        usual.files = frequent(files, count);
        usual
    }

    pub fn likeness(&self, scope: &Scope, tied: &Tied, txn: Txn) -> Likeness {
        match self.messages.contains(&key(scope, tied, txn)) {
            true => Likeness::Usual,
            false if self.is_known => Likeness::Unusual,
            false => Likeness::Unknown,
        }
    }

    pub fn syncs_before(&self, role: Option<Role>, kind: &Name) -> bool {
        self.after_sync.contains(&(role, kind.clone()))
    }

    pub fn has_sync(&self, scope: &Scope, node: &Name, file: &str) -> bool {
        self.files.contains(&(scope.role(node), file_class(file)))
    }

    /// The files that are usually synced before this reply, if none was this time.
    pub fn skipped_syncs(&self, scope: &Scope, reply: &Tied) -> Vec<String> {
        let skipped = synced_for(scope, reply).filter(|(_, files)| files.is_empty());
        let usual =
            skipped.and_then(|(it, _)| self.synced.get(&(link(scope, it), it.kind.clone())));
        usual.into_iter().flatten().cloned().collect()
    }
}

fn link(scope: &Scope, message: &Message) -> Link {
    [scope.role(&message.from), scope.role(&message.to)]
}

fn key(scope: &Scope, tied: &Tied, txn: Txn) -> (Link, String) {
    let names = scope.header.nodes.iter().map(|node| node.name.clone()).collect_vec();
    (
        link(scope, tied.message),
        message_label(&tied.message.kind, tied.text_about(txn), &names, true),
    )
}

/// The sender's role and the kind, if the sender synced since it last sent or got one of `all`.
fn sent_after_sync(scope: &Scope, tied: &Tied, all: &[Tied]) -> Option<(Option<Role>, Name)> {
    let Message { from, sent, kind, .. } = tied.message;
    let times = all.iter().filter_map(|it| match it.ends().map(|end| end == from) {
        [true, _] => Some(it.message.sent),
        [_, true] => Some(it.ended),
        _ => None,
    });
    let mut since = scope.between(times.filter(|t| t < sent).max()?, *sent);
    let is_synced = since.any(|it| matches!(&it.what, What::Sync { node, .. } if node == from));
    is_synced.then(|| (scope.role(from), kind.clone()))
}

fn frequent<T: Eq + std::hash::Hash>(seen: Vec<T>, samples: usize) -> HashSet<T> {
    let counts = seen.into_iter().counts().into_iter();
    counts.filter(|(_, count)| ONE_IN * count >= samples).map(|(it, _)| it).collect()
}

/// For a reply: its request, and the classes of the files that its sender synced in between.
fn synced_for<'a>(scope: &Scope<'a>, reply: &Tied) -> Option<(&'a Message, BTreeSet<String>)> {
    let request = scope.message(reply.tie.request?)?;
    let files = scope.between(request.message.sent, reply.ended).filter_map(|it| match &it.what {
        What::Sync { node, file } if *node == reply.message.from => Some(file_class(file)),
        _ => None,
    });
    Some((request.message, files.collect()))
}

/// `None` unless the write has several nodes.
fn duties(scope: &Scope, call: &Call, tied: &[Tied]) -> Option<Vec<Duty>> {
    let nodes = operation::nodes(call.op, scope.header).unique().collect_vec();
    let unasked = || tied.iter().filter(|it| it.tie.request.is_none());
    let duty = |like: &Tied| {
        let (kind, is_received) = (like.message.kind.clone(), nodes.contains(&&like.message.to));
        let is_of = |node, it: &Tied| {
            it.message.kind == kind && it.ends()[usize::from(is_received)] == node
        };
        let is_answered = tied.iter().any(|reply| reply.tie.request == Some(like.entry));
        let is_of_all = nodes.iter().all(|&node| unasked().any(|it| is_of(node, it)));
        is_of_all.then(|| Duty { kind: kind.clone(), is_received, is_answered })
    };
    let duties = unasked().filter_map(duty).unique_by(|duty| duty.kind.clone());
    (nodes.len() > 1).then(|| duties.collect())
}
