//! A text file that a user wrote: reading it however it was saved, and errors that show the line.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use anyhow::{Context, Error, Result, anyhow, bail};
use indoubt_checkers::FORMAT;
use indoubt_nemesis::suggestion;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::text;

const LARGEST_BYTES: u64 = 64 << 20;

pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(text::utf8)
            .and_then(|text| text.take(LARGEST_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {name}"))?;
        if bytes.len() as u64 > LARGEST_BYTES {
            bail!("{name} is larger than {} MiB", LARGEST_BYTES >> 20);
        }
        let text = String::from_utf8(bytes).map_err(|error| {
            let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = good.split(|&byte| byte == b'\n').count();
            anyhow!("{name}, line {line}: this is not UTF-8; save the file as UTF-8")
        })?;
        Ok(Self { name, text })
    }

    pub fn toml<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            self.error(error.span().unwrap_or_default(), with_suggestion(error.message()))
        })
    }

    /// JSON that indoubt may have stored. A newer `format` is refused before the rest is read.
    pub fn stored<T: DeserializeOwned>(&self) -> Result<T> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        match serde_json::from_str(&self.text) {
            Ok(Version { format }) if format > FORMAT.into() => bail!(
                "{} has format {format}, and this indoubt reads up to {FORMAT}; upgrade it",
                self.name
            ),
            _ => serde_json::from_str(&self.text)
                .map_err(|error| self.json_error(&self.text, &error)),
        }
    }

    /// For an error in parsing `part`, which is a slice of the text.
    pub fn json_error(&self, part: &str, error: &serde_json::Error) -> Error {
        let message = error.to_string();
        let Some((cause, _)) = message.rsplit_once(" at line ") else {
            return self.error_in(part, message);
        };
        let lines = part.split_inclusive('\n').take(error.line().saturating_sub(1));
        let column = error.column().saturating_sub(1);
        let at = self.offset_of(part) + lines.map(str::len).sum::<usize>() + column;
        self.error(at..at + 1, with_suggestion(cause))
    }

    /// An error that underlines `part`, which is a slice of the text.
    pub fn error_in(&self, part: &str, message: impl Display) -> Error {
        self.error(self.offset_of(part)..self.offset_of(part) + part.len(), message)
    }

    fn offset_of(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.text.as_ptr().addr()
    }

    /// An error that quotes the line, and underlines the bytes in `span`.
    pub fn error(&self, span: Range<usize>, message: impl Display) -> Error {
        let fit = |at: usize| (0..=at).rfind(|&at| self.text.is_char_boundary(at)).unwrap_or(0);
        let mark = AnnotationKind::Primary.span(fit(span.start)..fit(span.end));
        let snippet = Snippet::source(&self.text).path(&self.name).annotation(mark);
        let title = Level::ERROR.no_name().primary_title(message.to_string());
        Error::msg(Renderer::plain().render(&[title.element(snippet)]))
    }
}

/// Adds a suggestion to an error from serde, which gives the wrong name and the valid ones only
/// inside a sentence: "unknown field `x`, expected one of `a`, `b`".
pub fn with_suggestion(message: &str) -> String {
    let message =
        message.replace("unknown field", "unknown key").replace("unknown variant", "unknown value");
    let mut names = message.split('`').skip(1).step_by(2);
    let wrong = names.next().filter(|_| message.contains("unknown "));
    format!("{message}{}", wrong.map(|wrong| suggestion(wrong, names)).unwrap_or_default())
}
