//! Renders a picture as a PNG, in the light theme, on plotters' bitmap. Plotters smooths neither
//! polygons nor thick lines, so the share of each pixel that a shape covers comes from ab_glyph.

use ab_glyph::{Font, OutlineCurve};
use ab_glyph_rasterizer::{Rasterizer, point};
use plotters::prelude::{BitMapBackend, Color, DrawingBackend, RGBColor};

use super::font::{self, BASELINE, FONT, UNITS_PER_EM};
use super::palette::Palette;
use super::{Anchor, Colour, DASH, Glyph, Mark, Picture, Point, text_width};
use crate::files::DrawError;
use crate::terminal::printable;

/// The PNG's pixels to one of the picture's.
const SCALE: f32 = 2.0;
/// A larger picture is drawn at a smaller scale.
const MAX_PIXELS: f32 = 24e6;
/// Lines are drawn in pieces no longer than this, so that a slanted one costs its length only.
const PIECE: f32 = 12.0;

impl Picture {
    pub fn png(&self) -> Result<Vec<u8>, DrawError> {
        let scale = SCALE.min((MAX_PIXELS / (self.width * self.height)).sqrt());
        let [width, height] = [self.width, self.height].map(|side| (side * scale).max(1.0) as u32);
        let mut pixels = vec![0xff; width as usize * height as usize * 3];
        let bitmap = BitMapBackend::with_buffer(&mut pixels, (width, height));
        Canvas { bitmap, scale }.draw(&self.marks)?;

        let mut palette = Palette::new();
        let indices = palette.index(pixels.as_chunks().0, width as usize);
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, width, height);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(palette.colours());
        // The default level saves a further two fifths, and takes five times as long.
        encoder.set_compression(png::Compression::Fast);
        encoder.set_filter(png::FilterType::Up);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&indices)?;
        writer.finish()?;
        Ok(file)
    }
}

struct Canvas<'a> {
    bitmap: BitMapBackend<'a>,
    scale: f32,
}

/// A quadratic curve: its start, control point and end.
type Curve = [Point; 3];
/// The pixels that a shape touches, each with the share that it covers.
type Coverage = Vec<((i32, i32), f32)>;

impl Canvas<'_> {
    fn draw(&mut self, marks: &[Mark]) -> Result<(), DrawError> {
        for mark in marks {
            match mark {
                Mark::Line { points, colour, width, dashed } => {
                    self.line(points, *width, *dashed, *colour)?;
                }
                Mark::Rect { from, to, colour } => self.rect(*from, *to, *colour)?,
                Mark::Polygon { points, colour } => self.fill(&sides(points), *colour)?,
                Mark::Dots { at, glyph, radius, colour } => {
                    let stamp = self.coverage(&sides(&glyph.outline(*radius)));
                    at.iter().try_for_each(|&at| self.paint(&stamp, self.pixel(at), *colour))?;
                }
                Mark::Text { at, text, size, colour, anchor } => {
                    self.text(*at, text, *size, *anchor, *colour)?;
                }
                Mark::Pickable { marks, .. } => self.draw(marks)?,
            }
        }
        Ok(())
    }

    fn pixel(&self, (x, y): Point) -> (i32, i32) {
        ((x * self.scale).round() as i32, (y * self.scale).round() as i32)
    }

    fn rect(&mut self, from: Point, to: Point, colour: Colour) -> Result<(), DrawError> {
        let (left, top) = self.pixel((from.0.min(to.0), from.1.min(to.1)));
        let (right, bottom) = self.pixel((from.0.max(to.0), from.1.max(to.1)));
        let corner = (right.max(left + 1), bottom.max(top + 1));
        Ok(self.bitmap.draw_rect((left, top), corner, &rgb(colour), true)?)
    }

    fn line(
        &mut self,
        points: &[Point],
        width: f32,
        dashed: bool,
        colour: Colour,
    ) -> Result<(), DrawError> {
        let mut travelled = 0.0;
        for pair in points.windows(2) {
            let (from, to) = (pair[0], pair[1]);
            let length = (to.0 - from.0).hypot(to.1 - from.1);
            if !length.is_normal() {
                continue;
            }
            let (dx, dy) = ((to.0 - from.0) / length, (to.1 - from.1) / length);
            let beside = |along: f32, side: f32| {
                let out = side * width / 2.0;
                (from.0 + dx * along - dy * out, from.1 + dy * along + dx * out)
            };
            // Solid pieces overlap, or their seams would show.
            let (first, step, drawn) = match dashed {
                true => (-(travelled % (2.0 * DASH)), 2.0 * DASH, DASH),
                false => (0.0, PIECE, PIECE + 1.0),
            };
            for piece in 0..((length - first) / step).ceil() as u32 {
                let start = first + piece as f32 * step;
                let (a, b) = (start.max(0.0), (start + drawn).min(length));
                if b <= a {
                    continue;
                }
                let corners = [beside(a, 1.0), beside(b, 1.0), beside(b, -1.0), beside(a, -1.0)];
                if dx == 0.0 || dy == 0.0 {
                    self.rect(corners[0], corners[2], colour)?;
                } else {
                    self.fill(&sides(&corners), colour)?;
                }
            }
            travelled += length;
        }
        let joint = self.coverage(&sides(&Glyph::Circle.outline(width / 2.0)));
        let mut bends = points.windows(3).filter(|_| !dashed);
        bends.try_for_each(|bend| self.paint(&joint, self.pixel(bend[1]), colour))
    }

    fn text(
        &mut self,
        at: Point,
        text: &str,
        size: f32,
        anchor: Anchor,
        colour: Colour,
    ) -> Result<(), DrawError> {
        let mut pen = -anchor.share() * text_width(text, size);
        for c in printable(text).chars() {
            let place = |(x, y): Point| {
                let (along, down) = (pen + x * size, (BASELINE - y) * size);
                match anchor {
                    Anchor::Upright => (at.0 + down, at.1 - along),
                    _ => (at.0 + along, at.1 + down),
                }
            };
            let shape = if font::has(c) { letter(c) } else { code_point(c) };
            self.fill(&shape.iter().map(|curve| curve.map(place)).collect::<Vec<_>>(), colour)?;
            pen += font::advance(c) * size;
        }
        Ok(())
    }

    fn fill(&mut self, shape: &[Curve], colour: Colour) -> Result<(), DrawError> {
        self.paint(&self.coverage(shape), (0, 0), colour)
    }

    fn coverage(&self, shape: &[Curve]) -> Coverage {
        let pixels = || shape.iter().flatten().map(|&at| self.pixel(at));
        let range = |axis: fn((i32, i32)) -> i32| {
            let (low, high) = (pixels().map(axis).min(), pixels().map(axis).max());
            (low.unwrap_or(0) - 1, (high.unwrap_or(0) - low.unwrap_or(0) + 3) as usize)
        };
        let ((left, width), (top, height)) = (range(|at| at.0), range(|at| at.1));
        let mut rasterizer = Rasterizer::new(width, height);
        for curve in shape {
            let [from, control, to] = curve
                .map(|(x, y)| point(x * self.scale - left as f32, y * self.scale - top as f32));
            rasterizer.draw_quad(from, control, to);
        }
        let mut covered = Vec::new();
        rasterizer.for_each_pixel(|index, share| {
            if share > 0.02 {
                let at = (left + (index % width) as i32, top + (index / width) as i32);
                covered.push((at, share.min(1.0)));
            }
        });
        covered
    }

    fn paint(
        &mut self,
        covered: &Coverage,
        offset: (i32, i32),
        colour: Colour,
    ) -> Result<(), DrawError> {
        let mut colour = rgb(colour).to_backend_color();
        for &((x, y), share) in covered {
            colour.alpha = f64::from(share);
            self.bitmap.draw_pixel((x + offset.0, y + offset.1), colour)?;
        }
        Ok(())
    }
}

