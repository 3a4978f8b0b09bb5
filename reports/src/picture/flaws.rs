//! For tests: finds what makes a layout unreadable, texts that overlap and marks that are cut off.

use itertools::Itertools;

use super::{Anchor, Mark, Picture, Point, text_width};

/// The top left and bottom right corners.
type Area = (Point, Point);

impl Picture {
    /// One sentence for each flaw. A good layout has none.
    pub fn flaws(&self) -> Vec<String> {
        let inside =
            |&(x, y): &Point| (0.0..=self.width).contains(&x) && (0.0..=self.height).contains(&y);
        let outside = leaves(&self.marks).into_iter().filter(|it| !extremes(it).iter().all(inside));
        let mut flaws: Vec<_> = outside.map(|mark| format!("cut off: {mark:?}")).collect();
        for ((other, first), (text, area)) in self.text_areas().into_iter().tuple_combinations() {
            if overlap(first, area) {
                flaws.push(format!("{text:?} overlaps {other:?} at {area:?}"));
            }
        }
        flaws
    }

    /// The texts that the bounding box of some line's segment reaches into.
    pub fn crossed_texts(&self) -> Vec<&str> {
        let lines = leaves(&self.marks).into_iter().filter(|it| matches!(it, Mark::Line { .. }));
        let segments: Vec<Area> =
            lines.flat_map(|it| extremes(it).into_iter().tuple_windows()).collect();
        let is_crossed = |area| segments.iter().any(|&segment| overlap(segment, area));
        self.text_areas().into_iter().filter(|it| is_crossed(it.1)).map(|it| it.0).collect()
    }

    /// Every text, in the order of drawing.
    pub fn texts(&self) -> Vec<&str> {
        self.text_areas().into_iter().map(|(text, _)| text).collect()
    }

    pub fn text_areas(&self) -> Vec<(&str, Area)> {
        let texts =
            leaves(&self.marks).into_iter().filter_map(|mark| match (mark, &extremes(mark)[..]) {
                (Mark::Text { text, .. }, &[from, to]) if !text.is_empty() => {
                    Some((&**text, (from, to)))
                }
                _ => None,
            });
        texts.collect()
    }
}

fn leaves(marks: &[Mark]) -> Vec<&Mark> {
    let nested = marks.iter().flat_map(|mark| match mark {
        Mark::Pickable { marks, .. } => leaves(marks),
        _ => vec![mark],
    });
    nested.collect()
}

fn extremes(mark: &Mark) -> Vec<Point> {
    match mark {
        Mark::Line { points, .. } | Mark::Polygon { points, .. } => points.clone(),
        Mark::Rect { from, to, .. } | Mark::Pickable { area: (from, to), .. } => vec![*from, *to],
        Mark::Dots { at, radius, .. } => {
            at.iter().flat_map(|(x, y)| [-radius, *radius].map(|r| (x + r, y + r))).collect()
        }
        Mark::Text { at: (x, y), text, size, anchor, .. } => {
            let (width, half) = (text_width(text, *size), size / 2.0);
            let (start, end) = (-anchor.share() * width, (1.0 - anchor.share()) * width);
            match anchor {
                Anchor::Upright => vec![(x - half, y + start), (x + half, y + end)],
                _ => vec![(x + start, y - half), (x + end, y + half)],
            }
        }
    }
}

/// Whether the box with the opposite corners `a` and `b` reaches into the area.
fn overlap((a, b): (Point, Point), (from, to): Area) -> bool {
    a.0.min(b.0) < to.0 && from.0 < a.0.max(b.0) && a.1.min(b.1) < to.1 && from.1 < a.1.max(b.1)
}
