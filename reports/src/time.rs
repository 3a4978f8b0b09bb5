//! Lengths of time in words, so that the story, the diagram and the charts all round alike.
//! `humantime` is no use here, as it spells out every unit: "1s 234ms 567us".

use indoubt_checkers::Micros;

/// Each unit of time with its length, the longest first.
const UNITS: [(&str, Micros); 5] =
    [("h", 3_600_000_000), ("min", 60_000_000), ("s", 1_000_000), ("ms", 1000), ("µs", 1)];

/// A time to three digits, with its unit.
pub(crate) fn duration(length: Micros) -> String {
    // The margin makes what rounds to "1000 ms" read "1 s".
    let rounded = length.saturating_add(length / 1999);
    // "100 s" is easier to compare with "10 s" than "1.67 min" is.
    let (name, unit) = unit(if rounded < 60_000_000 { rounded } else { rounded / 2 });
    let value = length as f64 / unit as f64;
    let scale = match value {
        ..10.0 => 100.0,
        10.0..100.0 => 10.0,
        _ => 1.0,
    };
    format!("{} {name}", (value * scale).round() / scale)
}

/// A long time, such as a campaign's, in at most two units: "2 min 5 s".
pub(crate) fn rounded_duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match (whole / 3600, whole / 60 % 60, whole % 60) {
        (0, 0, seconds) => format!("{seconds} s"),
        (0, minutes, 0) => format!("{minutes} min"),
        (0, minutes, seconds) => format!("{minutes} min {seconds} s"),
        (hours, 0, _) => format!("{hours} h"),
        (hours, minutes, _) => format!("{hours} h {minutes} min"),
    }
}

/// The longest unit that fits in `length`.
pub(crate) fn unit(length: Micros) -> (&'static str, Micros) {
    UNITS.into_iter().find(|unit| unit.1 <= length).unwrap_or(("µs", 1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn time_has_three_digits_and_carries_into_the_next_unit() {
        let words = [0, 1234, 23_460, 900_400, 999_600, 100_000_000].map(super::duration);
        assert_eq!(words, ["0 µs", "1.23 ms", "23.5 ms", "900 ms", "1 s", "100 s"]);
    }
}
