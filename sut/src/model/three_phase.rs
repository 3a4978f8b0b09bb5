//! The cases of three-phase commit, with crashes and a failure detector that is never wrong.
//! No case allows enough timeouts for a silence to be taken for a death.

use super::{Bounds, Case, Delivery, Transfers};
use crate::bug::Bug;
use crate::machine::{Effect, Effects, Event, Machine};
use crate::three_phase::skeen::{self, Coordinator, Participant};
use crate::three_phase::termination::Timer;

type Message = crate::three_phase::Message<skeen::Message>;

const ONE_CRASH: Bounds = Bounds {
    delivery: Delivery::Ordered,
    transfers: Transfers::Affordable,
    crashes: 1,
    timeouts: 0,
};
const TWO_CRASHES: Bounds = Bounds { crashes: 2, ..ONE_CRASH };

/// Wraps a role so that it takes a closed connection for a crash at once, which is right on an
/// ordered network. To keep the states few, it drops `ack` and `undecided`, which affect no
/// decision here.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct PerfectDetector<M>(M);

impl<M: Machine<Message = Message, Timer = Timer>> Machine for PerfectDetector<M> {
    type Message = Message;
    type Record = M::Record;
    type Timer = Timer;

    fn replay(&mut self, record: M::Record) {
        self.0.replay(record);
    }

    fn checkpoint(&self) -> Vec<M::Record> {
        self.0.checkpoint()
    }

    fn step(&mut self, event: Event<Self>, out: &mut Effects<Self>) {
        let event = match event {
            Event::Start => Event::Start,
            Event::Request(request) => Event::Request(request),
            Event::Message(from, message) => Event::Message(from, message),
            Event::Timer(timer) => Event::Timer(timer),
            Event::Disconnected(node) => Event::Disconnected(node),
        };
        for effect in Effects::of(&mut self.0, event.clone()) {
            match effect {
                Effect::SetTimer(timer @ Timer::Redial(_), _) => {
                    Effects::of(&mut self.0, Event::Timer(timer));
                    let refused = Effects::of(&mut self.0, event.clone());
                    refused.into_iter().for_each(|effect| Self::pass_on(effect, out));
                }
                effect => Self::pass_on(effect, out),
            }
        }
    }
}

impl<M: Machine<Message = Message, Timer = Timer>> PerfectDetector<M> {
    fn pass_on(effect: Effect<M>, out: &mut Effects<Self>) {
        match effect {
            Effect::Send(
                _,
                Message::Ack { .. } | Message::Termination(skeen::Message::Undecided { .. }),
            ) => {}
            effect => out.forward(effect),
        }
    }
}

fn case(bug: Bug) -> Case {
    Case::new(bug)
        .nodes(&["c"], |config| PerfectDetector(Coordinator::new(config)))
        .nodes(&["p1", "p2"], |config| PerfectDetector(Participant::new(config)))
}

#[test]
fn correct_protocol_has_no_counterexample() {
    let case = case(Bug::None);
    case.assert_correct(Bounds { timeouts: 1, ..ONE_CRASH });
    case.assert_correct(Bounds { transfers: Transfers::Overdrawn, ..ONE_CRASH });
    case.assert_correct(TWO_CRASHES);
}

#[test]
fn each_bug_breaks_agreement() {
    for bug in [
        Bug::SkipPrecommitRound,
        Bug::AckTimeoutAborts,
        Bug::CommittableCommitsAlone,
        Bug::RecoveredCoordinatorAborts,
    ] {
        case(bug).assert_breaks("agreement", TWO_CRASHES);
    }
}
