//! Bounded summaries of a stream: points thinned to one for each cell of a grid, and buckets of
//! time. Both grow coarser as a run grows. Dense areas lose points; outliers and rare kinds stay.

use std::collections::HashMap;
use std::hash::Hash;

use indoubt_checkers::Micros;
use itertools::Itertools;

/// The most points drawn. Twice as many are held between thinnings.
pub(crate) const MAX_POINTS: usize = 8000;
/// The finest grid, whose cells are about a pixel.
const COLUMNS: u64 = 1024;
const ROWS: u64 = 384;
const MAX_BUCKETS: u64 = 10_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample<Kind> {
    pub kind: Kind,
    pub t: Micros,
    pub value: i128,
}

#[derive(Clone, Debug)]
pub(crate) struct Scatter<Kind> {
    samples: Vec<Sample<Kind>>,
    /// A cell's sides are two to these powers, so each grid nests in the next.
    time_bits: u32,
    value_bits: u32,
}

impl<Kind> Default for Scatter<Kind> {
    fn default() -> Self {
        Self { samples: Vec::new(), time_bits: 0, value_bits: 0 }
    }
}

impl<Kind: Copy + Ord + Hash> Scatter<Kind> {
    pub fn add(&mut self, kind: Kind, t: Micros, value: i128) {
        self.samples.push(Sample { kind, t, value });
        if self.samples.len() >= 2 * MAX_POINTS {
            self.thin();
        }
    }

    /// At most [`MAX_POINTS`], the lowest and the highest among them.
    pub fn samples(&self) -> Vec<Sample<Kind>> {
        let mut thinned = self.clone();
        thinned.thin();
        if (self.time_bits, self.value_bits) != (0, 0) {
            // Otherwise the points since the last thinning would look like a burst at the end.
            thinned.keep_one_in_each_cell();
        }
        thinned.samples.sort_unstable_by_key(|sample| (sample.t, sample.value, sample.kind));
        thinned.samples
    }

    fn thin(&mut self) {
        let (low, high) = extent(self.samples.iter().map(|sample| sample.value));
        let end = self.samples.iter().map(|sample| sample.t).max().unwrap_or(0);
        while self.samples.len() > MAX_POINTS {
            let columns = (end >> self.time_bits) as f64 / COLUMNS as f64;
            let rows = ((high - low) >> self.value_bits) as f64 / ROWS as f64;
            if columns.max(rows) <= 1.0 {
                self.keep_one_in_each_cell();
            }
            match (self.samples.len() > MAX_POINTS, columns >= rows) {
                (true, true) => self.time_bits += 1,
                (true, false) => self.value_bits += 1,
                (false, _) => {}
            }
        }
    }

    fn keep_one_in_each_cell(&mut self) {
        let extremes: [i128; 2] = extent(self.samples.iter().map(|sample| sample.value)).into();
        // Keeping each cell's first point would draw the grid as stripes, so the choice is hashed.
        let rank = |sample: &Sample<Kind>| {
            let mixed = sample.t.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (!extremes.contains(&sample.value), mixed, sample.value)
        };
        let mut cells = HashMap::with_capacity(self.samples.len());
        for sample in self.samples.drain(..) {
            let cell = (sample.kind, sample.t >> self.time_bits, sample.value >> self.value_bits);
            let kept = cells.entry(cell).or_insert(sample);
            if rank(&sample) < rank(kept) {
                *kept = sample;
            }
        }
        self.samples.extend(cells.into_values());
    }
}

/// The least and the greatest, or zeros if there are none.
pub(crate) fn extent(values: impl Iterator<Item = i128>) -> (i128, i128) {
    values.minmax().into_option().unwrap_or_default()
}

/// A summary of a stretch of time.
pub(crate) trait Bucket: Copy + Default {
    /// The summary of this stretch and the next one together.
    fn merge(self, later: Self) -> Self;
}

#[derive(Debug, Default)]
pub(crate) struct Buckets<T> {
    buckets: Vec<T>,
    /// A bucket is ten to this power microseconds wide.
    digits: u32,
}

impl<T: Bucket> Buckets<T> {
    pub fn add(&mut self, t: Micros, addition: T) {
        while t / self.width() >= MAX_BUCKETS {
            self.buckets = self.regrouped(10 * self.width());
            self.digits += 1;
        }
        let index = (t / self.width()) as usize;
        self.buckets.resize(self.buckets.len().max(index + 1), T::default());
        self.buckets[index] = self.buckets[index].merge(addition);
    }

    /// Buckets from time zero. Any round `width` of at least a thousandth of the run is exact.
    pub fn regrouped(&self, width: Micros) -> Vec<T> {
        let groups = self.buckets.chunks((width / self.width()).max(1) as usize);
        groups.map(|group| group.iter().copied().fold(T::default(), T::merge)).collect()
    }

    fn width(&self) -> Micros {
        10u64.pow(self.digits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_bounds_the_crowd_and_keeps_outliers_and_rare_kinds() {
        let mut scatter = Scatter::default();
        for step in 0..100_000u64 {
            let value = match step {
                500 => 9000,
                70_000 => 5000,
                _ => i128::from(step * 7919 % 1000),
            };
            scatter.add(step == 501, step * 1000, value);
            assert!(scatter.samples.len() < 2 * MAX_POINTS);
        }
        let samples = scatter.samples();
        assert!((MAX_POINTS / 4..=MAX_POINTS).contains(&samples.len()), "{}", samples.len());
        let odd = samples.iter().filter(|sample| sample.kind || sample.value >= 1000);
        assert_eq!(odd.map(|sample| sample.t).collect::<Vec<_>>(), [500_000, 501_000, 70_000_000]);
    }

    #[test]
    fn coarser_buckets_lose_no_count() {
        let mut buckets = Buckets::default();
        (0..30_000).for_each(|step| buckets.add(step * 100, [1, 0, 2]));
        assert!(buckets.buckets.len() as u64 <= MAX_BUCKETS);
        assert_eq!(buckets.regrouped(500_000), [[5000, 0, 10_000]; 6]);
    }
}
