//! Renders a picture as a PNG, in the light theme.

use ab_glyph::{Font, OutlineCurve};
use tiny_skia::{
    Color, FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, Rect, Stroke, StrokeDash,
    Transform,
};

use super::font::{self, BASELINE, FONT, UNITS_PER_EM};
use super::palette::Palette;
use super::{Anchor, Colour, DASH, Mark, Picture, Point, text_width};
use crate::files::DrawError;
use crate::terminal::printable;

/// The PNG's pixels to one of the picture's.
const SCALE: f32 = 2.0;
/// A larger picture is drawn at a smaller scale.
const MAX_PIXELS: f32 = 24e6;

impl Picture {
    pub fn png(&self) -> Result<Vec<u8>, DrawError> {
        let scale = SCALE.min((MAX_PIXELS / (self.width * self.height)).sqrt());
        let [width, height] = [self.width, self.height].map(|side| (side * scale).max(1.0) as u32);
        let mut pixmap = Pixmap::new(width, height).ok_or("the picture is too large")?;
        pixmap.fill(Color::WHITE);
        for mark in &self.marks {
            draw(&mut pixmap, mark, Transform::from_scale(scale, scale));
        }

        let mut palette = Palette::new();
        let indices = palette.index(pixmap.data().as_chunks().0, width as usize);
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, width, height);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(palette.colours.as_flattened());
        // The default level saves a further two fifths, and takes five times as long.
        encoder.set_compression(png::Compression::Fast);
        encoder.set_filter(png::FilterType::Up);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&indices)?;
        writer.finish()?;
        Ok(file)
    }
}

/// `None` if the mark has no extent.
fn draw(pixmap: &mut Pixmap, mark: &Mark, scale: Transform) -> Option<()> {
    let mut fill = |path: &Path, colour, transform| {
        pixmap.fill_path(path, &paint(colour, true), FillRule::Winding, transform, None);
    };
    match mark {
        Mark::Line { points, colour, width, dashed } => {
            let dash = StrokeDash::new(vec![DASH, DASH], 0.0).filter(|_| *dashed);
            let stroke =
                Stroke { width: *width, line_join: LineJoin::Round, dash, ..<_>::default() };
            // Smoothing would only blur a horizontal or vertical line.
            let is_slanted = points.windows(2).any(|p| p[0].0 != p[1].0 && p[0].1 != p[1].1);
            let paint = paint(*colour, is_slanted);
            pixmap.stroke_path(&polyline(points)?, &paint, &stroke, scale, None);
        }
        Mark::Rect { from, to, colour } => {
            let rect = Rect::from_points(&[(*from).into(), (*to).into()])?;
            // Given a transform, `fill_rect` draws a path, and may miss a rectangle under a pixel wide.
            pixmap.fill_rect(rect.transform(scale)?, &paint(*colour, false), <_>::default(), None);
        }
        Mark::Polygon { points, colour } => fill(&polyline(points)?, *colour, scale),
        Mark::Dots { at, glyph, radius, colour } => {
            let dot = polyline(&glyph.outline(*radius))?;
            at.iter().for_each(|&(x, y)| fill(&dot, *colour, scale.pre_translate(x, y)));
        }
        Mark::Text { at, text, size, colour, anchor } => {
            let angle = if *anchor == Anchor::Upright { -90.0 } else { 0.0 };
            let mut pen = (scale.pre_translate(at.0, at.1).pre_rotate(angle))
                .pre_translate(-anchor.share() * text_width(text, *size), BASELINE * size)
                .pre_scale(*size, -size);
            for c in printable(text).chars() {
                let shape = if font::has(c) { letter(c) } else { code_point(c) };
                shape.inspect(|shape| fill(shape, *colour, pen));
                pen = pen.pre_translate(font::advance(c), 0.0);
            }
        }
        Mark::Pickable { marks, .. } => {
            for mark in marks {
                draw(pixmap, mark, scale);
            }
        }
    }
    Some(())
}

fn paint(colour: Colour, anti_alias: bool) -> Paint<'static> {
    let [red, green, blue] = colour.rgb();
    // The precise pipeline is also the quicker one in a dev build.
    let mut paint = Paint { anti_alias, force_hq_pipeline: true, ..Paint::default() };
    paint.set_color_rgba8(red, green, blue, u8::MAX);
    paint
}

fn polyline(points: &[Point]) -> Option<Path> {
    let mut path = PathBuilder::new();
    let (first, rest) = points.split_first()?;
    path.move_to(first.0, first.1);
    rest.iter().for_each(|&(x, y)| path.line_to(x, y));
    path.finish()
}

/// A character's outline, in ems, rightward and upward from the start of its baseline.
fn letter(c: char) -> Option<Path> {
    let mut path = PathBuilder::new();
    for curve in FONT.outline(FONT.glyph_id(c))?.curves {
        let (from, control, to) = match curve {
            OutlineCurve::Quad(from, control, to) => (from, control, to),
            // A TrueType font has no cubic curves.
            OutlineCurve::Line(from, to) | OutlineCurve::Cubic(from, _, _, to) => (from, to, to),
        };
        if path.last_point() != Some((from.x, from.y).into()) {
            path.move_to(from.x, from.y);
        }
        path.quad_to(control.x, control.y, to.x, to.y);
    }
    path.finish()?.transform(Transform::from_scale(1.0 / UNITS_PER_EM, 1.0 / UNITS_PER_EM))
}

/// Stands for a character that the font lacks: its number in a box, so that names still differ.
fn code_point(c: char) -> Option<Path> {
    let mut path = PathBuilder::new();
    path.push_path(&polyline(&[(0.04, -0.2), (0.04, 0.9), (1.21, 0.9), (1.21, -0.2)])?);
    path.push_path(&polyline(&[(0.08, -0.16), (1.17, -0.16), (1.17, 0.86), (0.08, 0.86)])?);
    let columns = if c > '\u{ffff}' { 3 } else { 2 };
    for (index, digit) in format!("{:01$X}", u32::from(c), 2 * columns).chars().enumerate() {
        let left = 0.625 + ((index % columns) as f32 - columns as f32 / 2.0) * 0.35;
        let bottom = if index < columns { 0.4 } else { -0.08 };
        let place = Transform::from_translate(left, bottom).pre_scale(0.52, 0.52);
        path.push_path(&letter(digit)?.transform(place)?);
    }
    path.finish()
}