fn rgb(colour: Colour) -> RGBColor {
    let [_, red, green, blue] = colour.swatch().light.to_be_bytes();
    RGBColor(red, green, blue)
}

fn straight(from: Point, to: Point) -> Curve {
    [from, (from.0.midpoint(to.0), from.1.midpoint(to.1)), to]
}

fn sides(corners: &[Point]) -> Vec<Curve> {
    let next = corners.iter().cycle().skip(1);
    corners.iter().zip(next).map(|(&from, &to)| straight(from, to)).collect()
}

/// A character's outline, in ems, rightward and upward from the start of its baseline.
fn letter(c: char) -> Vec<Curve> {
    let ems = |at: ab_glyph::Point| (at.x / UNITS_PER_EM, at.y / UNITS_PER_EM);
    let curves = FONT.outline(FONT.glyph_id(c)).into_iter().flat_map(|outline| outline.curves);
    curves
        .map(|curve| match curve {
            OutlineCurve::Quad(from, control, to) => [from, control, to].map(ems),
            // A TrueType font has no cubic curves.
            OutlineCurve::Line(from, to) | OutlineCurve::Cubic(from, _, _, to) => {
                straight(ems(from), ems(to))
            }
        })
        .collect()
}

/// Stands for a character that the font lacks: its number in a box, so that names still differ.
fn code_point(c: char) -> Vec<Curve> {
    let mut shape = sides(&[(0.04, -0.2), (0.04, 0.9), (1.21, 0.9), (1.21, -0.2)]);
    shape.extend(sides(&[(0.08, -0.16), (1.17, -0.16), (1.17, 0.86), (0.08, 0.86)]));
    let columns = if c > '\u{ffff}' { 3 } else { 2 };
    for (index, digit) in format!("{:01$X}", u32::from(c), 2 * columns).chars().enumerate() {
        let left = 0.625 + ((index % columns) as f32 - columns as f32 / 2.0) * 0.35;
        let bottom = if index < columns { 0.4 } else { -0.08 };
        let place = |(x, y): Point| (left + x * 0.52, bottom + y * 0.52);
        shape.extend(letter(digit).iter().map(|curve| curve.map(place)));
    }
    shape
}
