//! The replicated log: `noraft` elects and replicates, and its actions become effects here.
//! It also times elections, applies committed entries, and takes and installs snapshots.

use std::hash::{Hash, Hasher};

use noraft::{Action, ClusterConfig, Log, LogEntries, LogEntry, Role, Term};

use super::storage::{self, Entry, Position, Record, Snapshot, Storage};
use super::transfers::{Command, Transfers};
use super::wire::Message;
use super::{GROUP, Timer};
use crate::machine::{Effects, Machine, NodeId, Txn, Wait};

const HEARTBEAT: Wait = Wait::timeouts(2);
/// How long the first member waits for a silent leader. Each later one waits a timeout more. That
/// keeps candidates apart as Raft's random waits do, but elects the same node in every run.
const ELECTION_WAIT: Wait = Wait::timeouts(5);
/// The same, once the connection to the leader has closed.
const ELECTION_WAIT_AFTER_CLOSE: Wait = Wait::HALF_TIMEOUT;
/// Applied entries from one snapshot to the next.
const SNAPSHOT_ENTRIES: usize = 512;

/// The machine that holds the log.
pub(super) trait Member:
    Machine<Message = super::Message, Record = Record, Timer = Timer>
{
}

impl<M: Machine<Message = super::Message, Record = Record, Timer = Timer>> Member for M {}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Raft {
    node: Node,
    pub storage: Storage,
    pub applied: Transfers,
    last_applied: Position,
}

/// The details of the input that `noraft` was just given, which its actions need but do not carry.
#[derive(Default)]
struct Trigger<'a> {
    /// New entries, the first of which follows the index `after`.
    entries: &'a [Entry],
    after: u64,
    txn: Option<Txn>,
    /// The log matches the leader's up to the end of the message being answered.
    in_step: bool,
}

impl Raft {
    pub fn new(name: &str) -> Self {
        let id = member(name).expect("`run` admits only members");
        let storage = Storage::default();
        Self {
            node: Node::restore(id, &storage),
            storage,
            applied: Transfers::default(),
            last_applied: Position::default(),
        }
    }

    pub fn start(&mut self, out: &mut Effects<impl Member>) {
        self.node = Node::restore(self.node.0.id(), &self.storage);
        self.load_snapshot();
        if self.storage.term > 0 {
            self.set_timer(out);
        }
    }

    /// A new group first elects on its first request, so that the order of start-up picks no
    /// leader.
    pub fn hold_first_election(&mut self, out: &mut Effects<impl Member>) {
        if self.storage.term == 0 {
            self.time_out(out);
        }
    }

    pub fn role(&self) -> Role {
        self.node.0.role()
    }

    pub fn leads_in(&self, term: u64) -> bool {
        self.role().is_leader() && self.storage.term == term
    }

    pub fn time_out(&mut self, out: &mut Effects<impl Member>) {
        self.node.0.handle_election_timeout();
        self.perform_actions(&Trigger::default(), out);
    }

    /// Campaigns early if the lost peer is the leader, which `noraft` records as the vote.
    pub fn suspect(&self, peer: &str, out: &mut Effects<impl Member>) {
        let is_leader = member(peer).is_some_and(|id| self.node.0.voted_for() == Some(id));
        if is_leader && self.role().is_follower() {
            out.set_timer(Timer::Raft, self.staggered(ELECTION_WAIT_AFTER_CLOSE));
        }
    }

    pub fn propose(&mut self, command: Command, out: &mut Effects<impl Member>) {
        let after = self.node.0.log().last_position().index.get();
        assert!(!self.node.0.propose_command().is_invalid(), "only a leader proposes");
        let entries = &[Entry::Command(command)];
        self.perform_actions(&Trigger { entries, after, ..Trigger::default() }, out);
    }

