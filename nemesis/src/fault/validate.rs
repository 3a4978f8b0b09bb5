//! Refuses faults that could not do what their author meant, before any process starts.

use super::spec::{Setting, Target};
use super::{Fault, FaultKind};
use crate::trigger::check_name;
use crate::{Name, Occasion};

/// The settings that go with what a fault acts on, and not with its kind.
const VICTIMS: [Setting; 2] = [
    Setting {
        name: "`sides` or `links`",
        is_given: |fault| fault.sides.len() + fault.links.len() > 0,
        fits: |fault| fault.kind.spec().target == Target::Links,
    },
    Setting {
        name: "`nodes`",
        is_given: |fault| !fault.nodes.is_empty(),
        fits: |fault| fault.kind.spec().target != Target::Message,
    },
];

impl Fault {
    /// Checks the fault at `index` of its schedule against the names of a cluster.
    pub fn validate(&self, index: usize, nodes: &[Name], clients: &[Name]) -> Result<(), String> {
        let (kind, ends) = (self.kind, [nodes, clients].concat());
        self.when.validate(index, &ends)?;
        if let Some(setting) = self.misplaced_setting() {
            return Err(format!("this `{kind}` cannot have {setting}"));
        }
        (kind.spec().check)(self)?;
        if kind.hits_nodes() && self.nodes.is_empty() {
            return Err(format!("`{kind}` needs `nodes`"));
        }
        if kind.needs_framing() && self.when.before != Some(Occasion::Message) {
            return Err(format!("`{kind}` needs a point before a message"));
        }
        let victims = if kind.hits_nodes() { nodes } else { &ends };
        self.named_ends().try_for_each(|name| check_name(name, victims))
    }

    fn misplaced_setting(&self) -> Option<&'static str> {
        let own = || VICTIMS.iter().chain(self.kind.spec().settings);
        let is_allowed = |name| own().any(|setting| setting.name == name && (setting.fits)(self));
        let all = VICTIMS.iter().chain(FaultKind::ALL.iter().flat_map(|kind| kind.spec().settings));
        let mut given = all.filter(|setting| (setting.is_given)(self)).map(|setting| setting.name);
        given.find(|name| !is_allowed(*name))
    }

    /// For a fault of links that acts on one connection if it names none.
    pub(super) fn needs_links_or_point(&self, is_side_right: bool) -> Result<(), String> {
        if self.hits_one_message() && !(self.when.is_on_link() && is_side_right) {
            let lack = "`nodes`, `sides` or `links`, or else a point before a message";
            return Err(format!("`{}` needs {lack}", self.kind));
        }
        Ok(())
    }
}
