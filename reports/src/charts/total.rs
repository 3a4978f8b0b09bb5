//! The chart of the total of all balances, as each `ok` read and each settling saw it, against
//! the opening total.

use indoubt_checkers::{
    Account, Event, Findings, Header, Isolation, Micros, Property, Reply, Settled, Txn, What,
};

use super::axis::Axis;
use super::plot::Plot;
use super::sheet::{Key, Sheet};
use super::thinning::{Scatter, extent};
use super::timeline::Timeline;
use crate::picture::{Colour, Glyph, Picture};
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

/// The balances of one read or settling.
#[derive(Clone, Copy, Debug)]
struct Sum {
    t: Micros,
    total: i128,
    /// What is wrong apart from the total.
    flaw: Option<&'static str>,
}

#[derive(Debug)]
pub(super) struct Totals {
    accounts: Vec<Account>,
    expected: i128,
    isolated: bool,
    allows_negative: bool,
    reads: Scatter<Seen>,
    counts: [u64; 3],
    first_wrong: Option<(Txn, Sum)>,
    settlings: Vec<Sum>,
}

impl Totals {
    pub fn new(header: &Header) -> Self {
        Self {
            accounts: header.accounts.clone(),
            expected: header.accounts.iter().map(|account| i128::from(account.balance)).sum(),
            isolated: header.promises.isolation != Isolation::None,
            allows_negative: header.allows_negative(),
            reads: Scatter::default(),
            counts: [0; 3],
            first_wrong: None,
            settlings: Vec::new(),
        }
    }

    pub fn observe(&mut self, event: &Event) {
        match &event.what {
            What::Ok(Reply { txn, value: Some(balances), .. }) => {
                let sum = self.sum(event.t, |account| balances.get(&account.id));
                let seen = if self.isolated && !self.is_right(&sum) {
                    self.first_wrong.get_or_insert((*txn, sum));
                    Seen::Wrong
                } else if sum.total == self.expected {
                    Seen::Right
                } else {
                    Seen::InFlight
                };
                self.counts[seen as usize] += 1;
                self.reads.add(seen, sum.t, sum.total);
            }
            // Balances that were still changing, or only partly read, have no meaningful total.
            What::Settled(Settled { nodes, unread, stable: true, .. })
                if unread.is_empty() && !nodes.is_empty() =>
            {
                let sum = self
                    .sum(event.t, |account| nodes.get(&account.node)?.balances.get(&account.id));
                self.settlings.truncate(MAX_SETTLINGS - 1);
                self.settlings.push(sum);
            }
            _ => {}
        }
    }

    pub fn draw(&self, timeline: &Timeline, findings: &Findings) -> Option<Picture> {
        let reads = self.reads.samples();
        if self.accounts.is_empty() || reads.is_empty() && self.settlings.is_empty() {
            return None;
        }
        // Only the checker knows whether transfers in doubt explain a settled total.
        let is_violated = (findings.violations.iter()).any(|violation| {
            violation.property == Property::Conservation && violation.txn.is_none()
        });
        let settled_look = |sum: &Sum| match (self.is_right(sum), is_violated) {
            (true, _) => (Glyph::Square, Colour::Sync, "final state"),
            (false, true) => (Glyph::Square, Colour::Violation, "wrong final state"),
            (false, false) => (Glyph::Square, Colour::Doubt, "final state, not found wrong"),
        };
        let mut sheet = Sheet::new("Total of all balances", findings);
        self.remark_on_reads(&mut sheet);
        let mut legend = vec![(Key::Dashes(Colour::Text), format!("expected: {}", self.expected))];
        let kinds = [Seen::Right, Seen::InFlight, Seen::Wrong];
        for seen in kinds.into_iter().filter(|&seen| self.counts[seen as usize] > 0) {
            let (glyph, colour, words) = seen.look();
            legend.push((Key::Dot(glyph, colour), words.into()));
        }
        for (glyph, colour, words) in self.settlings.iter().map(settled_look) {
            if legend.iter().all(|entry| entry.1 != words) {
                legend.push((Key::Dot(glyph, colour), words.into()));
            }
        }
        if let Some(last) = self.settlings.last() {
            let colour = if self.is_right(last) { Colour::Quiet } else { settled_look(last).1 };
            sheet.remark(&format!("The final state has {}.", self.describe(last)), colour);
        }

        let settled = self.settlings.iter().map(|sum| sum.total);
        let (low, high) =
            extent(reads.iter().map(|read| read.value).chain(settled).chain([self.expected]));
        let axis = Axis::linear("total (units of money)", low - 1, high + 1, 7);
        let mut plot = Plot::new(sheet, legend, timeline, "time", &[&axis]);
        plot.panel(&axis, 230.0);
        let [from, to] = [0, timeline.end].map(|t| plot.at(&axis, t, self.expected));
        plot.sheet.dashes(from, to, Colour::Text);
        for seen in kinds {
            let alike = reads.iter().filter(|read| read.kind == seen);
            let at: Vec<_> = alike.map(|read| plot.at(&axis, read.t, read.value)).collect();
            let radius = if at.len() > MANY_POINTS { 2.4 } else { 4.2 };
            plot.sheet.dots(at, (seen.look().0, seen.look().1), radius);
        }
        for sum in &self.settlings {
            let ((glyph, colour, _), at) = (settled_look(sum), plot.at(&axis, sum.t, sum.total));
            plot.sheet.dots(vec![at], (glyph, Colour::Paper), 7.0);
            plot.sheet.dots(vec![at], (glyph, colour), 5.5);
        }
        Some(plot.finish())
    }

    fn remark_on_reads(&self, sheet: &mut Sheet) {
        let [right, in_flight, wrong] = self.counts;
        let reads = counted(right + in_flight + wrong, "read");
        let remark = if let Some((txn, sum)) = &self.first_wrong {
            let (when, what) = (duration(sum.t), self.describe(sum));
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

    fn sum<'a>(&self, t: Micros, balance: impl Fn(&Account) -> Option<&'a i64>) -> Sum {
        let mut sum = Sum { t, total: 0, flaw: None };
        for balance in self.accounts.iter().map(balance) {
            sum.total += balance.map_or(0, |&balance| i128::from(balance));
            sum.flaw = sum.flaw.or(match balance {
                None => Some("an account missing"),
                Some(..0) if !self.allows_negative => Some("a negative balance"),
                Some(_) => None,
            });
        }
        sum
    }

    fn is_right(&self, sum: &Sum) -> bool {
        sum.total == self.expected && sum.flaw.is_none()
    }

    fn describe(&self, &Sum { total, flaw, .. }: &Sum) -> String {
        let comparison = match total - self.expected {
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
