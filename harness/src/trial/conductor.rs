//! Plays a schedule's faults: waits for each trigger, has the fault injected, and ends it.

use std::cell::RefCell;
use std::rc::Rc;

use indoubt_checkers::What;
use indoubt_nemesis::{Fault, Fired, Trigger};
use tokio::sync::watch;
use tokio::task::{JoinSet, yield_now};
use tokio::time::sleep;

use super::cluster::Cluster;
use super::inject;

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Stage {
    #[default]
    Waiting,
    Began,
    Ended,
    /// Its point was not reached, or it found nothing to act on.
    Missed,
}

pub struct Conductor {
    cluster: Rc<Cluster>,
    stages: Vec<watch::Sender<Stage>>,
    over: watch::Sender<bool>,
    playing: RefCell<JoinSet<()>>,
}

impl Conductor {
    /// The schedule's times count from this call.
    pub fn start(cluster: &Rc<Cluster>, faults: &[Fault]) -> Rc<Self> {
        let conductor = Rc::new(Self {
            cluster: Rc::clone(cluster),
            stages: faults.iter().map(|_| watch::Sender::default()).collect(),
            over: watch::Sender::default(),
            playing: RefCell::default(),
        });
        for (index, fault) in faults.iter().enumerate() {
            conductor
                .playing
                .borrow_mut()
                .spawn_local(Rc::clone(&conductor).play(index, fault.clone()));
        }
        conductor
    }

    /// Ends every fault in force, and cancels those still to come.
    pub async fn heal(&self) {
        self.over.send_replace(true);
        self.playing.take().join_all().await;
    }

    pub fn is_over(&self) -> bool {
        *self.over.borrow()
    }

    /// Waits for something, unless the faults are over first.
    pub async fn unless_over<T>(&self, waiting: impl Future<Output = T>) -> Option<T> {
        let mut over = self.over.subscribe();
        tokio::select! {
            biased;
            _ = over.wait_for(|&over| over) => None,
            outcome = waiting => Some(outcome),
        }
    }

    async fn play(self: Rc<Self>, index: usize, fault: Fault) {
        let (stage, id) = (&self.stages[index], index as u32 + 1);
        let mut injected = None;
        let fired = self.unless_over(self.reach(&fault.when)).await.flatten();
        if let Some(fired) = &fired {
            injected = inject::inject(&self.cluster, id, &fault, fired).await;
        }
        let Some(effect) = injected else {
            stage.send_replace(Stage::Missed);
            return;
        };
        stage.send_replace(Stage::Began);
        // Triggers that follow this fault, its own end among them, are armed before traffic moves.
        let thaw = async {
            yield_now().await;
            drop(fired);
        };
        let lasting = async {
            if effect.lasts() { self.unless_over(self.end_of(&fault)).await } else { None }
        };
        let (_end, ()) = tokio::join!(lasting, thaw);
        stage.send_replace(Stage::Ended);
        yield_now().await;
        if effect.lasts() {
            self.cluster.recorder.record(What::Heal { id });
        }
    }

    async fn end_of(&self, fault: &Fault) -> Option<Fired> {
        let until = async { self.reach(fault.until.as_ref()?).await };
        let time_up = async {
            sleep(fault.length?.0).await;
            Some(())
        };
        tokio::select! {
            Some(fired) = until => Some(fired),
            Some(()) = time_up => None,
            else => std::future::pending().await,
        }
    }

    /// Waits for a trigger. `None` means that it can no longer come.
    async fn reach(&self, trigger: &Trigger) -> Option<Fired> {
        for (fault, wanted) in [(trigger.began, Stage::Began), (trigger.ended, Stage::Ended)] {
            let Some(number) = fault else { continue };
            let mut stage = self.stages[number - 1].subscribe();
            if *stage.wait_for(|&stage| stage >= wanted).await.ok()? == Stage::Missed {
                return None;
            }
        }
        if !trigger.at.0.is_zero() {
            sleep(trigger.at.0).await;
        }
        match trigger.occasion() {
            Some(_) => self.cluster.points.arm(trigger).fired().await,
            None => Some(self.cluster.points.fire_now()),
        }
    }
}
