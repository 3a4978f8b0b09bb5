//! Axes with round ticks. Values are whole numbers, so that a total near the limits of a balance
//! keeps its last digit. Ten lines find the ticks, which is not worth a plotting crate.

use indoubt_checkers::Micros;

use crate::time::unit;

#[derive(Debug)]
pub(crate) struct Axis {
    pub title: String,
    pub low: i128,
    pub high: i128,
    pub ticks: Vec<(i128, String)>,
}

impl Axis {
    /// From the tick at or below `low` to the one at or above `high`, in at most about `steps`.
    pub fn linear(title: &str, low: i128, high: i128, steps: i128) -> Self {
        let step = round_above((high - low + steps - 1) / steps);
        let first = low.div_euclid(step);
        let last = (high + step - 1).div_euclid(step).max(first + 1);
        let ticks = (first..=last).map(|tick| (tick * step, (tick * step).to_string())).collect();
        Self { title: title.into(), low: first * step, high: last * step, ticks }
    }

    pub fn time(title: &str, end: Micros) -> Self {
        let (name, unit) = unit(end / 4);
        let step = round_above(i128::from(end.div_ceil(unit).div_ceil(12)));
        let ticks = (0..).map(|tick| (tick * step * i128::from(unit), (tick * step).to_string()));
        let high = i128::from(end.max(1));
        let ticks = ticks.take_while(|tick| tick.0 <= high).collect();
        Self { title: format!("{title} ({name})"), low: 0, high, ticks }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub fn share(&self, value: i128) -> f32 {
        ((value - self.low) as f64 / (self.high - self.low) as f64).clamp(0.0, 1.0) as f32
    }
}

/// The least of 1, 2, 5, 10, 20 and so on that is no less than `value`.
pub(crate) fn round_above(value: i128) -> i128 {
    let power = 10i128.pow(value.max(1).ilog10());
    let lead = [1, 2, 5].into_iter().find(|lead| lead * power >= value);
    lead.unwrap_or(10) * power
}
