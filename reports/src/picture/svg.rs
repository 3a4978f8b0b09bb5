//! Renders a picture as SVG for the page. Colours are classes, which [`style`] defines for both
//! themes. Every text is escaped here.

use std::fmt::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::colour::{PALETTE, Swatch};
use super::{Anchor, DASH, Mark, Picture, Point, font};
use crate::terminal::printable;

impl Picture {
    /// An `<svg>` element with a `viewBox`, safe to put in the page as it is.
    pub fn svg(&self) -> String {
        let (width, height) = (self.width.ceil(), self.height.ceil());
        let label = escaped(&self.description);
        let marks = Marks(&self.marks);
        format!(
            "<svg class=\"picture\" role=\"group\" aria-label=\"{label}\" width=\"{width}\" \
             height=\"{height}\" viewBox=\"0 0 {width} {height}\">{marks}</svg>"
        )
    }
}

/// The CSS that the SVGs need: the colours for light and dark, and the font.
pub(crate) fn style() -> String {
    let theme = |rgb: fn(&Swatch) -> u32| {
        PALETTE.each_ref().map(|it| format!("--ink-{}:#{:06x};", it.name, rgb(it))).concat()
    };
    let (light, dark) = (theme(|it| it.light), theme(|it| it.dark));
    let classes = PALETTE.map(|Swatch { name, .. }| {
        format!(
            ".fill-{name}{{fill:var(--ink-{name})}}\
             .line-{name}{{fill:none;stroke:var(--ink-{name});stroke-linejoin:round}}"
        )
    });
    format!(
        "@font-face{{font-family:indoubt;src:url(data:font/ttf;base64,{})}}\n\
         :root{{{light}}}\n@media (prefers-color-scheme:dark){{:root{{{dark}}}}}\n\
         .picture{{background:var(--ink-paper)}}\n\
         .picture text{{font-family:indoubt,sans-serif;font-weight:400;font-kerning:none;\
         font-variant-ligatures:none;letter-spacing:0;text-rendering:geometricPrecision;\
         white-space:pre}}\n{}\n",
        BASE64_STANDARD.encode(font::FILE),
        classes.concat()
    )
}

struct Marks<'a>(&'a [Mark]);

impl fmt::Display for Marks<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|mark| write_mark(out, mark))
    }
}

fn write_mark(out: &mut impl Write, mark: &Mark) -> fmt::Result {
    match mark {
        Mark::Line { points, colour, width, dashed } => {
            write!(out, "<path class=\"line-{}\" stroke-width=\"{width}\"", colour.swatch().name)?;
            if *dashed {
                write!(out, " stroke-dasharray=\"{DASH}\"")?;
            }
            write!(out, " d=\"M{}\"/>", path(points))
        }
        Mark::Rect { from, to, colour } => {
            write!(
                out,
                "<rect class=\"fill-{}\" {}/>",
                colour.swatch().name,
                rect_attributes(*from, *to)
            )
        }
        Mark::Polygon { points, colour } => {
            write!(out, "<path class=\"fill-{}\" d=\"M{}z\"/>", colour.swatch().name, path(points))
        }
        Mark::Dots { at, glyph, radius, colour } => {
            let name = colour.swatch().name;
            let (start, shape) = if *glyph == super::Glyph::Circle {
                // A line of no length with round caps is the shortest way to write a disc.
                let width = 2.0 * radius;
                write!(out, "<path class=\"line-{name}\" stroke-width=\"{width}\" ")?;
                out.write_str("stroke-linecap=\"round\" d=\"")?;
                ((0.0, 0.0), "h0".to_owned())
            } else {
                write!(out, "<path class=\"fill-{name}\" d=\"")?;
                let outline = glyph.outline(*radius);
                let steps: Vec<_> =
                    outline.windows(2).map(|p| (p[1].0 - p[0].0, p[1].1 - p[0].1)).collect();
                (outline[0], format!("l{}z", path(&steps).replace(" -", "-")))
            };
            for (x, y) in at {
                write!(out, "M{} {}{shape}", rounded(x + start.0), rounded(y + start.1))?;
            }
            out.write_str("\"/>")
        }
        Mark::Text { at, text, size, colour, anchor } => {
            let (x, y) = (rounded(at.0), rounded(at.1));
            let baseline = rounded(at.1 + font::BASELINE * size);
            write!(out, "<text class=\"fill-{}\" font-size=\"{size}\"", colour.swatch().name)?;
            match anchor {
                Anchor::Start => {}
                Anchor::Middle => out.write_str(" text-anchor=\"middle\"")?,
                Anchor::End => out.write_str(" text-anchor=\"end\"")?,
                Anchor::Upright => {
                    write!(out, " text-anchor=\"middle\" transform=\"rotate(-90 {x} {y})\"")?;
                }
            }
            write!(out, " x=\"{x}\" y=\"{baseline}\">{}</text>", escaped(text))
        }
        Mark::Pickable { id, area, marks } => write!(
            out,
            "<g data-pick=\"{id}\" tabindex=\"0\" role=\"button\">\
             <rect class=\"target\" fill=\"transparent\" {}/>{}</g>",
            rect_attributes(area.0, area.1),
            Marks(marks)
        ),
    }
}

fn rect_attributes(from: Point, to: Point) -> String {
    let (x, y) = (rounded(from.0.min(to.0)), rounded(from.1.min(to.1)));
    let (width, height) = (rounded((to.0 - from.0).abs()), rounded((to.1 - from.1).abs()));
    format!("x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\"")
}

fn path(points: &[Point]) -> String {
    let pairs = points.iter().map(|&(x, y)| format!("{} {}", rounded(x), rounded(y)));
    pairs.collect::<Vec<_>>().join(" ")
}

/// Rounds to a tenth of a pixel, to keep the page small.
fn rounded(length: f32) -> f32 {
    (length * 10.0).round() / 10.0
}

fn escaped(text: &str) -> String {
    minijinja::HtmlEscape(&printable(text)).to_string()
}
