//! A comparison as tables with a row for each system. The terminal, the Markdown, the page and
//! the plots all show these, so that they cannot disagree.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{Micros, Verdict};
use itertools::Itertools;
use serde::Serialize;

use super::{Comparison, Cost, Judgement, Measured, Outage, Share};
use crate::time::duration;
use crate::words::{in_capitals, promise_caveat};

#[derive(Serialize)]
pub(crate) struct Table {
    pub title: &'static str,
    /// For the heading of its column in the page's overview.
    pub short_title: &'static str,
    /// How its figures were measured.
    pub remark: String,
    pub columns: Vec<(String, Unit)>,
    pub rows: Vec<Row>,
}

/// In a plot, the columns of one unit share a scale.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub(crate) enum Unit {
    Rate,
    Latency,
    Doubt,
    Messages,
    Syncs,
    Percent,
}

#[derive(Serialize)]
pub(crate) struct Row {
    pub name: String,
    pub cells: Vec<Cell>,
    /// The verdict in a word.
    pub word: String,
    pub judgement: Judgement,
    /// More about the figures, too long for a plot.
    pub detail: String,
}

#[derive(Serialize)]
pub(crate) struct Cell {
    pub text: String,
    pub value: Option<f64>,
}

const ABSENT: &str = "n/a";

/// In the order of the plots in [`super::FILES`].
pub(super) fn of(all: &Comparison) -> [Table; 6] {
    [
        speed(all),
        cost(all),
        outage(all, "Coordinator down", "The first coordinator is killed", |system| {
            system.coordinator_down.as_ref()
        }),
        outage(all, "Participant down", "A participant is killed", |system| {
            Some(&system.participant_down)
        }),
        outage(all, "Partition", "A participant is cut off", |system| Some(&system.partition)),
        availability(all),
    ]
}

fn speed(all: &Comparison) -> Table {
    let syncs = match all.systems.iter().any(|system| system.speed.disk_layer) {
        true => "The disk layer was on, and answered the syncs itself.",
        false => "The disk layer was off, so syncs went to the real file system.",
    };
    let rows = all.systems.iter().map(|system| {
        let speed = &system.speed;
        let rate = Cell::new(Some(speed.commits_per_s), |rate| format!("{rate:.0}"));
        let latencies = [speed.p50_us, speed.p95_us, speed.p99_us].map(Cell::time);
        Row::new(system, [rate].into_iter().chain(latencies), &speed.judgement, String::new())
    });
    let latencies = ["p50", "p95", "p99"].map(|name| (format!("latency {name}"), Unit::Latency));
    Table {
        title: "Speed without faults",
        short_title: "Speed",
        remark: format!(
            "{} clients transfer and read on {} accounts for {}, one system at a time. {syncs}",
            all.clients,
            all.accounts,
            duration(all.time_us)
        ),
        columns: [("commits/s".into(), Unit::Rate)].into_iter().chain(latencies).collect(),
        rows: rows.collect(),
    }
}

fn cost(all: &Comparison) -> Table {
    let rows = all.systems.iter().map(|system| {
        let Cost { judgement, commits, messages, client_messages, syncs, .. } = &system.cost;
        let each = |count: u64| (*commits > 0).then(|| count as f64 / *commits as f64);
        let cell = |count: Option<u64>| Cell::new(count.and_then(each), decimal);
        let total = |counts: &BTreeMap<_, u64>| counts.values().sum();
        let totals = [Some(messages), Some(client_messages), syncs.as_ref()];
        let mut kinds = messages.iter().map(|(kind, &n)| format!("{} {kind}", cell(Some(n)).text));
        Row::new(system, totals.map(|counts| cell(counts.map(total))), judgement, kinds.join(", "))
    });
    Table {
        title: "Cost of a commit",
        short_title: "Cost of a commit",
        remark: format!(
            "Lone, funded transfers of {} legs, with no reads. Heartbeats count too, and on a raw link a burst of bytes is a message.",
            all.max_legs
        ),
        columns: vec![
            ("node messages".into(), Unit::Messages),
            ("client messages".into(), Unit::Messages),
            ("syncs".into(), Unit::Syncs),
        ],
        rows: rows.collect(),
    }
}

fn outage(
    all: &Comparison,
    title: &'static str,
    what: &str,
    pick: fn(&Measured) -> Option<&Outage>,
) -> Table {
    let rows = all.systems.iter().map(|system| {
        let outage = pick(system).cloned().unwrap_or_default();
        let cells = [Cell::share(Some(&outage.transfers)), Cell::time(outage.in_doubt_us)];
        let detail = match pick(system) {
            Some(outage) => format!("victim: {}", outage.victim),
            None => "it has no coordinator".into(),
        };
        Row::new(system, cells, &outage.judgement, detail)
    });
    Table {
        title,
        short_title: title,
        remark: format!(
            "{what} in the middle of a transfer, for {}. A transfer begun meanwhile succeeds if it commits before that ends. A killed node's own doubt is left out.",
            duration(all.time_us)
        ),
        columns: vec![("succeed".into(), Unit::Percent), ("longest in doubt".into(), Unit::Doubt)],
        rows: rows.collect(),
    }
}

fn availability(all: &Comparison) -> Table {
    let legs: BTreeSet<u32> =
        all.systems.iter().flat_map(|system| system.availability.by_legs.keys()).copied().collect();
    let rows = all.systems.iter().map(|system| {
        let cells = legs.iter().map(|legs| Cell::share(system.availability.by_legs.get(legs)));
        Row::new(system, cells, &system.availability.judgement, String::new())
    });
    Table {
        title: "Availability against legs",
        short_title: "Availability",
        remark: format!(
            "The transfers that commit while each node is killed now and then, and kept down for {}% of the time. Each leg is on another holder, where there are several.",
            all.down_percent
        ),
        columns: legs.iter().map(|legs| (format!("{legs} legs"), Unit::Percent)).collect(),
        rows: rows.collect(),
    }
}

impl Row {
    fn new(
        system: &Measured,
        cells: impl IntoIterator<Item = Cell>,
        judgement: &Judgement,
        detail: String,
    ) -> Self {
        Self {
            name: system.name.clone(),
            cells: cells.into_iter().collect(),
            word: judgement.verdict.map_or(ABSENT.into(), in_capitals),
            judgement: judgement.clone(),
            detail,
        }
    }

    /// Why its run did not pass.
    pub(super) fn why_not_passed(&self) -> Option<String> {
        let Judgement { verdict, reason, outside_promise, .. } = &self.judgement;
        let reason = reason.as_ref().filter(|_| *verdict != Some(Verdict::Pass))?.lines().next()?;
        let caveat = promise_caveat(*outside_promise);
        Some(format!("{}: {reason}{caveat}", self.name))
    }
}

impl Cell {
    fn new(value: Option<f64>, words: impl Fn(f64) -> String) -> Self {
        Self { text: value.map_or(ABSENT.into(), words), value }
    }

    fn time(length: Option<Micros>) -> Self {
        Self::new(length.map(|length| length as f64), |length| duration(length as Micros))
    }

    fn share(share: Option<&Share>) -> Self {
        let Share { begun, succeeded } = share.copied().unwrap_or_default();
        let percent = (begun > 0).then(|| 100.0 * succeeded as f64 / begun as f64);
        Self::new(percent, |percent| format!("{percent:.0}% of {begun}"))
    }
}

/// To two places, without trailing zeros.
fn decimal(value: f64) -> String {
    ((value * 100.0).round() / 100.0).to_string()
}
