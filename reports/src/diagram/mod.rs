//! Lays an episode out as a sequence diagram. In the page, a step can be selected by its index.
//! The picture must stand alone in a bug tracker, so it carries its title, legend and story.

mod body;
mod grid;
mod items;
mod legend;
mod spans;
mod symbol;
#[cfg(test)]
mod tests;

use indoubt_checkers::{Findings, Header, Role, Verdict};

use self::body::Body;
use self::grid::{Grid, MIN_WIDTH, TIMES};
use crate::episode::{Episode, explained_violation};
use crate::picture::{Anchor, Colour, Mark, Picture, Point, Sheet, fitted, text_width, wrapped};
use crate::story::Sentence;

const MARGIN: f32 = 16.0;
/// Sizes of text, and the height of a line of `TEXT`.
const TITLE: f32 = 17.0;
const HEADING: f32 = 13.0;
const TEXT: f32 = 12.0;
const SMALL: f32 = 11.0;
const LINE: f32 = 14.0;
/// The most lines of the title, of what follows it, and of each sentence.
const MAX_PROSE_LINES: usize = 4;
/// The room beside a lane's name, inside its box and out.
const HEAD_PAD: f32 = 22.0;

pub(crate) fn draw(
    episode: &Episode,
    story: &[Sentence],
    header: &Header,
    findings: &Findings,
) -> Picture {
    let spans = spans::of(&episode.steps);
    let items = items::of(episode, story, &spans);
    let heads: Vec<_> = episode.lanes.iter().map(|name| (&**name, role(name, header))).collect();
    let widths: Vec<_> = heads
        .iter()
        .map(|(name, role)| text_width(name, HEADING).max(text_width(role, SMALL)) + HEAD_PAD)
        .collect();
    let grid = Grid::new(&items, &widths);

    let width = (grid.right() + MARGIN).max(MIN_WIDTH).ceil();
    let (title, subtitle) = titles(episode, findings);
    let description = format!("Sequence diagram. {title}. {subtitle}");
    let mut sheet = Sheet { description, width, y: MARGIN, marks: Vec::new() };
    add_prose(&mut sheet, MARGIN, &title, TITLE);
    add_prose(&mut sheet, MARGIN, &subtitle, HEADING);
    sheet.y += 10.0;
    add_heads(&mut sheet, &heads, &widths, &grid.xs);
    sheet.marks.extend(Body { grid: &grid, items: &items, top: sheet.y }.marks(&spans));
    sheet.y += grid.height + 8.0;
    legend::add(&mut sheet, &items, &spans, episode.steps.iter().any(|it| it.repeats.is_some()));
    let is_unsure = episode.steps.iter().any(|step| step.facts.is_unsure);
    let unsure = is_unsure.then_some("A message marked ? may belong to another transaction.");
    for caveat in [unsure, episode.sync_caveat].into_iter().flatten() {
        add_prose(&mut sheet, MARGIN, caveat, SMALL);
    }
    add_story(&mut sheet, story);
    sheet.y = sheet.y.ceil();
    sheet.into_picture(MARGIN)
}

fn titles(episode: &Episode, findings: &Findings) -> (String, String) {
    let system = fitted(&findings.system, TITLE, MIN_WIDTH / 2.0);
    let shown = format!("One of the things tried: {}", episode.subject);
    match (explained_violation(findings), findings.verdict) {
        (Some(it), _) => {
            let caveat = ", under a fault that it does not promise to tolerate";
            let caveat = if it.outside_promise { caveat } else { "" };
            (format!("{system} violated {}{caveat}", it.property), it.message.clone())
        }
        (None, Verdict::Pass) => (format!("{system} passed"), shown),
        (None, verdict) => (format!("{system}: {verdict}"), shown),
    }
}

/// Empty where the name says it all, as a client's does, or the system gives no role.
fn role(name: &str, header: &Header) -> &'static str {
    match header.nodes.iter().find(|node| node.name == name).map(|node| node.role) {
        Some(Role::Coordinator) => "coordinator",
        Some(Role::Participant) => "participant",
        Some(Role::Other) | None => "",
    }
}

fn add_prose(sheet: &mut Sheet, x: f32, words: &str, size: f32) {
    let height = (size * 1.4).round();
    for line in wrapped(words, size, sheet.width - MARGIN - x, MAX_PROSE_LINES) {
        sheet.text((x, sheet.y + height / 2.0), &line, size, Colour::Text, Anchor::Start);
        sheet.y += height;
    }
}

/// A box above each lifeline, with the lane's name and role.
fn add_heads(sheet: &mut Sheet, heads: &[(&str, &str)], widths: &[f32], xs: &[f32]) {
    let (top, bottom) = (sheet.y + 0.5, sheet.y + 36.5);
    sheet.text((TIMES - 16.0, bottom - 7.0), "time ↓", SMALL, Colour::Quiet, Anchor::End);
    for (lane, &(name, role)) in heads.iter().enumerate() {
        let x = xs[lane];
        let before = lane.checked_sub(1).map_or(2.0 * (x - TIMES + 12.0), |left| x - xs[left]);
        let width = widths[lane].min(before).min(xs[lane + 1] - x);
        let half = ((width - 8.0) / 2.0).max(20.0).round();
        sheet.marks.push(symbol::outline((x - half, top), (x + half, bottom), Colour::Quiet, 1.0));
        let name = fitted(name, HEADING, width - HEAD_PAD + 6.0);
        let y = top + if role.is_empty() { 18.0 } else { 11.0 };
        sheet.text((x, y), &name, HEADING, Colour::Text, Anchor::Middle);
        if !role.is_empty() {
            sheet.text((x, top + 26.0), role, SMALL, Colour::Quiet, Anchor::Middle);
        }
    }
    sheet.y += 37.0;
}

fn add_story(sheet: &mut Sheet, story: &[Sentence]) {
    if !story.is_empty() {
        sheet.y += 8.0;
    }
    for (number, sentence) in (1..).zip(story) {
        let top = sheet.y;
        sheet.marks.extend(symbol::badge((MARGIN + symbol::BADGE_RADIUS, top + 8.5), number));
        add_prose(sheet, MARGIN + 21.0, &sentence.text, TEXT);
        sheet.y = sheet.y.max(top + 17.0) + 1.0;
    }
}

fn text(at: Point, text: String, size: f32, colour: Colour, anchor: Anchor) -> Mark {
    Mark::Text { at, text, size, colour, anchor }
}

fn line(points: Vec<Point>, colour: Colour, width: f32, dashed: bool) -> Mark {
    Mark::Line { points, colour, width, dashed }
}
