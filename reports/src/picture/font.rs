//! Measures, shortens and wraps text in the embedded font, so that neither layout nor drawing
//! depends on the machine's fonts. There is no kerning, here or in either rendering.

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef};

use crate::terminal::printable;

pub(super) const FILE: &[u8] = include_bytes!("../../assets/DejaVuSans-Latin.ttf");
pub(super) static FONT: LazyLock<FontRef<'static>> =
    LazyLock::new(|| FontRef::try_from_slice(FILE).expect("the embedded font is whole"));

pub(super) const UNITS_PER_EM: f32 = 2048.0;
/// From the middle of a line down to its baseline, in ems.
pub(super) const BASELINE: f32 = 0.35;
/// The room for a character that the font lacks, in ems: enough for a browser's emoji.
const MISSING_WIDTH: f32 = 1.25;
/// Allows for rounding in sums of widths, so that a text always fits in its own width.
const TOLERANCE: f32 = 0.01;

pub(super) fn has(c: char) -> bool {
    FONT.glyph_id(c).0 != 0
}

/// The width of a printable character, in ems.
pub(super) fn advance(c: char) -> f32 {
    match FONT.glyph_id(c) {
        ab_glyph::GlyphId(0) => MISSING_WIDTH,
        id => FONT.h_advance_unscaled(id) / UNITS_PER_EM,
    }
}

/// How wide the text is drawn.
pub(crate) fn text_width(text: &str, size: f32) -> f32 {
    printable(text).chars().map(advance).sum::<f32>() * size
}

/// The text, ending in an ellipsis if it is wider than `width`.
pub(crate) fn fitted(text: &str, size: f32, width: f32) -> String {
    if fitting(text, size, width) == text.len() {
        return text.to_owned();
    }
    let end = fitting(text, size, width - advance('…') * size);
    format!("{}…", text[..end].trim_end())
}

/// The text in at most `most` lines no wider than `width`, the last ending in an ellipsis if more
/// was cut. `textwrap` counts columns, where this needs pixels.
pub(crate) fn wrapped(text: &str, size: f32, width: f32, most: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest = text.trim_matches(' ');
    while let Some(first) = rest.chars().next() {
        let mut end = fitting(rest, size, width).max(first.len_utf8());
        if end < rest.len() && !rest[end..].starts_with(' ') {
            end = rest[..end].rfind(' ').unwrap_or(end);
        }
        lines.push(rest[..end].trim_end_matches(' ').to_owned());
        rest = rest[end..].trim_start_matches(' ');
    }
    if lines.len() > most {
        let rest = lines.split_off(most - 1).join(" ");
        lines.push(fitted(&rest, size, width));
    }
    lines
}

/// The length in bytes of the longest start of the text that fits.
fn fitting(text: &str, size: f32, width: f32) -> usize {
    let mut used = 0.0;
    let overflow = text.char_indices().find(|(_, c)| {
        used += text_width(c.encode_utf8(&mut [0; 4]), size);
        used > width + TOLERANCE
    });
    overflow.map_or(text.len(), |(index, _)| index)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fitted_and_wrapped_text_stays_within_its_width_and_wrapping_loses_nothing() {
        let text = "p1 said \u{1b}[31m 节点 and averyveryveryverylongwordindeed twice";
        for width in [60.0, 100.0, 250.0] {
            assert!(text_width(&fitted(text, 12.0, width), 12.0) <= width + TOLERANCE);
            let lines = wrapped(text, 12.0, width, usize::MAX);
            assert!(lines.iter().all(|line| text_width(line, 12.0) <= width + TOLERANCE));
            assert_eq!(lines.concat().replace(' ', ""), text.replace(' ', ""));
        }
        assert_eq!(fitted(text, 12.0, text_width(text, 12.0)), text);
    }
}
