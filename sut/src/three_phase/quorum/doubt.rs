//! How one site of `3pc-quorum` gets from doubt to a decision: a leader polls a quorum, and then
//! gets a quorum to accept its attempt, a precommit or a preabort.
//! No site is ever presumed dead: a timeout only starts an election, which is safe at any moment.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Attempt, Election, Message};
use crate::bug::Bug;
use crate::machine::{Announcement, Config, Effects, NodeId, Outcome, Txn, Wait};
use crate::three_phase::sites::{LoggedPart, Part, Sites};
use crate::three_phase::termination::{Input, Site, Termination, Timer};

/// The coordinator's index among the sites.
const COORDINATOR: usize = 0;
/// How often the wait for a leader doubles, once with each round.
const MAX_DOUBLINGS: u64 = 4;

/// What a site must not forget: E3PC's `Last_Elected`, and its `Last_Attempt` with the state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ElectionState {
    elected: Election,
    attempt: Option<Attempt>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    txn: Txn,
    sites: Vec<NodeId>,
    /// This node's index in `sites`.
    index: usize,
    state: ElectionState,
    phase: Phase,
}

/// A site that polls or attempts leads the election that it last joined, and counts its own answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Following,
    Polling { answered: BTreeSet<usize>, latest: Option<Attempt> },
    Attempting { answered: BTreeSet<usize>, attempt: Attempt },
}

impl Termination for Doubt {
    type Message = Message;
    type Durable = ElectionState;

    const SITES: fn(Vec<NodeId>) -> Sites = Sites::Sites;
    const LOGGED_PART: fn(Part) -> LoggedPart = LoggedPart::Inline;

    fn new(txn: Txn, sites: &[NodeId], config: &Config) -> Self {
        let index = sites.iter().take_while(|site| **site != config.name).count();
        Self {
            txn,
            sites: sites.to_vec(),
            index,
            state: ElectionState::default(),
            phase: Phase::Following,
        }
    }

    fn step(
        &mut self,
        input: Input<Message>,
        out: &mut Effects<impl Site<Self>>,
    ) -> Option<Outcome> {
        match input {
            Input::VotedYes => self.follow(out),
            // The first attempt. All later precommits stem from it.
            Input::AllVotedYes => self.attempt(Outcome::Commit, out),
            Input::Restarted | Input::Overdue => self.on_overdue(out),
            Input::Message(from, message) => self.on_message(&from, message, out),
            Input::Heard(_) | Input::Disconnected(_) | Input::Redial => {}
        }
        self.advance(out)
    }

    fn is_question(message: &Message) -> bool {
        matches!(
            message,
            Message::Poll { .. } | Message::Precommit { .. } | Message::Preabort { .. }
        )
    }

    /// Its precommit is forced before it is sent, so there is none anywhere.
    fn aborts_after_restart(_: Bug) -> bool {
        true
    }

    fn durable(&self) -> Option<ElectionState> {
        Some(self.state)
    }

    fn replay(&mut self, state: ElectionState) {
        self.state = state;
    }
}

impl Doubt {
    /// Waits for the leader. Later sites wait longer, and all wait longer each round, so that they
    /// do not keep interrupting each other's elections.
    fn follow(&mut self, out: &mut Effects<impl Site<Self>>) {
        self.phase = Phase::Following;
        let backoff = 1 << self.state.elected.round.min(MAX_DOUBLINGS);
        out.set_timer(Timer::Overdue(self.txn), Wait::timeouts(backoff + self.index as u32));
    }

    /// A follower calls an election. A leader only asks again, so that one that is cut off does
    /// not come back with ever higher rounds.
    fn on_overdue(&mut self, out: &mut Effects<impl Site<Self>>) {
        if self.phase == Phase::Following {
            let elected = Election { round: self.state.elected.round + 1, leader: self.index };
            // Forced before the poll, so that a restart never leads the same election again.
            self.force(ElectionState { elected, ..self.state }, out);
            let latest = self.state.attempt;
            self.phase = Phase::Polling { answered: [self.index].into(), latest };
        }
        self.ask(out);
    }

