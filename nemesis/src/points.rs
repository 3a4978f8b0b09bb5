//! Points: the proxies offer each event here, and an armed trigger that matches one fires.
//!
//! Firing freezes the cluster's traffic until the fault has taken effect. That is why a schedule
//! hits the same window on a busy machine.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::sync::{oneshot, watch};

use crate::{Occasion, Trigger, is_selected};

/// The armed triggers of one cluster.
#[derive(Default)]
pub struct Points {
    watches: RefCell<Vec<Watch>>,
    /// The number of [`Freeze`]s alive.
    freezes: watch::Sender<u32>,
}

struct Watch {
    trigger: Trigger,
    /// Matches so far.
    seen: u32,
    fire: oneshot::Sender<Fired>,
}

/// A trigger that waits for its point. Dropping it disarms the trigger.
pub struct Armed(oneshot::Receiver<Fired>);

/// A point that was reached. Traffic stays frozen until this is dropped.
pub struct Fired {
    /// The connection, where the point is on a link.
    pub site: Option<Site>,
    /// Reads like "before commit from c to p1".
    pub place: String,
    _freeze: Freeze,
}

/// One direction of one connection.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub(crate) connection: u64,
    pub(crate) side: usize,
}

/// While one is alive, no byte crosses a proxy.
pub struct Freeze(Rc<Points>);

/// Something that is about to happen, or just has.
pub(crate) struct Moment<'a> {
    pub before: bool,
    pub occasion: Occasion,
    pub from: &'a str,
    pub to: &'a str,
    pub kind: &'a str,
    pub site: Option<Site>,
}

impl Points {
    /// Starts to count the events that match the trigger's point.
    pub fn arm(&self, trigger: &Trigger) -> Armed {
        let (fire, fired) = oneshot::channel();
        self.watches.borrow_mut().push(Watch { trigger: trigger.clone(), seen: 0, fire });
        Armed(fired)
    }

    pub fn freeze(self: &Rc<Self>) -> Freeze {
        self.freezes.send_modify(|count| *count += 1);
        Freeze(Rc::clone(self))
    }

    /// Fires at once, for a trigger that has no point.
    pub fn fire_now(self: &Rc<Self>) -> Fired {
        Fired { site: None, place: String::new(), _freeze: self.freeze() }
    }

    pub(crate) fn is_frozen(&self) -> bool {
        *self.freezes.borrow() > 0
    }

    pub(crate) fn is_armed(&self) -> bool {
        !self.watches.borrow().is_empty()
    }

    /// Tells of every change that may let held traffic move.
    pub(crate) fn changes(&self) -> watch::Receiver<u32> {
        self.freezes.subscribe()
    }

    pub(crate) fn offer(self: &Rc<Self>, moment: &Moment) {
        let mut watches = self.watches.borrow_mut();
        for watch in watches.extract_if(.., |watch| watch.fire.is_closed() || watch.count(moment)) {
            if !watch.fire.is_closed() {
                let (site, place) = (moment.site, moment.describe());
                let _ = watch.fire.send(Fired { site, place, _freeze: self.freeze() });
            }
        }
    }
}

impl Watch {
    /// Counts the moment if it matches, and says whether it is the point.
    fn count(&mut self, moment: &Moment) -> bool {
        let trigger = &self.trigger;
        let wanted = if moment.before { trigger.before } else { trigger.after };
        let matches = wanted == Some(moment.occasion)
            && trigger.from.as_ref().is_none_or(|from| is_selected(from, moment.from))
            && trigger.to.as_ref().is_none_or(|to| is_selected(to, moment.to));
        self.seen += u32::from(matches);
        matches && self.seen == trigger.nth.unwrap_or(1)
    }
}

impl Moment<'_> {
    fn describe(&self) -> String {
        let Self { from, to, kind, .. } = self;
        format!("{} {kind} from {from} to {to}", if self.before { "before" } else { "after" })
    }
}

impl Armed {
    /// Waits for the point. `None` means that it can no longer be reached.
    pub async fn fired(self) -> Option<Fired> {
        self.0.await.ok()
    }
}

impl Drop for Freeze {
    fn drop(&mut self) {
        self.0.freezes.send_modify(|count| *count -= 1);
    }
}