    pub fn receive(&mut self, from: &str, message: Message, out: &mut Effects<impl Member>) {
        let Some(from) = member(from) else { return };
        let call = message.for_noraft(from);
        self.node.0.handle_message(&call).expect("a leader's log holds every committed entry");
        let mut trigger = Trigger::default();
        match &message {
            Message::Append { txn, after, entries, .. } => {
                let in_step = self.holds(storage::shape(*after, entries).last_position().into());
                trigger = Trigger { entries, after: after.index, txn: *txn, in_step };
            }
            Message::Heartbeat { after, .. } => trigger.in_step = self.holds(*after),
            Message::Snapshot { term, snapshot } => self.install(*term, snapshot, out),
            Message::Appended { in_step: true, .. } => {
                // `noraft` would resend every entry still in flight, after every answer, so drop
                // those sends. A lost entry still shows: the next answer is not `in_step`.
                let actions = self.node.0.actions_mut();
                actions.send_messages.remove(&from);
                actions.install_snapshots.remove(&from);
            }
            _ => {}
        }
        self.perform_actions(&trigger, out);
    }

    /// Applies one more committed entry, if there is one, and returns it.
    pub fn apply_next(&mut self) -> Option<Entry> {
        let index = self.last_applied.index;
        if index >= self.node.0.commit_index().get() {
            return None;
        }
        let entry = self.storage.between(index, index + 1)[0].clone();
        self.last_applied.index += 1;
        match &entry {
            Entry::Term(term) => self.last_applied.term = *term,
            Entry::Command(command) => self.applied.apply(command),
        }
        if self.storage.count_to(self.last_applied.index) >= SNAPSHOT_ENTRIES {
            let last = self.last_applied;
            assert!(self.node.0.handle_snapshot_installed(last.into(), voters()));
            self.storage.compact(Snapshot { last, transfers: self.applied.clone() });
        }
        Some(entry)
    }

    fn install(&mut self, term: u64, snapshot: &Snapshot, out: &mut Effects<impl Member>) {
        let last = snapshot.last;
        let is_new = last.index > self.last_applied.index && !self.holds(last);
        if term == self.node.0.current_term().get()
            && is_new
            && self.node.0.handle_snapshot_installed(last.into(), voters())
        {
            // The term goes first, so that no crash leaves a log that is ahead of it.
            self.save_vote(out);
            self.force(Record::Snapshot(snapshot.clone()), out);
            self.load_snapshot();
        }
    }

    fn load_snapshot(&mut self) {
        self.applied = self.storage.snapshot.transfers.clone();
        self.last_applied = self.storage.snapshot.last;
    }

    fn holds(&self, position: Position) -> bool {
        self.node.0.log().entries().contains(position.into())
    }

    /// `noraft` yields what must be saved before the messages that rely on it.
    fn perform_actions(&mut self, trigger: &Trigger, out: &mut Effects<impl Member>) {
        while let Some(action) = self.node.0.actions_mut().next() {
            let (to, message) = match action {
                Action::SetElectionTimeout => {
                    self.set_timer(out);
                    continue;
                }
                Action::SaveCurrentTerm | Action::SaveVotedFor => {
                    self.save_vote(out);
                    continue;
                }
                Action::AppendLogEntries(shape) => {
                    self.save_entries(&shape, trigger, out);
                    continue;
                }
                Action::BroadcastMessage(message) => {
                    (self.node.0.peers().collect(), self.for_wire(message, trigger))
                }
                Action::SendMessage(to, message) => (vec![to], self.for_wire(message, trigger)),
                Action::InstallSnapshot(to) => {
                    let snapshot = self.storage.snapshot.clone();
                    (vec![to], Message::Snapshot { term: self.storage.term, snapshot })
                }
            };
            let to: Vec<NodeId> = to.iter().map(|id| GROUP[id.get() as usize].into()).collect();
            out.broadcast(&to, super::Message::Raft(message));
        }
    }

    fn set_timer(&self, out: &mut Effects<impl Member>) {
        let wait = if self.role().is_leader() { HEARTBEAT } else { self.staggered(ELECTION_WAIT) };
        out.set_timer(Timer::Raft, wait);
    }

