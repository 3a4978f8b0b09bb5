//! Reduces a drawing to one byte a pixel, which is what makes its PNG small. The palette is fixed:
//! every named colour exactly, and the blends that smooth edges. Any other gets the nearest.
//! A quantiser such as `color_quant` learns from samples, so it would not keep colours exact.

use strum::VariantArray;

use super::Colour;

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
/// What is drawn over a shade, besides text.
const ON_SHADES: [Colour; 5] =
    [Colour::Ok, Colour::Fail, Colour::Violation, Colour::Fault, Colour::Doubt];
/// Colours that agree in this many high bits of each channel form a cell, and share one search.
const CELL_BITS: usize = 6;

pub(super) struct Palette {
    pub colours: Vec<Rgb>,
    /// The nearest index for each cell of the colour cube, once it has been searched for.
    cells: Vec<Option<u8>>,
}

impl Palette {
    pub fn new() -> Self {
        let mut colours: Vec<_> = Colour::VARIANTS.iter().map(|colour| colour.rgb()).collect();
        let mut cells = vec![None; 1 << (3 * CELL_BITS)];
        for (index, &colour) in (0..).zip(&colours) {
            cells[cell(colour)] = Some(index);
        }
        colours.extend(STROKES.into_iter().flat_map(|colour| blends(Colour::Paper, colour, STEPS)));
        for shade in SHADES {
            colours.extend(blends(shade, Colour::Text, STEPS));
            colours.extend(ON_SHADES.into_iter().flat_map(|it| blends(shade, it, STEPS / 4)));
        }
        assert!(colours.len() <= MAX_COLOURS);
        Self { colours, cells }
    }

    /// The index of each pixel in rows of `width`.
    pub fn index(&mut self, pixels: &[Rgba], width: usize) -> Vec<u8> {
        let mut indices = Vec::with_capacity(pixels.len());
        // No pixel is transparent, so all of the first row differs from this.
        let (mut above, mut line) = (&vec![[0; 4]; width][..], vec![0; width]);
        for row in pixels.chunks(width) {
            self.update(&mut line, above, row);
            indices.extend_from_slice(&line);
            above = row;
        }
        indices
    }

    /// Turns the indices of `above` into those of `row`. Most of a row repeats the one above it, so
    /// the changes are found by halving.
    fn update(&mut self, indices: &mut [u8], above: &[Rgba], row: &[Rgba]) {
        if let [[red, green, blue, _]] = *row {
            indices[0] = self.nearest([red, green, blue]);
        } else if row != above {
            let half = row.len() / 2;
            self.update(&mut indices[..half], &above[..half], &row[..half]);
            self.update(&mut indices[half..], &above[half..], &row[half..]);
        }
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

/// The blends of two colours, without either.
fn blends(from: Colour, to: Colour, steps: u32) -> impl Iterator<Item = Rgb> {
    let [from, to] = [from, to].map(|colour| colour.rgb().map(u32::from));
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
        let named = Colour::VARIANTS;
        for width in [1, 15, 16, 49] {
            let colour = |at: usize| named[(at % width + at / width / 3) % named.len()];
            let pixels: Vec<_> = (0..50 * width).map(|at| colour(at).rgb()).collect();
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
