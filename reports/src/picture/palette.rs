//! Reduces a drawing to one byte a pixel, which is what makes its PNG small. The palette is fixed:
//! every named colour exactly, and the blends that smooth edges. Any other gets the nearest.
//! A quantiser such as `color_quant` learns from samples, so it would not keep colours exact.

use super::colour::{Colour, PALETTE};

type Rgb = [u8; 3];
type Rgba = [u8; 4];

const MAX_COLOURS: usize = 256;
/// How many steps lead from the paper to a colour, and from a shade to the text on it.
const STEPS: u32 = 16;
const STROKES: [Colour; 8] = [
    Colour::Text,
    Colour::Quiet,
    Colour::Ok,
    Colour::Fail,
    Colour::Violation,
    Colour::Fault,
    Colour::Doubt,
    Colour::Sync,
];
const SHADES: [Colour; 4] =
    [Colour::FaultShade, Colour::DoubtShade, Colour::ViolationShade, Colour::DownShade];
/// Colours that agree in this many high bits of each channel form a cell, and share one search.
const CELL_BITS: usize = 6;
/// Pixels are compared with the row above in runs of this length, since most rows repeat it.
const RUN: usize = 16;

pub(super) struct Palette {
    colours: Vec<Rgb>,
    /// The nearest index for each cell of the colour cube, once it has been searched for.
    cells: Vec<Option<u8>>,
}

impl Palette {
    pub fn new() -> Self {
        let mut colours: Vec<_> = PALETTE.iter().map(|swatch| channels(swatch.light)).collect();
        let mut cells = vec![None; 1 << (3 * CELL_BITS)];
        for (index, &colour) in (0..).zip(&colours) {
            cells[cell(colour)] = Some(index);
        }
        colours.extend(STROKES.into_iter().flat_map(|colour| blends(Colour::Paper, colour, STEPS)));
        for shade in SHADES {
            colours.extend(blends(shade, Colour::Text, STEPS));
            for colour in
                [Colour::Ok, Colour::Fail, Colour::Violation, Colour::Fault, Colour::Doubt]
            {
                colours.extend(blends(shade, colour, STEPS / 4));
            }
        }
        assert!(colours.len() <= MAX_COLOURS);
        Self { colours, cells }
    }

    /// Three bytes for each index.
    pub fn colours(&self) -> &[u8] {
        self.colours.as_flattened()
    }

    /// The index of each pixel in rows of `width`.
    pub fn index(&mut self, pixels: &[Rgba], width: usize) -> Vec<u8> {
        let mut indices = Vec::with_capacity(pixels.len());
        for run in pixels.chunks(RUN.min(width)) {
            let above = indices.len().checked_sub(width).map(|start| start..start + run.len());
            match above.filter(|above| pixels[above.clone()] == *run) {
                Some(above) => indices.extend_from_within(above),
                None => indices.extend(run.iter().map(|&[r, g, b, _]| self.nearest([r, g, b]))),
            }
        }
        indices
    }

    fn nearest(&mut self, pixel: Rgb) -> u8 {
        *self.cells[cell(pixel)].get_or_insert_with(|| {
            let indexed = (0..=u8::MAX).zip(&self.colours);
            indexed
                .min_by_key(|(_, colour)| distance(**colour, pixel))
                .map_or(0, |(index, _)| index)
        })
    }
}

fn channels(colour: u32) -> Rgb {
    let [_, red, green, blue] = colour.to_be_bytes();
    [red, green, blue]
}

/// The blends of two colours, without either.
fn blends(from: Colour, to: Colour, steps: u32) -> impl Iterator<Item = Rgb> {
    let [from, to] = [from, to].map(|colour| channels(colour.swatch().light).map(u32::from));
    (1..steps).map(move |step| {
        [0, 1, 2].map(|at| ((from[at] * (steps - step) + to[at] * step) / steps) as u8)
    })
}

fn cell([red, green, blue]: Rgb) -> usize {
    let high = |channel: u8| channel as usize >> (8 - CELL_BITS);
    (high(red) << CELL_BITS | high(green)) << CELL_BITS | high(blue)
}

fn distance(a: Rgb, b: Rgb) -> i32 {
    let square = |at: usize| (a[at] as i32 - b[at] as i32).pow(2);
    square(0) + square(1) + square(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(pixels: &[Rgb], width: usize) -> Vec<Rgb> {
        let mut palette = Palette::new();
        let opaque: Vec<_> = pixels.iter().map(|&[r, g, b]| [r, g, b, u8::MAX]).collect();
        let indices = palette.index(&opaque, width);
        indices.into_iter().map(|index| palette.colours[usize::from(index)]).collect()
    }

    #[test]
    fn named_colours_stay_exact_in_rows_of_any_width() {
        for width in [1, RUN - 1, RUN, 3 * RUN + 1] {
            let colour = |at: usize| PALETTE[(at % width + at / width / 3) % PALETTE.len()].light;
            let pixels: Vec<_> = (0..50 * width).map(|at| channels(colour(at))).collect();
            assert_eq!(shown(&pixels, width), pixels);
        }
    }

    #[test]
    fn an_edge_on_paper_stays_within_a_step_of_its_colour() {
        let edges: Vec<_> =
            STROKES.iter().flat_map(|&colour| blends(Colour::Paper, colour, 255)).collect();
        for (edge, shown) in edges.iter().zip(shown(&edges, 1)) {
            assert!(distance(*edge, shown) <= 16 * 16, "{edge:?} became {shown:?}");
        }
    }
}
