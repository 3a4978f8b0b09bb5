//! Refuses schedules that could not do what their author meant, before any process starts.

use super::{Fault, FaultKind, Occasion, Span, Trigger, is_selected};
use crate::{Loss, Name};

impl Fault {
    /// Checks the fault at `index` of its schedule against the names of a cluster.
    pub fn validate(&self, index: usize, nodes: &[Name], clients: &[Name]) -> Result<(), String> {
        use FaultKind::*;
        let kind = self.kind;
        let ends = [nodes, clients].concat();
        self.when.validate(index, &ends)?;
        let of_links = matches!(kind, Partition | Delay | Reset) && !self.hits_one_message();
        let lags = self.latency != Span::ZERO
            || self.jitter != Span::ZERO
            || self.bytes_per_second.is_some()
            || self.split;
        let settings = [
            ("`sides` or `links`", self.sides.len() + self.links.len() > 0, of_links),
            ("`nodes`", !self.nodes.is_empty(), !kind.needs_framing()),
            ("`lose`", self.lose != Loss::All, matches!(kind, Power | DirLoss)),
            ("`error` or `on`", (self.error, self.on) != Default::default(), kind == DiskError),
            ("a jump or drift", (self.jump_ms, self.drift_percent) != (0, 0), kind == Clock),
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
        if kind == Clock && (self.jump_ms, self.drift_percent) == (0, 0) {
            return Err("`clock` needs `jump_ms` or `drift_percent`".into());
        }
        let on_link = self.when.occasion().is_some_and(|occasion| occasion != Occasion::Sync);
        let lack = match kind {
            _ if !self.hits_one_message() => None,
            _ if kind.hits_nodes() => Some("`nodes`"),
            Partition => Some("`nodes`, `sides` or `links`"),
            Reset if on_link => None,
            Delay if on_link && self.when.before.is_some() => None,
            Reset | Delay => Some("`nodes`, `sides` or `links`, or else a point before a message"),
            _ if self.when.before == Some(Occasion::Message) => None,
            _ => Some("a point before a message"),
        };
        if let Some(lack) = lack {
            return Err(format!("`{kind}` needs {lack}"));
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
        let on_message = self.occasion() == Some(Occasion::Message);
        let parts = [
            ("kind", self.kind.is_some(), on_message),
            ("txn", self.txn.is_some(), on_message),
            ("cut", self.cut, on_message),
            ("node", self.node.is_some(), self.occasion() == Some(Occasion::Sync)),
            ("from", self.from.is_some(), on_link),
            ("to", self.to.is_some(), on_link),
            ("nth", self.nth.is_some(), self.occasion().is_some()),
        ];
        if let Some((key, ..)) = parts.iter().find(|(_, given, fits)| *given && !fits) {
            return Err(format!("`{key}` does not go with this trigger's `before` or `after`"));
        }
        if self.cut && self.from.is_none() {
            return Err("`cut` needs `from`, the sender of the broadcast".into());
        }
        self.since.iter().try_for_each(|since| since.validate(faults, ends))?;
        [&self.from, &self.to, &self.node]
            .into_iter()
            .flatten()
            .try_for_each(|name| known(name, ends))
    }
}

fn known(selector: &str, names: &[Name]) -> Result<(), String> {
    if names.iter().any(|name| is_selected(selector, name)) {
        return Ok(());
    }
    Err(format!("unknown name `{selector}`, expected one of `{}`", names.join("`, `")))
}
