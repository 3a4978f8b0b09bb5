//! A chart's title, sentences and legend, with which its PNG makes sense without the page.

use indoubt_checkers::Findings;

use crate::picture::{Anchor, Colour, Glyph, Picture, Sheet, fitted, text_width, wrapped};
use crate::words::with_seed;

// Sizes, in pixels.
pub(crate) const WIDTH: f32 = 960.0;
pub(crate) const MARGIN: f32 = 20.0;
pub(crate) const TEXT: f32 = 13.0;
pub(crate) const LINE: f32 = 19.0;
const TITLE: f32 = 18.0;
/// A longer paragraph ends in an ellipsis.
const MAX_LINES: usize = 6;

/// How an entry of the legend is drawn.
#[derive(Clone, Copy)]
pub(crate) enum Key {
    Dot(Glyph, Colour),
    Dashes(Colour),
    Patch(Colour),
}

impl Sheet {
    pub fn new(subject: &str, findings: &Findings) -> Self {
        Self::titled(subject, &findings.system, &with_seed(findings))
    }

    /// The name is cut to fit between what comes before and after it.
    pub fn titled(subject: &str, name: &str, suffix: &str) -> Self {
        let title = |name: &str| format!("{subject}: {name}{suffix}");
        let room = WIDTH - 2.0 * MARGIN - text_width(&title(""), TITLE);
        let title = title(&fitted(name, TITLE, room));
        let mut sheet =
            Self { description: title.clone(), width: WIDTH, y: 44.0, marks: Vec::new() };
        sheet.text((MARGIN, 26.0), &title, TITLE, Colour::Text, Anchor::Start);
        sheet
    }

    /// Writes the text between `left` and `right`, and moves below it.
    pub fn paragraph(&mut self, text: &str, left: f32, right: f32, colour: Colour) {
        for line in wrapped(text, TEXT, right - left, MAX_LINES) {
            self.text((left, self.y + LINE / 2.0), &line, TEXT, colour, Anchor::Start);
            self.y += LINE;
        }
    }

    pub fn remark(&mut self, text: &str, colour: Colour) {
        self.paragraph(text, MARGIN, WIDTH - MARGIN, colour);
    }

    pub fn legend(&mut self, entries: &[(Key, String)]) {
        let mut x = MARGIN;
        self.y += 6.0;
        for (key, label) in entries {
            let width = 22.0 + text_width(label, TEXT);
            if x + width > WIDTH - MARGIN {
                (x, self.y) = (MARGIN, self.y + LINE);
            }
            let y = self.y + LINE / 2.0;
            match *key {
                Key::Dot(glyph, colour) => self.dots(vec![(x + 8.0, y)], (glyph, colour), 5.0),
                Key::Dashes(colour) => self.dashes((x - 2.0, y), (x + 18.0, y), colour),
                Key::Patch(colour) => {
                    self.rect((x, y - 7.0), (x + 16.0, y + 7.0), Colour::Faint);
                    self.rect((x + 1.0, y - 6.0), (x + 15.0, y + 6.0), colour);
                }
            }
            self.text((x + 22.0, y), label, TEXT, Colour::Text, Anchor::Start);
            x += width + 22.0;
        }
        self.y += LINE + 10.0;
    }

    pub fn finish(self) -> Picture {
        self.into_picture(14.0)
    }
}
