//! Words the error for a misspelt name, so that schedules, system files and options do so alike.

use std::fmt::Display;

/// Says that `name` is no known `what`, in serde's words, and suggests the nearest known one.
pub fn unknown(what: &str, name: &str, known: impl IntoIterator<Item = impl Display>) -> String {
    let known: Vec<_> = known.into_iter().map(|name| name.to_string()).collect();
    if known.is_empty() {
        return format!("unknown {what} `{name}`: there are none");
    }
    let hint = suggestion(name, known.iter().map(String::as_str));
    format!("unknown {what} `{name}`, expected one of `{}`{hint}", known.join("`, `"))
}

/// The end of a message that offers the known name nearest to `wrong`, or nothing if none is near.
pub fn suggestion<'a>(wrong: &str, known: impl Iterator<Item = &'a str>) -> String {
    let scored = known.map(|name| (strsim::jaro_winkler(wrong, name), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity > 0.6 => format!("; did you mean `{name}`?"),
        _ => String::new(),
    }
}
