//! The picture of a cycle that breaks isolation: the transactions in a column, each arrow with the
//! reason why one must come before the next, and the last arrow back to the first.

use std::collections::BTreeMap;

use indoubt_checkers::{Dependency, DependencyKind, Event, Findings, Header, Txn, Violation, What};
use itertools::Itertools;

use super::caption::{MARGIN, WIDTH};
use crate::bank::operation;
use crate::call::{Call, Outcome, calls, txn_of};
use crate::picture::{Colour, Mark, Picture, Point, Sheet};
use crate::time::duration;
use crate::words::counted;

/// The most transactions drawn. The rest of a longer cycle is folded into one box.
const MAX_DRAWN: usize = 12;

// Positions across, in pixels.
const RETURN: f32 = MARGIN + 8.0;
const BOX: (f32, f32) = (MARGIN + 44.0, WIDTH - MARGIN);
const ARROW: f32 = BOX.0 + 44.0;

/// Empty if the findings were not known in time. The cycle is then drawn with numbers only.
#[derive(Debug)]
pub(super) struct Cycle {
    /// The invocation and the reply of each transaction that is drawn.
    members: BTreeMap<Txn, [Option<Event>; 2]>,
}

impl Cycle {
    pub fn new(findings: &Findings) -> Self {
        let edges = first_cycle(findings).map_or(&[][..], |(_, edges)| edges);
        let txns = edges.iter().take(MAX_DRAWN).flat_map(|edge| [edge.from, edge.to]);
        Self { members: txns.map(|txn| (txn, [None, None])).collect() }
    }

    pub fn observe(&mut self, event: &Event) {
        match (&event.what, txn_of(&event.what).and_then(|txn| self.members.get_mut(&txn))) {
            (What::Invoke { .. }, Some([invocation, _])) => *invocation = Some(event.clone()),
            (what, Some([_, reply])) if Outcome::of(what).is_some() => *reply = Some(event.clone()),
            _ => {}
        }
    }

    pub fn draw(&self, header: &Header, findings: &Findings) -> Option<Picture> {
        let (violation, edges) = first_cycle(findings)?;
        let mut sheet = Sheet::new("A cycle that breaks isolation", findings);
        sheet.remark(&violation.message, Colour::Violation);
        sheet.remark(
            "Each arrow means \"must come before\". They lead back to where they began, \
             so no order of these transactions explains what was seen.",
            Colour::Quiet,
        );
        sheet.y += 14.0;
        let (top, calls) = (sheet.y, calls(self.members.values().flatten().flatten()));
        let folded = edges.len().saturating_sub(MAX_DRAWN);
        let before = edges.iter().cycle().skip(edges.len() - 1);
        for (index, (edge, before)) in edges.iter().zip(before).take(MAX_DRAWN).enumerate() {
            let effects =
                calls.get(&edge.from).map(|call| operation::effects(call, [before, edge], header));
            draw_box(&mut sheet, &heading(edge.from, &calls), &effects.unwrap_or_default());
            let from = (ARROW, sheet.y);
            sheet.y += 16.0;
            sheet.paragraph(&reason(edge, &calls, header), ARROW + 16.0, BOX.1, Colour::Text);
            sheet.y += 16.0;
            if index + 1 < edges.len() {
                let to = (ARROW, sheet.y);
                arrow(&mut sheet, &[from], to, (0.0, 1.0));
            } else {
                draw_return_arrow(&mut sheet, from, top);
            }
        }
        if folded > 0 {
            let rest = edges[MAX_DRAWN..].iter().map(|edge| edge.from).join(", ");
            let heading = counted(folded as u64, "more transaction") + ", each before the next";
            draw_box(&mut sheet, &heading, &rest);
            let from = (ARROW, sheet.y);
            sheet.y += 20.0;
            draw_return_arrow(&mut sheet, from, top);
        }
        Some(sheet.finish())
    }
}

fn name(txn: Txn, calls: &BTreeMap<Txn, Call>) -> String {
    calls.get(&txn).map_or(format!("transaction {txn}"), |call| operation::name(call.op, txn))
}

fn heading(txn: Txn, calls: &BTreeMap<Txn, Call>) -> String {
    let name = name(txn, calls);
    let Some(&Call { client, began, ended, reply, .. }) = calls.get(&txn) else { return name };
    let ending = reply.map_or("never ended".into(), |(outcome, _)| {
        format!("ended {} after {}", outcome.words(), duration(ended.saturating_sub(began)))
    });
    format!("{name}, by client {client}: began at {}, {ending}", duration(began))
}

fn reason(edge: &Dependency, calls: &BTreeMap<Txn, Call>, header: &Header) -> String {
    let (from, to) = (name(edge.from, calls), name(edge.to, calls));
    let account =
        edge.account.map_or("an account".into(), |id| operation::account(id, Some(header)));
    match edge.kind {
        DependencyKind::WriteWrite => format!("{from} wrote {account} before {to} did"),
        DependencyKind::WriteRead => format!("{to} saw what {from} wrote to {account}"),
        DependencyKind::ReadWrite => format!("{from} did not see what {to} wrote to {account}"),
        DependencyKind::RealTime => format!("{from} was acknowledged before {to} began"),
    }
}

/// Violations are listed with the most informative first.
fn first_cycle(findings: &Findings) -> Option<(&Violation, &[Dependency])> {
    let mut cycles = findings.violations.iter().filter_map(|it| Some((it, it.cycle.as_deref()?)));
    cycles.find(|(_, edges)| !edges.is_empty())
}

fn draw_box(sheet: &mut Sheet, heading: &str, body: &str) {
    let (top, behind) = (sheet.y, sheet.marks.len());
    sheet.y += 8.0;
    sheet.paragraph(heading, BOX.0 + 14.0, BOX.1 - 14.0, Colour::Text);
    sheet.paragraph(body, BOX.0 + 14.0, BOX.1 - 14.0, Colour::Quiet);
    sheet.y += 8.0;
    let fill = Mark::Rect { from: (BOX.0, top), to: (BOX.1, sheet.y), colour: Colour::DownShade };
    sheet.marks.insert(behind, fill);
}

/// The arrow from the last box round to the first, which begins at `top`.
fn draw_return_arrow(sheet: &mut Sheet, from: Point, top: f32) {
    let (bottom, y) = (sheet.y, top + 17.0);
    arrow(sheet, &[from, (ARROW, bottom), (RETURN, bottom), (RETURN, y)], (BOX.0, y), (1.0, 0.0));
}

/// A line through `path`, with a head at `tip` that points along `(dx, dy)`.
fn arrow(sheet: &mut Sheet, path: &[Point], tip: Point, (dx, dy): Point) {
    let (x, y) = (tip.0 - 11.0 * dx, tip.1 - 11.0 * dy);
    sheet.line(&[path, &[(x, y)]].concat(), Colour::Violation, 2.0);
    let points = vec![tip, (x - 6.0 * dy, y + 6.0 * dx), (x + 6.0 * dy, y - 6.0 * dx)];
    sheet.marks.push(Mark::Polygon { points, colour: Colour::Violation });
}
