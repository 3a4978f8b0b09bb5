//! One site's way from doubt to the decision of one transfer: elections, attempts and quorums.
//! Both roles use it, and force the outcome that it arrives at. Nobody is ever taken for dead: a
//! timeout only starts an election, which is safe at any moment.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Attempt, Election, Message};
use crate::bug::Bug;
use crate::machine::{Announcement, Config, Effects, NodeId, Outcome, Txn, Wait};
use crate::three_phase::sites::{LoggedPart, Part, Sites};
use crate::three_phase::termination::{Input, Site, Termination, Timer};

/// The coordinator's place among the sites.
const COORDINATOR: usize = 0;
/// How often the wait for a leader doubles, once with each round.
const MAX_DOUBLINGS: u64 = 4;

/// What a site must not forget: E3PC's `Last_Elected`, and its `Last_Attempt` with the state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Standing {
    elected: Election,
    attempt: Option<Attempt>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    txn: Txn,
    sites: Vec<NodeId>,
    /// This node's place in `sites`.
    place: usize,
    standing: Standing,
    duty: Duty,
}

/// A leader leads `standing.elected`, and counts itself among those who have answered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Duty {
    Following,
    Polling { answered: BTreeSet<usize>, latest: Option<Attempt> },
    Attempting { answered: BTreeSet<usize>, attempt: Attempt },
}

impl Termination for Doubt {
    type Message = Message;
    type Durable = Standing;

    const SITES: fn(Vec<NodeId>) -> Sites = Sites::Sites;
    const LOGGED_PART: fn(Part) -> LoggedPart = LoggedPart::Inline;

    fn new(txn: Txn, sites: &[NodeId], config: &Config) -> Self {
        let place = sites.iter().take_while(|site| **site != config.name).count();
        Self {
            txn,
            sites: sites.to_vec(),
            place,
            standing: Standing::default(),
            duty: Duty::Following,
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

    fn durable(&self) -> Option<Standing> {
        Some(self.standing)
    }

    fn replay(&mut self, standing: Standing) {
        self.standing = standing;
    }
}

impl Doubt {
    /// Gives the leader time. Sites wait in order, and longer each round, so that rivals part.
    fn follow(&mut self, out: &mut Effects<impl Site<Self>>) {
        self.duty = Duty::Following;
        let patience = 1 << self.standing.elected.round.min(MAX_DOUBLINGS);
        out.set_timer(Timer::Overdue(self.txn), Wait::timeouts(patience + self.place as u32));
    }

    /// A follower calls an election. A leader only asks again, so that one that is cut off does
    /// not come back with ever higher rounds.
    fn on_overdue(&mut self, out: &mut Effects<impl Site<Self>>) {
        if self.duty == Duty::Following {
            let elected = Election { round: self.standing.elected.round + 1, leader: self.place };
            // Forced before the poll, so that a later life never leads the same election.
            self.force(Standing { elected, ..self.standing }, out);
            let latest = self.standing.attempt;
            self.duty = Duty::Polling { answered: [self.place].into(), latest };
        }
        self.ask(out);
    }

    fn on_message(&mut self, from: &NodeId, message: Message, out: &mut Effects<impl Site<Self>>) {
        let Some(sender) = self.sites.iter().position(|site| site == from) else { return };
        let (txn, Standing { elected, attempt }) = (self.txn, self.standing);
        // An outdated leader gets no answer: this site will poll it, unless another does first.
        match (&mut self.duty, message) {
            (_, Message::Poll { election, .. }) if election >= elected => {
                self.join(Standing { elected: election, attempt }, out);
                out.send(from, Message::State { txn, election, attempt });
            }
            (_, Message::Precommit { election, .. }) if election >= elected => {
                self.accept(from, Attempt { election, outcome: Outcome::Commit }, out);
            }
            (_, Message::Preabort { election, .. }) if election >= elected => {
                self.accept(from, Attempt { election, outcome: Outcome::Abort }, out);
            }
            (Duty::Polling { answered, latest }, Message::State { election, attempt, .. })
                if election == elected =>
            {
                answered.insert(sender);
                *latest = latest.iter().copied().chain(attempt).max_by_key(|it| it.election);
            }
            (
                Duty::Attempting { answered, .. },
                Message::Precommitted { election, .. } | Message::Preaborted { election, .. },
            ) if election == elected => {
                answered.insert(sender);
            }
            _ => {}
        }
    }

    fn accept(&mut self, leader: &NodeId, attempt: Attempt, out: &mut Effects<impl Site<Self>>) {
        self.join(Standing { elected: attempt.election, attempt: Some(attempt) }, out);
        out.send(leader, attempt.answer(self.txn));
    }

    fn join(&mut self, standing: Standing, out: &mut Effects<impl Site<Self>>) {
        // A repeat buys no time, or a leader that hears nothing could hold a quorum up for ever.
        if standing != self.standing {
            self.force(standing, out);
            self.follow(out);
        }
    }

    fn advance(&mut self, out: &mut Effects<impl Site<Self>>) -> Option<Outcome> {
        match &self.duty {
            // Any quorum holds a site of the one that decided, if one has. Every attempt since
            // then has had the same outcome, so the latest is safe to repeat.
            Duty::Polling { answered, latest } if self.is_quorum(answered) => {
                self.attempt(latest.map_or(Outcome::Abort, |latest| latest.outcome), out);
                self.advance(out)
            }
            Duty::Attempting { answered, attempt } if self.is_quorum(answered) => {
                Some(attempt.outcome)
            }
            _ => None,
        }
    }

    fn attempt(&mut self, outcome: Outcome, out: &mut Effects<impl Site<Self>>) {
        let attempt = Attempt { election: self.standing.elected, outcome };
        self.force(Standing { attempt: Some(attempt), ..self.standing }, out);
        self.duty = Duty::Attempting { answered: [self.place].into(), attempt };
        self.ask(out);
    }

    fn ask(&self, out: &mut Effects<impl Site<Self>>) {
        let (txn, election) = (self.txn, self.standing.elected);
        let (answered, question) = match &self.duty {
            Duty::Following => return,
            Duty::Polling { answered, .. } => (answered, Message::Poll { txn, election }),
            Duty::Attempting { answered, attempt } => (answered, attempt.request(txn)),
        };
        let silent = self.sites.iter().enumerate().filter(|(place, _)| !answered.contains(place));
        out.broadcast(silent.map(|(_, site)| site), question);
        out.set_timer(Timer::Overdue(txn), Wait::TIMEOUT);
    }

    /// A majority of the sites, or exactly half without the coordinator. Such halves are
    /// majorities of the participants, so they overlap too, and a lone participant never blocks.
    fn is_quorum(&self, places: &BTreeSet<usize>) -> bool {
        let twice = 2 * places.len();
        twice > self.sites.len() || (twice == self.sites.len() && !places.contains(&COORDINATOR))
    }

    /// Forced before any answer: a quorum's word must outlive a crash of all its sites.
    fn force<M: Site<Self>>(&mut self, standing: Standing, out: &mut Effects<M>) {
        out.force(M::record(self.txn, standing));
        let before = std::mem::replace(&mut self.standing, standing).attempt;
        if let Some(attempt) = standing.attempt.filter(|&attempt| Some(attempt) != before) {
            let value = match attempt.outcome {
                Outcome::Commit => "committable",
                Outcome::Abort => "abortable",
            };
            out.announce(Announcement::State { txn: self.txn, value });
        }
    }
}
