//! What every page is made with: the base style, the filters, and the policy that forbids requests.
//! Every value passes through one formatter, so a user's text can never become markup.

use base64::prelude::{BASE64_STANDARD, Engine};
use indoubt_checkers::Micros;
use minijinja::{Environment, UndefinedBehavior, Value, context, escape_formatter};
use sha2::{Digest, Sha256};

use crate::files::DrawError;
use crate::picture::{self, Picture};
use crate::terminal::printable;

const BASE_STYLE: &str = include_str!("../../assets/base.css");
/// The most characters shown of any one value.
const MAX_VALUE_CHARS: usize = 4000;

/// Fills a template, which gets `head`, `script` and `version` besides the values.
pub(crate) fn fill(
    template: &str,
    style: &str,
    script: &str,
    values: Value,
) -> Result<Vec<u8>, DrawError> {
    let mut env = Environment::new();
    env.set_trim_blocks(true);
    env.set_lstrip_blocks(true);
    env.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    env.add_filter("seconds", |t: Micros| format!("{:.3}\u{a0}s", t as f64 / 1e6));
    env.add_filter("instant", |t: Micros| format!("{:.6}", t as f64 / 1e6));
    env.add_filter("span", span);
    env.add_filter("number", number);
    env.add_filter("counted", |count: i128, noun: &str| {
        format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
    });
    env.add_filter("with_code", with_code);
    env.set_formatter(|out, state, value| match value.as_str() {
        Some(text) if !value.is_safe() => {
            escape_formatter(out, state, &clipped(text, MAX_VALUE_CHARS).into())
        }
        _ => escape_formatter(out, state, value),
    });
    let values = context! {
        head => Value::from_safe_string(head(style, script)),
        script => Value::from_safe_string(format!("<script>{script}</script>")),
        version => env!("CARGO_PKG_VERSION"),
        ..values
    };
    // The name's extension is what turns escaping on.
    Ok(env.render_named_str("page.html", template, values)?.into_bytes())
}

/// The element that shows a picture, and scrolls if the screen is too narrow for it.
pub(crate) fn figure(picture: &Picture) -> Value {
    let (width, svg) = (picture.width.ceil(), picture.svg());
    Value::from_safe_string(format!(
        r#"<figure class="scroll" tabindex="0" style="--width: {width}px">{svg}</figure>"#
    ))
}

fn head(style: &str, script: &str) -> String {
    let (hash, pictures) = (BASE64_STANDARD.encode(Sha256::digest(script)), picture::style());
    format!(
        r#"<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'; script-src 'sha256-{hash}'">
<link rel="icon" href="data:,">
<style>{pictures}{BASE_STYLE}{style}</style>"#
    )
}

/// The text made printable, and cut to `most` characters and an ellipsis.
pub(super) fn clipped(text: &str, most: usize) -> String {
    let cut = |text: &str| text.char_indices().nth(most).map(|(at, _)| format!("{}…", &text[..at]));
    let shown = printable(cut(text).as_deref().unwrap_or(text));
    cut(&shown).unwrap_or(shown)
}

/// A length of time, in the unit that suits it.
pub(super) fn span(micros: Micros) -> String {
    match micros {
        ..1_000_000 => format!("{:.1}\u{a0}ms", micros as f64 / 1e3),
        _ => format!("{:.2}\u{a0}s", micros as f64 / 1e6),
    }
}

fn number(value: i128) -> String {
    let mut digits = value.unsigned_abs().to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    if value < 0 { format!("−{digits}") } else { digits }
}

/// Marks text between backticks as code.
fn with_code(text: &str) -> Value {
    let text = minijinja::HtmlEscape(&clipped(text, MAX_VALUE_CHARS)).to_string();
    if text.matches('`').count() % 2 == 1 {
        return Value::from_safe_string(text);
    }
    let parts = text.split('`').enumerate();
    let parts = parts.map(|(index, part)| match index % 2 {
        0 => part.to_owned(),
        _ => format!("<code>{part}</code>"),
    });
    Value::from_safe_string(parts.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_in_thousands() {
        let shown = [0, 999, 1000, -123_456, 1_234_567].map(number);
        assert_eq!(shown, ["0", "999", "1,000", "−123,456", "1,234,567"]);
    }
}
