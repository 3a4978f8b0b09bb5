//! A comparison's tables as text, for a terminal and as Markdown. Users' text stays text in both.

use std::path::Path;

use super::tables::{Row, Table};
use super::{Comparison, FILES};
use crate::gate::markdown::escaped;
use crate::terminal::printable;

/// Where a remark is wrapped in a terminal.
const LINE_CHARS: usize = 96;

pub(super) fn terminal(all: &Comparison, tables: &[Table], dir: &Path) -> String {
    let mut lines = vec![all.title()];
    for table in tables {
        lines.extend([String::new(), table.title.into()]);
        let options =
            textwrap::Options::new(LINE_CHARS).initial_indent("  ").subsequent_indent("  ");
        lines.extend(textwrap::wrap(&table.remark, options).into_iter().map(String::from));
        lines.push(String::new());
        let grid = grid(table, printable);
        let width = |at: usize| grid.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
        for row in &grid {
            let padded = row.iter().enumerate().map(|(at, text)| match is_figure(table, at) {
                true => format!("  {text:>0$}", width(at)),
                false => format!("  {text:<0$}", width(at)),
            });
            lines.push(padded.collect::<String>().trim_end().into());
        }
        for row in &table.rows {
            let Some(why_not_passed) = row.why_not_passed() else { continue };
            lines.extend([String::new(), format!("  {why_not_passed}")]);
            let folder = row.judgement.folder.iter();
            lines.extend(folder.map(|folder| format!("    see {}", dir.join(folder).display())));
        }
    }
    lines.push(String::new());
    lines.extend(all.notes().iter().map(|note| format!("Note: {note}")));
    lines.iter().map(|line| printable(line) + "\n").collect()
}

pub(super) fn markdown(all: &Comparison, tables: &[Table]) -> String {
    let mut lines = vec![format!("# {}", all.title())];
    for (table, plot) in tables.iter().zip(&FILES[2..]) {
        lines.push(format!("\n## {}\n\n{}\n", table.title, table.remark));
        let mut grid = grid(table, escaped);
        let rule = (0..grid[0].len()).map(|at| if is_figure(table, at) { "---:" } else { "---" });
        grid.insert(1, rule.map(String::from).collect());
        lines.extend(grid.iter().map(|row| format!("| {} |", row.join(" | "))));
        let not_passed = table.rows.iter().filter_map(Row::why_not_passed);
        lines.extend(not_passed.map(|why_not_passed| format!("\n- {}", escaped(&why_not_passed))));
        lines.push(format!("\n![{}]({plot})", table.title));
    }
    if !all.notes().is_empty() {
        lines.push("\n## Notes\n".into());
        lines.extend(all.notes().iter().map(|note| format!("- {}", escaped(note))));
    }
    lines.join("\n") + "\n"
}

/// The heading and then each row: name, figures, verdict and, if any row has one, detail.
fn grid(table: &Table, escape: fn(&str) -> String) -> Vec<Vec<String>> {
    let has_detail = table.rows.iter().any(|row| !row.detail.is_empty());
    let line = |name: &str, figures: Vec<&str>, verdict: &str, detail: &str| {
        let texts = [name].into_iter().chain(figures).chain([verdict]);
        texts.chain(has_detail.then_some(detail)).map(escape).collect()
    };
    let titles = table.columns.iter().map(|column| &*column.0).collect();
    let rows = table.rows.iter().map(|row| {
        line(&row.name, row.cells.iter().map(|cell| &*cell.text).collect(), &row.word, &row.detail)
    });
    [line("system", titles, "verdict", "detail")].into_iter().chain(rows).collect()
}

fn is_figure(table: &Table, column: usize) -> bool {
    (1..=table.columns.len()).contains(&column)
}