    fn on_message(&mut self, from: &NodeId, message: Message, out: &mut Effects<impl Site<Self>>) {
        let Some(sender) = self.sites.iter().position(|site| site == from) else { return };
        let (txn, ElectionState { elected, attempt }) = (self.txn, self.state);
        // An outdated leader gets no answer: this site will poll it, unless another does first.
        match (&mut self.phase, message) {
            (_, Message::Poll { election, .. }) if election >= elected => {
                self.join(ElectionState { elected: election, attempt }, out);
                out.send(from, Message::State { txn, election, attempt });
            }
            (_, Message::Precommit { election, .. }) if election >= elected => {
                self.accept(from, Attempt { election, outcome: Outcome::Commit }, out);
            }
            (_, Message::Preabort { election, .. }) if election >= elected => {
                self.accept(from, Attempt { election, outcome: Outcome::Abort }, out);
            }
            (Phase::Polling { answered, latest }, Message::State { election, attempt, .. })
                if election == elected =>
            {
                answered.insert(sender);
                *latest = latest.iter().copied().chain(attempt).max_by_key(|it| it.election);
            }
            (
                Phase::Attempting { answered, .. },
                Message::Precommitted { election, .. } | Message::Preaborted { election, .. },
            ) if election == elected => {
                answered.insert(sender);
            }
            _ => {}
        }
    }

    fn accept(&mut self, leader: &NodeId, attempt: Attempt, out: &mut Effects<impl Site<Self>>) {
        self.join(ElectionState { elected: attempt.election, attempt: Some(attempt) }, out);
        out.send(leader, attempt.answer(self.txn));
    }

    fn join(&mut self, state: ElectionState, out: &mut Effects<impl Site<Self>>) {
        // A repeated message does not restart the timer. Otherwise a leader that can send and not
        // receive would block a quorum for ever.
        if state != self.state {
            self.force(state, out);
            self.follow(out);
        }
    }

    fn advance(&mut self, out: &mut Effects<impl Site<Self>>) -> Option<Outcome> {
        match &self.phase {
            // If some quorum has decided, this one overlaps it. Every attempt since then has had
            // the same outcome, so the latest is safe to repeat.
            Phase::Polling { answered, latest } if self.is_quorum(answered) => {
                self.attempt(latest.map_or(Outcome::Abort, |latest| latest.outcome), out);
                self.advance(out)
            }
            Phase::Attempting { answered, attempt } if self.is_quorum(answered) => {
                Some(attempt.outcome)
            }
            _ => None,
        }
    }

    fn attempt(&mut self, outcome: Outcome, out: &mut Effects<impl Site<Self>>) {
        let attempt = Attempt { election: self.state.elected, outcome };
        self.force(ElectionState { attempt: Some(attempt), ..self.state }, out);
        self.phase = Phase::Attempting { answered: [self.index].into(), attempt };
        self.ask(out);
    }

    fn ask(&self, out: &mut Effects<impl Site<Self>>) {
        let (txn, election) = (self.txn, self.state.elected);
        let (answered, question) = match &self.phase {
            Phase::Following => return,
            Phase::Polling { answered, .. } => (answered, Message::Poll { txn, election }),
            Phase::Attempting { answered, attempt } => (answered, attempt.request(txn)),
        };
        let silent = self.sites.iter().enumerate().filter(|(index, _)| !answered.contains(index));
        out.broadcast(silent.map(|(_, site)| site), question);
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
    }

    /// A majority of the sites, or exactly half without the coordinator. Such halves are
    /// majorities of the participants, so they overlap too, and a lone participant never blocks.
    fn is_quorum(&self, indices: &BTreeSet<usize>) -> bool {
        let twice = 2 * indices.len();
        twice > self.sites.len() || (twice == self.sites.len() && !indices.contains(&COORDINATOR))
    }

    /// Forced before any answer: what a quorum accepted must survive a crash of all its sites.
    fn force<M: Site<Self>>(&mut self, state: ElectionState, out: &mut Effects<M>) {
        out.force(M::record(self.txn, state));
        let before = std::mem::replace(&mut self.state, state).attempt;
        if let Some(attempt) = state.attempt.filter(|&attempt| Some(attempt) != before) {
            let value = match attempt.outcome {
                Outcome::Commit => "committable",
                Outcome::Abort => "abortable",
            };
            out.announce(Announcement::State { txn: self.txn, value });
        }
    }
}