    fn staggered(&self, wait: Wait) -> Wait {
        Wait { percent: wait.percent + Wait::timeouts(self.node.0.id().get() as u32).percent }
    }

    fn save_vote(&mut self, out: &mut Effects<impl Member>) {
        let term = self.node.0.current_term().get();
        let candidate = self.node.0.voted_for().map(noraft::NodeId::get);
        if (term, candidate) != (self.storage.term, self.storage.candidate) {
            self.force(Record::Vote { term, candidate }, out);
        }
    }

    fn save_entries(
        &mut self,
        shape: &LogEntries,
        trigger: &Trigger,
        out: &mut Effects<impl Member>,
    ) {
        let after = shape.prev_position().index.get();
        let entries = shape.iter().zip(after..).map(|(entry, previous)| match entry {
            LogEntry::Term(term) => Entry::Term(term.get()),
            _ => trigger.entries[(previous - trigger.after) as usize].clone(),
        });
        self.force(Record::Entries { after, entries: entries.collect() }, out);
    }

    fn for_wire(&self, message: noraft::Message, trigger: &Trigger) -> Message {
        let term = message.term().get();
        match message {
            noraft::Message::RequestVoteCall { last_position, .. } => {
                Message::RequestVote { term, last: last_position.into() }
            }
            noraft::Message::RequestVoteReply { vote_granted, .. } => {
                Message::Ballot { term, granted: vote_granted }
            }
            noraft::Message::AppendEntriesCall { commit_index, entries, .. } => {
                let (commit, after) = (commit_index.get(), Position::from(entries.prev_position()));
                match self.storage.between(after.index, entries.last_position().index.get()) {
                    [] => Message::Heartbeat { term, commit, after },
                    all @ [.., last] => {
                        let entries = all.to_vec();
                        Message::Append { txn: last.txn(), term, commit, after, entries }
                    }
                }
            }
            noraft::Message::AppendEntriesReply { last_position, .. } => {
                let Trigger { txn, in_step, .. } = *trigger;
                Message::Appended { txn, term, last: last_position.into(), in_step }
            }
        }
    }

    /// Changes state through the record, so that recovery cannot arrive at a different one.
    fn force(&mut self, record: Record, out: &mut Effects<impl Member>) {
        out.force(record.clone());
        self.storage.replay(record);
    }
}

fn member(name: &str) -> Option<noraft::NodeId> {
    GROUP.iter().position(|&member| member == name).map(|rank| (rank as u64).into())
}

fn voters() -> ClusterConfig {
    let voters = GROUP.into_iter().filter_map(member).collect();
    ClusterConfig { voters, ..ClusterConfig::new() }
}

/// A `noraft` node that can be compared, as the state of a machine must be.
#[derive(Clone, Debug)]
struct Node(noraft::Node);

impl Node {
    fn restore(id: noraft::NodeId, storage: &Storage) -> Self {
        let log = Log::new(voters(), storage::shape(storage.snapshot.last, &storage.entries));
        let vote = storage.candidate.map(noraft::NodeId::new);
        let mut node = noraft::Node::restart(id, Term::new(storage.term), vote, log);
        node.actions_mut().set_election_timeout = false;
        Self(node)
    }

    /// All the state that affects its behaviour. Votes received are left out: in a group of three,
    /// a candidate has only its own, or it would be the leader.
    fn state(&self) -> impl Eq + Hash {
        let node = &self.0;
        let matched: Vec<_> = node.peers().map(|peer| node.follower_match_index(peer)).collect();
        let election = (node.id(), node.role(), node.current_term(), node.voted_for());
        (election, node.log(), node.commit_index(), matched)
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        Self::state(self) == Self::state(other)
    }
}

impl Eq for Node {}

impl Hash for Node {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.state().hash(hasher);
    }
}
