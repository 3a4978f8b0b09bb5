//! A picture in the making, filled from the top down.

use super::{Anchor, Colour, Glyph, Mark, Picture, Point};

pub(crate) struct Sheet {
    pub description: String,
    pub width: f32,
    /// How far down it has been filled.
    pub y: f32,
    pub marks: Vec<Mark>,
}

impl Sheet {
    pub fn text(&mut self, at: Point, text: &str, size: f32, colour: Colour, anchor: Anchor) {
        self.marks.push(Mark::Text { at, text: text.into(), size, colour, anchor });
    }

    pub fn line(&mut self, points: &[Point], colour: Colour, width: f32) {
        self.marks.push(Mark::Line { points: points.to_vec(), colour, width, dashed: false });
    }

    pub fn dashes(&mut self, from: Point, to: Point, colour: Colour) {
        self.marks.push(Mark::Line { points: vec![from, to], colour, width: 1.0, dashed: true });
    }

    pub fn rect(&mut self, from: Point, to: Point, colour: Colour) {
        self.marks.push(Mark::Rect { from, to, colour });
    }

    pub fn dots(&mut self, at: Vec<Point>, (glyph, colour): (Glyph, Colour), radius: f32) {
        self.marks.push(Mark::Dots { at, glyph, radius, colour });
    }

    pub fn into_picture(self, bottom_margin: f32) -> Picture {
        let Self { description, width, y, marks } = self;
        Picture { description, width, height: y + bottom_margin, marks }
    }
}
