//! A transfer's sites and a participant's part in it, as they are sent and logged.
//! The two protocols spell these differently in JSON, and stored logs and histories hold both.

use std::collections::BTreeSet;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::bank::Change;
use crate::machine::NodeId;

/// The coordinator, then the participants by name. The variant is the name of the JSON field.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Sites {
    Order(Vec<NodeId>),
    Sites(Vec<NodeId>),
}

impl Deref for Sites {
    type Target = [NodeId];

    fn deref(&self) -> &[NodeId] {
        let (Self::Order(nodes) | Self::Sites(nodes)) = self;
        nodes
    }
}

impl Sites {
    pub fn participants(&self) -> BTreeSet<NodeId> {
        self.iter().skip(1).cloned().collect()
    }
}

/// One participant's part in a transfer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Part {
    pub changes: Vec<Change>,
    #[serde(flatten)]
    pub sites: Sites,
}

/// A part within a participant's `prepared` record.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum LoggedPart {
    Nested { part: Part },
    Inline(Part),
}
