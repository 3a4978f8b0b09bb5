//! Refuses schedules that could not do what their author meant, before any process starts.

use super::{Fault, FaultKind, Occasion, Span, Trigger, is_selected};
use crate::Name;

impl Fault {
    /// Checks the fault at `index` of its schedule against the names of a cluster.
    pub fn validate(&self, index: usize, nodes: &[Name], clients: &[Name]) -> Result<(), String> {
        use FaultKind::*;
        let kind = self.kind;
        let ends = [nodes, clients].concat();
        self.when.validate(index, &ends)?;
        let of_links = !kind.hits_nodes() && !self.hits_one_message();
        let lags = self.latency != Span::ZERO
            || self.jitter != Span::ZERO
            || self.bytes_per_second.is_some()
            || self.split;
        let settings = [
            ("`sides` or `links`", self.sides.len() + self.links.len() > 0, of_links),
            ("`sever`", self.sever, kind == Partition),
            ("`inside`", self.inside, kind == Reset && self.when.before.is_some()),
            ("a latency, jitter, speed or split", lags, kind == Delay && of_links),
        ];
        if let Some((what, ..)) = settings.iter().find(|(_, given, fits)| *given && !fits) {
            return Err(format!("this `{kind}` cannot have {what}"));
        }
        if kind == Delay && of_links && !lags {
            return Err(
                "a `delay` of links needs `latency`, `jitter`, `bytes_per_second` or `split`"
                    .into(),
            );
        }
        if self.hits_one_message() {
            match kind {
                Reset if self.when.occasion().is_some() => {}
                Delay if self.when.before.is_some() => {}
                Reset | Delay => {
                    return Err(format!(
                        "`{kind}` needs `nodes`, `sides` or `links`, or else a point before a message"
                    ));
                }
                Partition => return Err("`partition` needs `nodes`, `sides` or `links`".into()),
                _ => return Err(format!("`{kind}` needs `nodes`")),
            }
        }
        let linked = self.links.iter().flat_map(|(from, to)| [from, to]);
        for name in self.nodes.iter().chain(self.sides.iter().flatten()).chain(linked) {
            known(name, if kind.hits_nodes() { nodes } else { &ends })?;
        }
        Ok(())
    }
}

impl Trigger {
    /// Checks a trigger that may refer to the first `faults` faults of its schedule.
    pub fn validate(&self, faults: usize, ends: &[Name]) -> Result<(), String> {
        for number in [self.began, self.ended].into_iter().flatten() {
            if !(1..=faults).contains(&number) {
                return Err(format!(
                    "there is no fault {number} to wait for: faults count from 1, and may wait only for earlier ones"
                ));
            }
        }
        if self.before.is_some() && self.after.is_some() {
            return Err("a point is either `before` or `after`, not both".into());
        }
        if self.nth == Some(0) {
            return Err("`nth` counts from 1".into());
        }
        let on_link = matches!(
            self.occasion(),
            Some(Occasion::Message | Occasion::Connect | Occasion::Close)
        );
        let parts = [
            ("from", self.from.is_some(), on_link),
            ("to", self.to.is_some(), on_link),
            ("nth", self.nth.is_some(), self.occasion().is_some()),
        ];
        if let Some((key, ..)) = parts.iter().find(|(_, given, fits)| *given && !fits) {
            return Err(format!("`{key}` does not go with this trigger's `before` or `after`"));
        }
        [&self.from, &self.to].into_iter().flatten().try_for_each(|name| known(name, ends))
    }
}

fn known(selector: &str, names: &[Name]) -> Result<(), String> {
    if names.iter().any(|name| is_selected(selector, name)) {
        return Ok(());
    }
    Err(format!("unknown name `{selector}`, expected one of `{}`", names.join("`, `")))
}
