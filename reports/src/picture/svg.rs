//! Renders a picture as SVG for the page. Colours are classes, which [`style`] defines for both
//! themes. Every text is escaped here.

use base64::prelude::{BASE64_STANDARD, Engine};
use itertools::Itertools;
use strum::VariantArray;

use super::{Anchor, Colour, DASH, Glyph, Mark, Picture, Point, font};
use crate::terminal::printable;

impl Picture {
    /// An `<svg>` element with a `viewBox`, safe to put in the page as it is.
    pub fn svg(&self) -> String {
        let (width, height) = (self.width.ceil(), self.height.ceil());
        let label = escaped(&self.description);
        let marks: String = self.marks.iter().map(element).collect();
        format!(
            "<svg class=\"picture\" role=\"group\" aria-label=\"{label}\" width=\"{width}\" \
             height=\"{height}\" viewBox=\"0 0 {width} {height}\">{marks}</svg>"
        )
    }
}

/// The CSS that the SVGs need: the colours for light and dark, and the font.
pub(crate) fn style() -> String {
    let (mut light, mut dark, mut classes) = (String::new(), String::new(), String::new());
    for colour in Colour::VARIANTS {
        light += &format!("--picture-{colour}:#{:06x};", colour.values().0);
        dark += &format!("--picture-{colour}:#{:06x};", colour.values().1);
        classes += &format!(
            ".fill-{colour}{{fill:var(--picture-{colour})}}\
             .line-{colour}{{fill:none;stroke:var(--picture-{colour});stroke-linejoin:round}}"
        );
    }
    format!(
        "@font-face{{font-family:indoubt;src:url(data:font/ttf;base64,{})}}\n\
         :root{{{light}}}\n@media (prefers-color-scheme:dark){{:root{{{dark}}}}}\n\
         .picture{{background:var(--picture-paper)}}\n\
         .picture text{{font-family:indoubt,sans-serif;font-weight:400;font-kerning:none;\
         font-variant-ligatures:none;letter-spacing:0;text-rendering:geometricPrecision;\
         white-space:pre}}\n{classes}\n",
        BASE64_STANDARD.encode(font::FILE),
    )
}

fn element(mark: &Mark) -> String {
    match mark {
        Mark::Line { points, colour, width, dashed } => {
            let dashes = if *dashed { format!(r#" stroke-dasharray="{DASH}""#) } else { "".into() };
            let path = path(points);
            format!(r#"<path class="line-{colour}" stroke-width="{width}"{dashes} d="M{path}"/>"#)
        }
        Mark::Rect { from, to, colour } => {
            format!(r#"<rect class="fill-{colour}" {}/>"#, rect_attributes(*from, *to))
        }
        Mark::Polygon { points, colour } => {
            format!(r#"<path class="fill-{colour}" d="M{}z"/>"#, path(points))
        }
        // A line of no length with round caps is the shortest way to write a disc.
        Mark::Dots { at, glyph: Glyph::Circle, radius, colour } => format!(
            r#"<path class="line-{colour}" stroke-width="{}" stroke-linecap="round" d="{}"/>"#,
            2.0 * radius,
            repeated("h0", (0.0, 0.0), at)
        ),
        Mark::Dots { at, glyph, radius, colour } => {
            let outline = glyph.outline(*radius);
            let steps = outline.iter().tuple_windows().map(|(a, b)| (b.0 - a.0, b.1 - a.1));
            let shape = format!("l{}z", path(&steps.collect_vec()).replace(" -", "-"));
            format!(r#"<path class="fill-{colour}" d="{}"/>"#, repeated(&shape, outline[0], at))
        }
        Mark::Text { at, text, size, colour, anchor } => {
            let (x, y) = (rounded(at.0), rounded(at.1));
            let baseline = rounded(at.1 + font::BASELINE * size);
            let anchor = match anchor {
                Anchor::Start => "",
                Anchor::Middle => r#" text-anchor="middle""#,
                Anchor::End => r#" text-anchor="end""#,
                Anchor::Upright => {
                    &format!(r#" text-anchor="middle" transform="rotate(-90 {x} {y})""#)
                }
            };
            let look = format!(r#"class="fill-{colour}" font-size="{size}"{anchor}"#);
            format!(r#"<text {look} x="{x}" y="{baseline}">{}</text>"#, escaped(text))
        }
        Mark::Pickable { id, area, marks } => format!(
            "<g data-pick=\"{id}\" tabindex=\"0\" role=\"button\">\
             <rect class=\"target\" fill=\"transparent\" {}/>{}</g>",
            rect_attributes(area.0, area.1),
            marks.iter().map(element).join("")
        ),
    }
}

/// A path with the relative commands `shape` at each point, beginning `offset` away from it.
fn repeated(shape: &str, offset: Point, at: &[Point]) -> String {
    let starts = at.iter().map(|(x, y)| (rounded(x + offset.0), rounded(y + offset.1)));
    starts.map(|(x, y)| format!("M{x} {y}{shape}")).collect()
}

fn rect_attributes(from: Point, to: Point) -> String {
    let (x, y) = (rounded(from.0.min(to.0)), rounded(from.1.min(to.1)));
    let (width, height) = (rounded((to.0 - from.0).abs()), rounded((to.1 - from.1).abs()));
    format!("x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\"")
}

fn path(points: &[Point]) -> String {
    points.iter().flat_map(|&(x, y)| [x, y]).map(rounded).join(" ")
}

/// Rounds to a tenth of a pixel, to keep the page small.
fn rounded(length: f32) -> f32 {
    (length * 10.0).round() / 10.0
}

fn escaped(text: &str) -> String {
    minijinja::HtmlEscape(&printable(text)).to_string()
}
