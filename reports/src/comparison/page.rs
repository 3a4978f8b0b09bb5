//! The page of a comparison, `report.html`: one file with no request and no script.

use minijinja::{Value, context};

use super::Comparison;
use super::tables::{Row, Table};
use crate::files::DrawError;
use crate::page::template;
use crate::picture::Picture;

const TEMPLATE: &str = include_str!("../../assets/comparison.html");
const STYLE: &str = include_str!("../../assets/comparison.css");

pub(super) fn render(
    all: &Comparison,
    tables: &[Table],
    plots: &[Picture],
) -> Result<Vec<u8>, DrawError> {
    let why_not_passed = |row: &Row| {
        row.why_not_passed()
            .map(|text| context! { text, word => row.word, judgement => row.judgement })
    };
    let sections = tables.iter().zip(plots).map(|(table, plot)| {
        context! {
            plot => template::figure(plot),
            not_passed => Value::from_iter(table.rows.iter().filter_map(why_not_passed)),
            ..Value::from_serialize(table)
        }
    });
    let values = context! {
        title => all.title(),
        systems => all.systems,
        sections => Value::from_iter(sections),
        notes => all.notes(),
    };
    template::fill(TEMPLATE, STYLE, "", values)
}
