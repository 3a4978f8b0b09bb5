//! Plays a schedule's faults: waits for each trigger, has the fault injected, and ends it.
//! It also knows when a script has nothing left to do.

use std::cell::{Cell, RefCell};
use std::future::pending;
use std::pin::Pin;
use std::rc::Rc;
use std::time::Duration;

use indoubt_checkers::What;
use indoubt_nemesis::{Fault, Fired, Trigger};
use tokio::sync::watch;
use tokio::task::{JoinSet, yield_now};
use tokio::time::{sleep, timeout};

use super::pace::Pace;
use crate::cluster::Cluster;
use crate::inject::{self, Guard, Injected, Request};
use crate::schedule::Schedule;

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Stage {
    #[default]
    Waiting,
    Began,
    Ended,
    /// Its point was not reached, or it found nothing to act on.
    Missed,
}

pub struct Scheduler {
    cluster: Rc<Cluster>,
    is_handpicked: bool,
    seed: u64,
    pace: Option<Pace>,
    stages: Vec<watch::Sender<Stage>>,
    over: watch::Sender<bool>,
    /// Faults and scripts that have not finished.
    unfinished: Counter,
    /// Operations and timers under way. While there is one, the script is not stuck on a point.
    busy: Counter,
    playing: RefCell<JoinSet<()>>,
}

/// A fault that waits for its trigger.
struct Waiter {
    id: u32,
    /// Its `cut` held messages back and never fired, so it cannot be said to have had no effect.
    has_stalled: Cell<bool>,
}

#[derive(Default)]
struct Counter(watch::Sender<u32>);

/// Counts in a [`Counter`] until it is dropped.
pub struct Counted(watch::Sender<u32>);

impl Scheduler {
    /// The schedule's times count from this call.
    pub fn start(cluster: &Rc<Cluster>, schedule: &Schedule) -> Rc<Self> {
        let scheduler = Rc::new(Self {
            cluster: Rc::clone(cluster),
            is_handpicked: schedule.is_handpicked,
            pace: schedule.paced.then(Pace::default),
            seed: schedule.seed,
            stages: schedule.faults.iter().map(|_| watch::Sender::default()).collect(),
            over: watch::Sender::default(),
            unfinished: Counter::default(),
            busy: Counter::default(),
            playing: RefCell::default(),
        });
        for (index, fault) in schedule.faults.iter().enumerate() {
            let play = Rc::clone(&scheduler).play(index, fault.clone(), scheduler.unfinished());
            scheduler.playing.borrow_mut().spawn_local(play);
        }
        if schedule.paced {
            let (this, faults) = (Rc::clone(&scheduler), schedule.faults.clone());
            scheduler.playing.borrow_mut().spawn_local(async move {
                if let Some(pace) = &this.pace {
                    this.unless_over(pace.keep(&this.cluster, &faults)).await;
                }
            });
        }
        scheduler
    }

    /// Ends every fault in force, and cancels those still to come.
    pub async fn heal(&self) {
        self.over.send_replace(true);
        self.playing.take().join_all().await;
    }

    pub fn is_over(&self) -> bool {
        *self.over.borrow()
    }

    pub fn unfinished(&self) -> Counted {
        self.unfinished.count()
    }

    pub fn busy(&self) -> Counted {
        self.busy.count()
    }

