//! A picture as a list of marks at pixel positions. It is laid out once, and then rendered both as
//! SVG for the page and as a PNG. Colours are named by meaning, so the page can have a dark theme.

mod colour;
#[cfg(test)]
mod flaws;
mod font;
mod palette;
mod raster;
mod sheet;
mod svg;

use std::f32::consts::TAU;

pub(crate) use colour::Colour;
pub(crate) use font::{fitted, text_width, wrapped};
pub(crate) use sheet::Sheet;
pub(crate) use svg::style;

/// The length of a dash, and of the gap after it.
const DASH: f32 = 4.0;

/// Across and down from the top left corner, in CSS pixels.
pub(crate) type Point = (f32, f32);

#[derive(Debug, Default)]
pub(crate) struct Picture {
    /// What it shows, for those who cannot see it. The visible title is a mark like any other.
    pub description: String,
    pub width: f32,
    pub height: f32,
    /// In the order of drawing.
    pub marks: Vec<Mark>,
}

#[derive(Clone, Debug)]
pub(crate) enum Mark {
    Line {
        points: Vec<Point>,
        colour: Colour,
        width: f32,
        dashed: bool,
    },
    Rect {
        from: Point,
        to: Point,
        colour: Colour,
    },
    Polygon {
        points: Vec<Point>,
        colour: Colour,
    },
    /// Many equal dots in one mark, so that thousands take little room in the SVG.
    Dots {
        at: Vec<Point>,
        glyph: Glyph,
        radius: f32,
        colour: Colour,
    },
    /// One line, vertically centred on `at`. The text is raw: rendering makes it printable.
    Text {
        at: Point,
        text: String,
        size: f32,
        colour: Colour,
        anchor: Anchor,
    },
    /// Marks that a reader of the page can select, as `<g data-pick="ID">`, by clicking in `area`.
    Pickable {
        id: usize,
        area: (Point, Point),
        marks: Vec<Mark>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Glyph {
    Circle,
    Cross,
    Triangle,
    Square,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and turned to read upward.
    Upright,
}

impl Glyph {
    /// The corners, around the origin.
    fn outline(self, radius: f32) -> Vec<Point> {
        let corners = match self {
            Self::Circle => {
                (0..24u8).map(|step| (f32::from(step) * TAU / 24.0).sin_cos()).collect()
            }
            Self::Triangle => vec![(0.0, -1.0), (1.0, 0.8), (-1.0, 0.8)],
            Self::Square => vec![(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)],
            Self::Cross => {
                let arm = [(0.0, -0.3), (0.7, -1.0), (1.0, -0.7)];
                let turned = |arm: &[Point; 3]| Some(arm.map(|(x, y)| (-y, x)));
                std::iter::successors(Some(arm), turned).take(4).flatten().collect()
            }
        };
        corners.into_iter().map(|(x, y): Point| (x * radius, y * radius)).collect()
    }
}

impl Anchor {
    /// How much of the text comes before its anchor.
    fn share(self) -> f32 {
        match self {
            Self::Start => 0.0,
            Self::Middle | Self::Upright => 0.5,
            Self::End => 1.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saying(texts: &[(f32, &str)]) -> Picture {
        let marks = texts.iter().map(|&(x, text)| Mark::Text {
            at: (x, 10.0),
            text: text.into(),
            size: 12.0,
            colour: Colour::Text,
            anchor: Anchor::Start,
        });
        let description = texts[0].1.into();
        Picture { description, width: 100.0, height: 20.0, marks: marks.collect() }
    }

    #[test]
    fn markup_and_control_characters_stay_text() {
        let svg = saying(&[(0.0, "\"><b>&\u{1b}")]).svg();
        assert_eq!(svg.matches(r"&quot;&gt;&lt;b&gt;&amp;\u{1b}").count(), 2, "{svg}");
    }

    #[test]
    fn characters_that_the_font_lacks_can_be_told_apart_in_a_png() {
        let pngs = [" ", "节", "点", "🦀"].map(|text| saying(&[(0.0, text)]).png().unwrap());
        assert_eq!(std::collections::BTreeSet::from(pngs).len(), 4);
    }

    #[test]
    fn overlapping_and_cut_off_texts_are_flaws_and_neighbours_are_not() {
        let width = text_width("one", 12.0);
        assert_eq!(saying(&[(0.0, "one"), (width, "two")]).flaws(), [""; 0]);
        assert_eq!(saying(&[(0.0, "one"), (width - 1.0, "two")]).flaws().len(), 1);
        assert_eq!(saying(&[(101.0 - width, "one")]).flaws().len(), 1);
    }
}
