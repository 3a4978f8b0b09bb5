//! Points: the proxies and the disk layer offer each event here, and an armed trigger that
//! matches one fires.
//!
//! Firing freezes the cluster's traffic and syncs until the fault has taken effect. That is why a
//! schedule hits the same window on a busy machine.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};

use crate::{Name, Occasion, Trigger, is_selected};

/// How long the other copies of a broadcast wait for the chosen one.
const CUT_WAIT: Duration = Duration::from_secs(2);

/// The armed triggers of one cluster.
#[derive(Default)]
pub struct Points {
    watches: RefCell<Vec<Watch>>,
    /// The number of [`Freeze`]s alive.
    freezes: watch::Sender<u32>,
    next_id: Cell<u64>,
}

struct Watch {
    id: u64,
    trigger: Trigger,
    /// Matches so far.
    seen: u32,
    broadcast: Broadcast,
    fire: oneshot::Sender<Fired>,
    on_stall: Option<Box<dyn FnOnce(Stall)>>,
}

/// What a trigger that cuts a broadcast knows of the copies so far.
#[derive(Default)]
struct Broadcast {
    /// How many have been let through to each receiver.
    passed: HashMap<Name, u32>,
    /// The transactions of earlier broadcasts, whose late copies are not held.
    earlier: HashSet<u64>,
    /// The sender, receiver and kind of the chosen copy, once it has come.
    chosen: Option<[Name; 3]>,
    /// The first copy that was held back, and since when.
    held: Option<(Place, Instant)>,
}

/// What a trigger that cuts a broadcast did, if its point then never came.
#[non_exhaustive]
pub struct Stall {
    /// The first message that it held back.
    pub first: Place,
    pub length: Duration,
}

/// A trigger that waits for its point. Dropping it disarms the trigger.
pub struct Armed {
    points: Rc<Points>,
    id: u64,
    fired: oneshot::Receiver<Fired>,
}

/// A point that was reached. Traffic stays frozen until this is dropped.
pub struct Fired {
    /// The connection, where the point is on a link.
    pub site: Option<Site>,
    /// Reads like "before commit from c to p1".
    pub place: String,
    /// The same as typed facts. A trigger without a point has none.
    pub at: Option<Place>,
    _freeze: Freeze,
}

/// The message or sync at which a trigger fired.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Place {
    pub occasion: Occasion,
    /// The sender, or the node that syncs.
    pub from: Name,
    /// The receiver, or the file that is synced.
    pub to: Name,
    pub kind: Name,
    pub txn: Option<u64>,
}

/// One direction of one connection.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub(crate) connection: u64,
    pub(crate) side: usize,
}

/// While one is alive, no byte crosses a proxy and no sync returns.
pub struct Freeze(Rc<Points>);

/// Something that is about to happen, or just has. A sync is `from` its node, and `to` its file.
pub(crate) struct Moment<'a> {
    pub before: bool,
    pub occasion: Occasion,
    pub from: &'a str,
    pub to: &'a str,
    pub kind: &'a str,
    /// A broader kind that it has too.
    pub refines: Option<&'a str>,
    pub txn: Option<u64>,
    pub site: Option<Site>,
}

impl Points {
    /// Starts to count the events that match the trigger's point.
    pub fn arm(self: &Rc<Self>, trigger: &Trigger) -> Armed {
        let (fire, fired) = oneshot::channel();
        let id = self.next_id.replace(self.next_id.get() + 1);
        let (trigger, broadcast) = (trigger.clone(), Broadcast::default());
        let watch = Watch { id, trigger, seen: 0, broadcast, fire, on_stall: None };
        self.watches.borrow_mut().push(watch);
        Armed { points: Rc::clone(self), id, fired }
    }

    pub fn freeze(self: &Rc<Self>) -> Freeze {
        self.freezes.send_modify(|count| *count += 1);
        Freeze(Rc::clone(self))
    }

    /// Fires at once, for a trigger that has no point.
    pub fn fire_now(self: &Rc<Self>) -> Fired {
        Fired { site: None, place: String::new(), at: None, _freeze: self.freeze() }
    }

    pub(crate) fn is_frozen(&self) -> bool {
        *self.freezes.borrow() > 0
    }

    pub(crate) async fn thawed(&self) {
        if self.is_frozen() {
            let _ = self.changes().wait_for(|&count| count == 0).await;
        }
    }

    pub(crate) fn is_armed(&self) -> bool {
        !self.watches.borrow().is_empty()
    }

    /// Tells of every change that may let held traffic move.
    pub(crate) fn changes(&self) -> watch::Receiver<u32> {
        self.freezes.subscribe()
    }

    /// Whether a message must wait because a trigger cuts its broadcast and aims at another copy.
    pub(crate) fn withholds(self: &Rc<Self>, moment: &Moment) -> bool {
        let mut watches = self.watches.borrow_mut();
        let Some(holder) = watches.iter_mut().find(|watch| watch.withholds(moment)) else {
            return false;
        };
        if holder.broadcast.held.is_none() {
            holder.broadcast.held = Some((moment.place(), Instant::now()));
            let (points, id) = (Rc::clone(self), holder.id);
            tokio::task::spawn_local(async move {
                tokio::time::sleep(CUT_WAIT).await;
                points.disarm(id);
            });
        }
        true
    }

