//! The chart of the total of all balances, as each `ok` read and each settling saw it, against
//! the opening total.

use indoubt_checkers::{Event, Findings, Header, Micros, Reply, Settled, Txn, What};
use itertools::Itertools;

use super::accounts::{Accounts, Sum};
use super::final_state::breaks_conservation;
use crate::charts::axis::Axis;
use crate::charts::caption::Key;
use crate::charts::plot::Plot;
use crate::charts::thinning::{Scatter, extent};
use crate::charts::timeline::Timeline;
use crate::picture::{Colour, Glyph, Picture, Sheet};
use crate::time::duration;
use crate::words::counted;

/// The most settlings drawn: the first ones, and the last.
const MAX_SETTLINGS: usize = 16;
/// With more reads than this, they are drawn small.
const MANY_POINTS: usize = 200;

/// What a read saw, in the order of drawing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Seen {
    Right,
    /// Another total, from a system that promises no isolation.
    InFlight,
    Wrong,
}

#[derive(Debug)]
pub(crate) struct Totals {
    accounts: Accounts,
    reads: Scatter<Seen>,
    counts: [u64; 3],
    first_wrong: Option<(Micros, Txn, Sum)>,
    settlings: Vec<(Micros, Sum)>,
}

impl Totals {
    pub fn new(header: &Header) -> Self {
        Self {
            accounts: Accounts::new(header),
            reads: Scatter::default(),
            counts: [0; 3],
            first_wrong: None,
            settlings: Vec::new(),
        }
    }

    pub fn observe(&mut self, event: &Event) {
        match &event.what {
            What::Ok(reply @ Reply { value: Some(balances), .. }) => {
                let sum = self.accounts.sum(|account| balances.get(&account.id));
                let seen = if self.accounts.is_bad_read(reply) {
                    self.first_wrong.get_or_insert((event.t, reply.txn, sum));
                    Seen::Wrong
                } else if sum.total == self.accounts.opening_total {
                    Seen::Right
                } else {
                    Seen::InFlight
                };
                self.counts[seen as usize] += 1;
                self.reads.add(seen, event.t, sum.total);
            }
            // Balances that were still changing, or only partly read, have no meaningful total.
            What::Settled(Settled { nodes, unread, stable: true, .. })
                if unread.is_empty() && !nodes.is_empty() =>
            {
                let sum = self.accounts.sum(|it| nodes.get(&it.node)?.balances.get(&it.id));
                self.settlings.truncate(MAX_SETTLINGS - 1);
                self.settlings.push((event.t, sum));
            }
            _ => {}
        }
    }

    pub fn draw(&self, timeline: &Timeline, findings: &Findings) -> Option<Picture> {
        let reads = self.reads.samples();
        if self.accounts.list.is_empty() || reads.is_empty() && self.settlings.is_empty() {
            return None;
        }
        let (expected, is_violated) = (self.accounts.opening_total, breaks_conservation(findings));
        let settled_look =
            |&(_, sum): &(Micros, Sum)| match (self.accounts.adds_up(sum), is_violated) {
                (true, _) => (Glyph::Square, Colour::Sync, "final state"),
                (false, true) => (Glyph::Square, Colour::Violation, "wrong final state"),
                (false, false) => (Glyph::Square, Colour::Doubt, "final state, not found wrong"),
            };
        let mut sheet = Sheet::new("Total of all balances", findings);
        self.remark_on_reads(&mut sheet);
        let mut legend = vec![(Key::Dashes(Colour::Text), format!("expected: {expected}"))];
        let kinds = [Seen::Right, Seen::InFlight, Seen::Wrong];
        let shown = kinds.into_iter().filter(|&seen| self.counts[seen as usize] > 0);
        let looks = shown.map(Seen::look).chain(self.settlings.iter().map(settled_look));
        for (glyph, colour, words) in looks.unique_by(|look| look.2) {
            legend.push((Key::Dot(glyph, colour), words.into()));
        }
        if let Some(last) = self.settlings.last() {
            let colour =
                if self.accounts.adds_up(last.1) { Colour::Quiet } else { settled_look(last).1 };
            sheet.remark(&format!("The final state has {}.", self.describe(last.1)), colour);
        }

        let settled = self.settlings.iter().map(|(_, sum)| sum.total);
        let (low, high) =
            extent(reads.iter().map(|read| read.value).chain(settled).chain([expected]));
        let axis = Axis::linear("total (units of money)", low - 1, high + 1, 7);
        let mut plot = Plot::new(sheet, legend, timeline, "time", &[&axis]);
        plot.panel(&axis, 230.0);
        let [from, to] = [0, timeline.end].map(|t| plot.at(&axis, t, expected));
        plot.sheet.dashes(from, to, Colour::Text);
        for seen in kinds {
            let alike = reads.iter().filter(|read| read.kind == seen);
            let at: Vec<_> = alike.map(|read| plot.at(&axis, read.t, read.value)).collect();
            let radius = if at.len() > MANY_POINTS { 2.4 } else { 4.2 };
            plot.sheet.dots(at, (seen.look().0, seen.look().1), radius);
        }
        for settling @ &(t, sum) in &self.settlings {
            let ((glyph, colour, _), at) = (settled_look(settling), plot.at(&axis, t, sum.total));
            plot.sheet.dots(vec![at], (glyph, Colour::Paper), 7.0);
            plot.sheet.dots(vec![at], (glyph, colour), 5.5);
        }
        Some(plot.finish())
    }

    fn remark_on_reads(&self, sheet: &mut Sheet) {
        let [right, in_flight, wrong] = self.counts;
        let reads = counted(right + in_flight + wrong, "read");
        let remark = if let Some((t, txn, sum)) = self.first_wrong {
            let (when, what) = (duration(t), self.describe(sum));
            format!(
                "{wrong} of {reads} broke conservation. First, at {when}, read {txn} saw {what}."
            )
        } else if in_flight > 0 {
            format!(
                "{in_flight} of {reads} saw another total. The system promises no isolation, \
                 so a read may see money in flight: that is no violation."
            )
        } else if right > 0 {
            format!("{right} of {reads} saw the expected total.")
        } else {
            "No read ended ok.".into()
        };
        sheet.remark(&remark, if wrong > 0 { Colour::Violation } else { Colour::Quiet });
    }

    fn describe(&self, Sum { total, flaw }: Sum) -> String {
        let comparison = match total - self.accounts.opening_total {
            0 => "as".into(),
            less @ ..0 => format!("{} less than", -less),
            more => format!("{more} more than"),
        };
        let flaw = flaw.map(|flaw| format!(", with {flaw}")).unwrap_or_default();
        format!("a total of {total}, {comparison} expected{flaw}")
    }
}

impl Seen {
    fn look(self) -> (Glyph, Colour, &'static str) {
        match self {
            Self::Right => (Glyph::Circle, Colour::Ok, "read"),
            Self::InFlight => (Glyph::Triangle, Colour::Quiet, "read of another total (allowed)"),
            Self::Wrong => (Glyph::Cross, Colour::Violation, "bad read"),
        }
    }
}
