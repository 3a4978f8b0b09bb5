//! `list`: what is built in, as a table or as JSON.

use anyhow::Result;
use clap::ValueEnum;
use indoubt_checkers::Property;
use indoubt_nemesis::FaultKind;
use indoubt_sut::CataloguedBug;
use serde_json::{Map, Value, json};

use super::args::{List, Listing};
use super::progress::say;

/// One item, as its cells in the table and as JSON.
type Row = (Vec<String>, Value);

pub fn list(options: &List) -> Result<u8> {
    let objects =
        |listing| rows(listing).1.into_iter().map(|(_, object)| object).collect::<Value>();
    let all = Listing::value_variants().iter().copied();
    say(&match (options.what, options.json) {
        (Some(listing), true) => serde_json::to_string_pretty(&objects(listing))?,
        (None, true) => {
            let named = all.map(|listing| (rows(listing).0.into(), objects(listing)));
            serde_json::to_string_pretty(&named.collect::<Map<_, _>>())?
        }
        (Some(listing), false) => table(&rows(listing).1, ""),
        (None, false) => {
            let sections =
                all.map(rows).map(|(name, rows)| format!("{name}:\n{}\n", table(&rows, "  ")));
            sections.collect()
        }
    });
    Ok(0)
}

fn rows(listing: Listing) -> (&'static str, Vec<Row>) {
    let cells = |cells: &[&str]| cells.iter().map(ToString::to_string).collect();
    match listing {
        Listing::Systems => {
            let row = |indoubt_sut::System { name, summary, .. }: &_| {
                (cells(&[name, summary]), json!({"system": name, "summary": summary}))
            };
            ("systems", indoubt_sut::systems().iter().map(row).collect())
        }
        Listing::Bugs => {
            let row = |CataloguedBug { system, name, property, faults, mistake, .. }| {
                let object = json!({"system": system, "bug": name, "property": property, "faults": faults, "mistake": mistake});
                (cells(&[system, name, property, &faults.join(","), mistake]), object)
            };
            ("bugs", indoubt_sut::bugs().map(row).collect())
        }
        Listing::Faults => {
            let row = |kind: &FaultKind| {
                let (name, default, summary) = (kind.name(), kind.is_default(), kind.summary());
                let object = json!({"fault": name, "default": default, "summary": summary});
                (cells(&[name, if default { "default" } else { "" }, summary]), object)
            };
            ("faults", FaultKind::ALL.iter().map(row).collect())
        }
        Listing::Properties => {
            let row = |property: &Property| {
                let (name, summary) = (property.name(), property.summary());
                (cells(&[name, summary]), json!({"property": name, "summary": summary}))
            };
            ("properties", Property::ALL.iter().map(row).collect())
        }
    }
}

fn table(rows: &[Row], indent: &str) -> String {
    let width =
        |column: usize| rows.iter().map(|(cells, _)| cells[column].len()).max().unwrap_or(0);
    let line = |(cells, _): &Row| {
        let padded =
            cells.iter().enumerate().map(|(column, cell)| format!("{cell:0$}  ", width(column)));
        format!("{indent}{}\n", padded.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}