    pub(crate) fn offer(self: &Rc<Self>, moment: &Moment) {
        let fired: Vec<Watch> =
            self.watches.borrow_mut().extract_if(.., |watch| watch.count(moment)).collect();
        for watch in fired {
            let (site, place, at) = (moment.site, moment.describe(), Some(moment.place()));
            let _ = watch.fire.send(Fired { site, place, at, _freeze: self.freeze() });
        }
    }

    fn disarm(&self, id: u64) {
        let watch = self.watches.borrow_mut().extract_if(.., |watch| watch.id == id).next();
        if let Some(Watch {
            broadcast: Broadcast { held: Some((first, since)), .. },
            on_stall,
            ..
        }) = watch
        {
            if let Some(tell) = on_stall {
                tell(Stall { first, length: since.elapsed() });
            }
            self.freezes.send_modify(|_| {});
        }
    }
}

impl Watch {
    fn nth(&self) -> u32 {
        self.trigger.nth.unwrap_or(1)
    }

    /// Whether the moment matches in all but its receiver, and its being before or after.
    fn is_copy(&self, moment: &Moment) -> bool {
        let Trigger { from, node, kind, txn, .. } = &self.trigger;
        self.trigger.occasion() == Some(moment.occasion)
            && from.iter().chain(node).all(|from| is_selected(from, moment.from))
            && kind.as_ref().is_none_or(|kind| moment.has_kind(kind))
            && txn.is_none_or(|txn| Some(txn) == moment.txn)
    }

    fn reaches(&self, moment: &Moment) -> bool {
        self.trigger.to.as_ref().is_none_or(|to| is_selected(to, moment.to))
    }

    /// Counts the moment if it matches, and says whether it is the point.
    fn count(&mut self, moment: &Moment) -> bool {
        if !self.is_copy(moment) {
            return false;
        }
        if self.trigger.cut && moment.before {
            self.note_copy(moment);
        }
        let matches = self.trigger.before.is_some() == moment.before && self.reaches(moment);
        self.seen += u32::from(matches);
        matches && self.seen == self.nth()
    }

    fn note_copy(&mut self, moment: &Moment) {
        let (is_last, reaches) = (self.seen + 1 == self.nth(), self.reaches(moment));
        let broadcast = &mut self.broadcast;
        *broadcast.passed.entry(moment.to.into()).or_default() += 1;
        if reaches && is_last {
            let kind = self.trigger.kind.as_deref().or(moment.refines).unwrap_or(moment.kind);
            broadcast.chosen.get_or_insert([moment.from, moment.to, kind].map(Name::from));
        } else if reaches {
            broadcast.earlier.extend(moment.txn);
        }
    }

    fn withholds(&self, moment: &Moment) -> bool {
        if !self.trigger.cut || !self.is_copy(moment) {
            return false;
        }
        let broadcast = &self.broadcast;
        if let Some([from, to, kind]) = &broadcast.chosen {
            return from == moment.from && to != moment.to && moment.has_kind(kind);
        }
        let passed = broadcast.passed.get(moment.to).copied().unwrap_or(0);
        !self.reaches(moment)
            && match moment.txn {
                Some(txn) if self.trigger.kind.is_some() => {
                    self.seen + 1 == self.nth() && !broadcast.earlier.contains(&txn)
                }
                _ => passed + 1 >= self.nth(),
            }
    }
}

impl Moment<'_> {
    fn has_kind(&self, kind: &str) -> bool {
        kind == self.kind || Some(kind) == self.refines
    }

    fn place(&self) -> Place {
        let [from, to, kind] = [self.from, self.to, self.kind].map(Name::from);
        Place { occasion: self.occasion, from, to, kind, txn: self.txn }
    }

    fn describe(&self) -> String {
        let Self { from, to, kind, .. } = self;
        let side = if self.before { "before" } else { "after" };
        match (self.occasion, self.txn) {
            (Occasion::Sync, _) if *to == "." => format!("{side} {from} synced its folder"),
            (Occasion::Sync, _) => format!("{side} {from} synced {to}"),
            (_, Some(txn)) => format!("{side} {kind} {txn} from {from} reached {to}"),
            (_, None) => format!("{side} {kind} from {from} reached {to}"),
        }
    }
}

impl Armed {
    /// `tell` is called if the trigger is disarmed after it has held messages back.
    pub fn on_stall(self, tell: impl FnOnce(Stall) + 'static) -> Self {
        if let Some(watch) = self.points.watches.borrow_mut().iter_mut().find(|it| it.id == self.id)
        {
            watch.on_stall = Some(Box::new(tell));
        }
        self
    }

    /// Waits for the point. `None` means that it can no longer be reached.
    pub async fn fired(mut self) -> Option<Fired> {
        (&mut self.fired).await.ok()
    }
}

impl Drop for Armed {
    fn drop(&mut self) {
        self.points.disarm(self.id);
    }
}

impl Drop for Freeze {
    fn drop(&mut self) {
        self.0.freezes.send_modify(|count| *count -= 1);
    }
}
