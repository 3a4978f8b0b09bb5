//! Values that can be written as EDN or as JSON.

use clap::ValueEnum;
use itertools::Itertools;
use serde_json::json;

#[derive(Clone, Copy, ValueEnum)]
pub enum Syntax {
    Edn,
    Json,
}

/// Enough of EDN for a history. JSON has no keywords, and makes them strings.
#[derive(Clone)]
pub enum Form {
    Nil,
    Number(i128),
    Keyword(String),
    Text(String),
    List(Vec<Form>),
    Map(Vec<(Form, Form)>),
}

impl Form {
    pub fn show(&self, syntax: Syntax) -> String {
        let comma = if let Syntax::Edn = syntax { ", " } else { "," };
        match (self, syntax) {
            (Self::Nil, Syntax::Edn) => "nil".into(),
            (Self::Nil, Syntax::Json) => "null".into(),
            (Self::Number(number), _) => number.to_string(),
            (Self::Keyword(word), Syntax::Edn) => format!(":{word}"),
            // Every escape that serde writes is Clojure's too.
            (Self::Keyword(text) | Self::Text(text), _) => json!(text).to_string(),
            (Self::List(items), _) => {
                format!("[{}]", items.iter().map(|item| item.show(syntax)).join(comma))
            }
            (Self::Map(entries), _) => {
                let entry = |(key, value): &(Self, Self)| match (key, syntax) {
                    (_, Syntax::Edn) => format!("{} {}", key.show(syntax), value.show(syntax)),
                    (Self::Number(key), Syntax::Json) => {
                        format!("\"{key}\":{}", value.show(syntax))
                    }
                    (_, Syntax::Json) => format!("{}:{}", key.show(syntax), value.show(syntax)),
                };
                format!("{{{}}}", entries.iter().map(entry).join(comma))
            }
        }
    }
}

pub fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Form)>) -> Form {
    Form::Map(fields.into_iter().map(|(key, value)| (keyword(key), value)).collect())
}

pub fn keyword(word: &str) -> Form {
    Form::Keyword(word.into())
}

pub fn number(number: impl Into<i128>) -> Form {
    Form::Number(number.into())
}
