//! Two-phase commit whose coordinator is a Raft group of three. Participants are those of `2pc`.
//! This file is one member of the group: it joins [`raft`], the log, to [`leader`], the protocol.

pub(crate) mod leader;
mod raft;
mod storage;
pub(crate) mod transfers;
mod wire;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::client::{Leg, Reply, Request};
use crate::error::Cause;
use crate::machine::{Config, Data, Effects, Event, Machine, Txn};
use crate::role::reads::{self, ReadExpiry, Reader};
use crate::{runtime, two_phase};
use leader::Leader;
use raft::Raft;
use storage::{Entry, Record};

/// The members, as the system file names them.
const GROUP: [&str; 3] = ["c1", "c2", "c3"];

/// Runs one member as a process.
pub(crate) fn run(settings: &runtime::Settings) -> Result<(), Cause> {
    match &settings.name {
        Some(name) if !GROUP.contains(&name.as_str()) => {
            Err(Cause::Usage(format!("--name `{name}`: expected one of: {}", GROUP.join(", "))))
        }
        _ => runtime::run(settings, Coordinator::new),
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Coordinator {
    config: Config,
    raft: Raft,
    /// Present once this node leads and has applied all that earlier leaders committed.
    leader: Option<Leader>,
    /// Requests that wait until this node has won or lost its election.
    held: BTreeMap<Txn, Vec<Leg>>,
    /// Reads rely on the participants' locks alone, so any member serves them.
    reader: Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Message {
    Raft(wire::Message),
    TwoPhase(two_phase::Message),
}

impl Data for Message {
    fn txn(&self) -> Option<Txn> {
        match self {
            Self::Raft(_) => None,
            Self::TwoPhase(message) => message.txn(),
        }
    }
}

impl From<two_phase::Message> for Message {
    fn from(message: two_phase::Message) -> Self {
        Self::TwoPhase(message)
    }
}

impl From<reads::Message> for Message {
    fn from(message: reads::Message) -> Self {
        Self::TwoPhase(message.into())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// A leader's next heartbeat, or anyone else's next campaign.
    Raft,
    /// Votes or acknowledgements are overdue.
    Overdue(Txn),
    Read(Txn),
}

impl From<ReadExpiry> for Timer {
    fn from(ReadExpiry(txn): ReadExpiry) -> Self {
        Self::Read(txn)
    }
}

impl Machine for Coordinator {
    type Message = Message;
    type Record = Record;
    type Timer = Timer;

    fn replay(&mut self, record: Record) {
        self.raft.storage.replay(record);
    }

    fn checkpoint(&self) -> Vec<Record> {
        self.raft.storage.checkpoint()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        match event {
            Event::Start => self.raft.start(out),
            Event::Request(Request::Transfer { txn, legs }) => {
                self.raft.hold_first_election(out);
                self.held.insert(txn, legs);
            }
            Event::Request(Request::Read { txn, nodes }) => self.reader.begin(txn, nodes, out),
            Event::Request(request) => out.reply(request.wrong_role()),
            Event::Message(from, Message::Raft(message)) => self.raft.receive(&from, message, out),
            Event::Message(from, Message::TwoPhase(two_phase::Message::Read(message))) => {
                self.reader.on_message(from, message, out);
            }
            Event::Message(from, Message::TwoPhase(message)) => {
                if let Some(leader) = &mut self.leader {
                    leader.on_message(&from, &message, out);
                }
            }
            Event::Timer(Timer::Raft) => {
                self.reject_held(out);
                self.raft.time_out(out);
            }
            Event::Timer(Timer::Overdue(txn)) => {
                if let Some(leader) = &mut self.leader {
                    leader.on_overdue(txn, out);
                }
            }
            Event::Timer(Timer::Read(txn)) => self.reader.expire(txn, out),
            Event::Disconnected(peer) => self.raft.suspect(&peer, out),
        }
        self.follow_log(out);
        self.lead(out);
    }
}

impl Coordinator {
    pub fn new(mut config: Config) -> Self {
        config.peers.retain(|peer| !GROUP.contains(&peer.as_str()));
        let raft = Raft::new(&config.name);
        Self { config, raft, leader: None, held: BTreeMap::new(), reader: Reader::default() }
    }

    fn follow_log(&mut self, out: &mut Effects<Self>) {
        if let Some(leader) = self.leader.take_if(|_| !self.raft.role().is_leader()) {
            leader.resign(out);
        }
        while let Some(entry) = self.raft.apply_next() {
            match (entry, &mut self.leader) {
                (Entry::Term(term), _) if self.raft.leads_in(term) => {
                    self.leader = Some(Leader::take_over(&self.config, &self.raft.applied, out));
                }
                (Entry::Command(command), Some(leader)) => {
                    leader.on_applied(command.txn(), &self.raft.applied, out);
                }
                _ => {}
            }
        }
    }

    fn lead(&mut self, out: &mut Effects<Self>) {
        if let Some(leader) = &mut self.leader {
            for (txn, legs) in std::mem::take(&mut self.held) {
                leader.begin(txn, legs, &self.raft.applied, out);
            }
            for command in leader.take_proposals() {
                self.raft.propose(command, out);
            }
        } else if self.raft.role().is_follower() {
            self.reject_held(out);
        }
    }

    /// Replies `Unknown` and not `Failed`: the driver may have sent the leader the same request.
    fn reject_held(&mut self, out: &mut Effects<Self>) {
        for txn in std::mem::take(&mut self.held).into_keys() {
            out.reply(Reply::unknown(txn, "this node is not the leader"));
        }
    }
}
