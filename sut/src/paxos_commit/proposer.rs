//! Taking over a transfer: both phases of Paxos in a ballot above 0, for all its instances at once.
//! The leader and the participants each hold a proposer, and run the same code.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Acceptances, Ballot, Message, Timer};
use crate::bug::Bug;
use crate::machine::{Config, Effects, Machine, NodeId, Outcome, Txn, Vote, Wait};

/// How the system file's names for acceptors begin.
const ACCEPTOR_PREFIX: char = 'a';
/// The longest that an outbid proposer backs off, in timeouts.
const MAX_BACKOFF: u32 = 16;

/// A machine that can take over.
pub(super) trait WithProposer:
    Machine<Message = Message, Timer = Timer, Record: From<Round>>
{
}

impl<M: Machine<Message = Message, Timer = Timer, Record: From<Round>>> WithProposer for M {}

/// The record of the highest round that a node has used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Round(u64);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Proposer {
    name: NodeId,
    bug: Bug,
    acceptors: BTreeSet<NodeId>,
    pub round: Round,
    attempts: BTreeMap<Txn, Attempt>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Attempt {
    ballot: Ballot,
    participants: BTreeSet<NodeId>,
    phase: Phase,
    /// The acceptors that have answered this phase.
    answered: BTreeSet<NodeId>,
    /// The round of a rival's higher ballot.
    outbid: Option<u64>,
    /// In timeouts.
    backoff: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Claiming(Acceptances),
    Proposing(BTreeMap<NodeId, Vote>),
}

/// The end of a takeover.
pub(super) struct Choice {
    pub txn: Txn,
    pub outcome: Outcome,
    /// The majority that answered first.
    pub quorum: BTreeSet<NodeId>,
}

impl Proposer {
    pub fn new(config: &Config) -> Self {
        let acceptors =
            config.peers.iter().filter(|peer| peer.starts_with(ACCEPTOR_PREFIX)).cloned().collect();
        Self { name: config.name.clone(), bug: config.bug, acceptors, ..Self::default() }
    }

    pub fn majority(&self) -> usize {
        self.acceptors.len() / 2 + 1
    }

    pub fn first_quorum(&self) -> BTreeSet<NodeId> {
        self.acceptors.iter().take(self.majority()).cloned().collect()
    }

    /// Starts a takeover or resends its last message. Call again whenever the transfer is overdue.
    ///
    /// Only a rival's higher ballot starts a new one, so slow links cannot make a proposer undo its
    /// own progress.
    pub fn take_over<M: WithProposer>(
        &mut self,
        txn: Txn,
        participants: &BTreeSet<NodeId>,
        mark: Txn,
        out: &mut Effects<M>,
    ) {
        let attempt = match self.attempts.remove(&txn) {
            Some(attempt @ Attempt { outbid: None, .. }) => attempt,
            lost => {
                let (rival, backoff) = lost.map_or((None, 1), |lost| (lost.outbid, lost.backoff));
                Attempt {
                    ballot: self.ballot_above(rival.unwrap_or(0), out),
                    participants: participants.clone(),
                    phase: Phase::Claiming(Acceptances::new()),
                    answered: BTreeSet::new(),
                    outbid: None,
                    backoff,
                }
            }
        };
        let ballot = attempt.ballot.clone();
        let message = match attempt.phase.clone() {
            Phase::Claiming(_) => Message::Claim { txn, ballot, mark },
            Phase::Proposing(votes) => Message::Propose { txn, ballot, votes },
        };
        out.broadcast(self.acceptors.difference(&attempt.answered), message);
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
        self.attempts.insert(txn, attempt);
    }

    /// Takes an acceptor's answer.
    pub fn on_message<M: WithProposer>(
        &mut self,
        from: NodeId,
        message: Message,
        out: &mut Effects<M>,
    ) -> Option<Choice> {
        match message {
            Message::Promise { txn, ballot, accepted } => {
                self.on_promise(txn, from, ballot, accepted, out);
            }
            Message::Accepted { txn, ballot } => return self.on_accepted(txn, from, &ballot),
            Message::Outbid { txn, promised } => self.on_outbid(txn, &promised, out),
            _ => {}
        }
        None
    }

    pub fn stop(&mut self, txn: Txn) {
        self.attempts.remove(&txn);
    }

    fn ballot_above<M: WithProposer>(&mut self, rival: u64, out: &mut Effects<M>) -> Ballot {
        self.round = Round(self.round.0.max(rival) + 1);
        // Forced before it is used: a restart must not propose other votes in the same ballot.
        out.force(self.round.into());
        Ballot { round: self.round.0, owner: self.name.clone() }
    }

    fn on_promise<M: WithProposer>(
        &mut self,
        txn: Txn,
        from: NodeId,
        ballot: Ballot,
        accepted: Acceptances,
        out: &mut Effects<M>,
    ) {
        let majority = self.majority();
        let Some(attempt) = self.attempts.get_mut(&txn).filter(|it| it.ballot == ballot) else {
            return;
        };
        let Phase::Claiming(latest) = &mut attempt.phase else {
            return;
        };
        for (node, acceptance) in accepted {
            if latest.get(&node).is_none_or(|(known, _)| *known < acceptance.0) {
                latest.insert(node, acceptance);
            }
        }
        attempt.answered.insert(from);
        if attempt.answered.len() < majority {
            return;
        }
        let vote = |node| match latest.get(node) {
            Some(_) if self.bug == Bug::LeaderIgnoresAccepted => Vote::No,
            // An accepted vote may have been chosen and acted on, so it must be proposed again.
            Some(&(_, vote)) => vote,
            None => Vote::No,
        };
        let votes: BTreeMap<_, _> =
            attempt.participants.iter().map(|node| (node.clone(), vote(node))).collect();
        attempt.phase = Phase::Proposing(votes.clone());
        attempt.answered.clear();
        out.broadcast(&self.acceptors, Message::Propose { txn, ballot, votes });
    }

    fn on_accepted(&mut self, txn: Txn, from: NodeId, ballot: &Ballot) -> Option<Choice> {
        let majority = self.majority();
        let attempt = self.attempts.get_mut(&txn).filter(|it| it.ballot == *ballot)?;
        let Phase::Proposing(votes) = &attempt.phase else {
            return None;
        };
        let all_yes = votes.values().all(|&vote| vote == Vote::Yes);
        let outcome = if all_yes { Outcome::Commit } else { Outcome::Abort };
        attempt.answered.insert(from);
        let quorum = attempt.answered.clone();
        (quorum.len() >= majority).then_some(Choice { txn, outcome, quorum })
    }

    /// Backs off, twice as long each time, so that the rival can finish. The attempt stays open
    /// meanwhile: the other acceptors may yet make a majority.
    fn on_outbid<M: WithProposer>(&mut self, txn: Txn, promised: &Ballot, out: &mut Effects<M>) {
        let Some(attempt) = self.attempts.get_mut(&txn).filter(|it| it.ballot < *promised) else {
            return;
        };
        if attempt.outbid.is_none() {
            attempt.backoff = MAX_BACKOFF.min(2 * attempt.backoff);
            out.set_timer(Timer::Overdue(txn), Wait::timeouts(attempt.backoff));
        }
        attempt.outbid = attempt.outbid.max(Some(promised.round));
    }
}