    /// Waits until all has been played, or until all that is left has waited `patience` for a point.
    /// Then it waits `linger` more, from when the nodes are back, unless a violation is certain.
    pub async fn played_out(&self, patience: Duration, linger: Duration) {
        let stuck = async {
            let mut busy = self.busy.0.subscribe();
            loop {
                let _ = busy.wait_for(|&count| count == 0).await;
                self.cluster.no_node_is_starting().await;
                if timeout(patience, busy.changed()).await.is_err() {
                    return;
                }
            }
        };
        let mut unfinished = self.unfinished.0.subscribe();
        tokio::select! {
            _ = unfinished.wait_for(|&count| count == 0) => {}
            () = stuck => return,
        }
        if !linger.is_zero() {
            self.cluster.no_node_is_starting().await;
            let _ = timeout(linger, self.cluster.recorder.violation()).await;
        }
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

    /// Waits for a trigger. `None` means that it can no longer come.
    pub async fn reach(&self, trigger: &Trigger) -> Option<Fired> {
        self.reach_for(trigger, None).await
    }

    fn reach_for<'a>(
        &'a self,
        trigger: &'a Trigger,
        waiter: Option<&'a Rc<Waiter>>,
    ) -> Pin<Box<dyn Future<Output = Option<Fired>> + 'a>> {
        Box::pin(async move {
            for (fault, wanted) in [(trigger.began, Stage::Began), (trigger.ended, Stage::Ended)] {
                let Some(number) = fault else { continue };
                let mut stage = self.stages[number - 1].subscribe();
                if *stage.wait_for(|&stage| stage >= wanted).await.ok()? == Stage::Missed {
                    return None;
                }
            }
            if let Some(since) = &trigger.since {
                self.reach_for(since, waiter).await?;
            }
            if trigger.up {
                let _busy = self.busy();
                // A fault that has just ended drops its guard only after a yield of its own, and
                // until then its victims look as if they were meant to stay down.
                yield_now().await;
                yield_now().await;
                self.cluster.no_node_is_starting().await;
            }
            if !trigger.at.0.is_zero() {
                self.wait(trigger.at.0).await;
            }
            if trigger.occasion().is_none() {
                return Some(self.cluster.points.fire_now());
            }
            let (recorder, waiter) = (Rc::clone(&self.cluster.recorder), waiter.cloned());
            let on_stall = move |stall| {
                let waiter = waiter.inspect(|waiter| waiter.has_stalled.set(true));
                inject::record_stall(&recorder, stall, waiter.map(|waiter| waiter.id));
            };
            self.cluster.points.arm(trigger).on_stall(on_stall).fired().await
        })
    }

    async fn play(self: Rc<Self>, index: usize, mut fault: Fault, _unfinished: Counted) {
        let (stage, id) = (&self.stages[index], index as u32 + 1);
        if let Some(pace) = &self.pace
            && self.unless_over(pace.turn_of(index, &mut fault)).await.is_none()
        {
            return;
        }
        let waiter = Rc::new(Waiter { id, has_stalled: Cell::new(false) });
        let fired = self.unless_over(self.reach_for(&fault.when, Some(&waiter))).await.flatten();
        let _under_way = self.pace.as_ref().filter(|_| fired.is_some()).map(Pace::fault_begins);
        let place = fired.as_ref().filter(|it| it.at.is_some()).map(|it| it.place.clone());
        let begun = async { self.begin(id, &fault, fired?).await };
        let Some((guard, fired)) = begun.await else {
            stage.send_replace(Stage::Missed);
            if self.is_handpicked && !waiter.has_stalled.get() {
                if let Some(place) = place {
                    inject::record_miss(&self.cluster.recorder, id, fault.kind, &place);
                }
                self.cluster.recorder.record(What::Missed { id, fault: fault.kind.name().into() });
            }
            return;
        };
        stage.send_replace(Stage::Began);
        // Triggers that follow this fault, its own end among them, are armed before traffic moves.
        let thaw = async {
            yield_now().await;
            drop(fired);
        };
        let lasting = async {
            if guard.is_some() { self.unless_over(self.end_of(&fault)).await } else { None }
        };
        let in_force = &self.cluster.recorder.in_force;
        in_force.update(|count| count + 1);
        let (_end, ()) = tokio::join!(lasting, thaw);
        in_force.update(|count| count - 1);
        stage.send_replace(Stage::Ended);
        yield_now().await;
        if guard.is_some() {
            self.cluster.recorder.record(What::Heal { id });
        }
    }

    /// Waits until the fault has taken effect. Traffic stays frozen until the `Fired` is dropped.
    async fn begin(&self, id: u32, fault: &Fault, fired: Fired) -> Option<(Option<Guard>, Fired)> {
        let busy = self.busy();
        let request = Request { cluster: &self.cluster, fault, id, seed: self.seed, fired: &fired };
        let (_trap, landing) = match inject::inject(&request).await? {
            Injected::Now(guard) => return Some((guard, fired)),
            Injected::Armed(trap, landing) => (trap, landing),
        };
        drop((fired, busy));
        let landed = async {
            tokio::select! {
                biased;
                fired = landing => fired.ok(),
                _ = self.end_of(fault), if fault.length.is_some() || fault.until.is_some() => None,
            }
        };
        Some((None, self.unless_over(landed).await??))
    }

    async fn end_of(&self, fault: &Fault) -> Option<Fired> {
        let until = async { self.reach(fault.until.as_ref()?).await };
        let time_up = async {
            self.wait(fault.length?.0).await;
            Some(())
        };
        let _endless = (fault.length.is_none() && fault.until.is_none()).then(|| self.busy());
        tokio::select! {
            Some(fired) = until => Some(fired),
            Some(()) = time_up => None,
            else => pending().await,
        }
    }

    async fn wait(&self, length: Duration) {
        let _busy = self.busy();
        sleep(length).await;
    }
}

impl Counter {
    fn count(&self) -> Counted {
        self.0.send_modify(|count| *count += 1);
        Counted(self.0.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
