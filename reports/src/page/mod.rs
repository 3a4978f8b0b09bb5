//! The page of one run, `report.html`: one file that makes no request and reads without a script.
//! This file hands the template its values; the wording and the order are in the template.

pub(crate) mod coverage;
mod events;
mod faults;
mod logs;
mod operations;
pub(crate) mod template;

use indoubt_checkers::{Event, Findings, Header, Micros, Verdict};
use minijinja::{Value, context};

use self::faults::Faults;
use self::logs::Logs;
use self::operations::Operations;
use crate::bank::money::Money;
use crate::context::{Context, Hunt};
use crate::episode::{Episode, explained_violation};
use crate::files::DrawError;
use crate::picture::Picture;
use crate::story::Sentence;
use crate::words::case_size;

/// The bank's section is a macro, which the frame calls.
const TEMPLATE: &str =
    concat!(include_str!("../../assets/bank.html"), include_str!("../../assets/report.html"));
const STYLE: &str = include_str!("../../assets/report.css");
const SCRIPT: &str = include_str!("../../assets/report.js");

const MAX_SCHEDULE_LINES: usize = 2000;
/// The most logs whose last lines are shown.
const MAX_LOG_ENDS: usize = 24;

/// Gathers what only the page shows, as the history streams past.
#[derive(Debug)]
pub(crate) struct Page {
    money: Money,
    operations: Operations,
    faults: Faults,
}

/// What the page shares with the terminal and the PNGs.
pub(crate) struct Parts<'a> {
    pub header: &'a Header,
    pub findings: &'a Findings,
    pub context: &'a Context,
    pub episode: Option<&'a Episode>,
    pub story: &'a [Sentence],
    pub pictures: &'a [(&'static str, Picture)],
}

impl Page {
    pub fn new(header: &Header, findings: &Findings) -> Self {
        Self {
            money: Money::new(header),
            operations: Operations::new(findings),
            faults: Faults::new(explained_violation(findings).map(|violation| violation.t)),
        }
    }

    pub fn observe(&mut self, event: &Event) {
        let is_bad_read = self.money.observe(event);
        self.operations.observe(event, is_bad_read);
        self.faults.observe(event);
    }

    pub fn render(&self, parts: &Parts) -> Result<Vec<u8>, DrawError> {
        let Parts { header, findings, context, episode, story, pictures } = *parts;
        let logs = Logs::new(context.logs.as_deref());
        let schedule: Vec<_> = context.schedule.iter().flat_map(|text| text.lines()).collect();
        let story = story.iter().map(|told| context! { text => told.text, steps => told.steps });
        let size = |it: &Hunt| Some(case_size(it.faults?, it.transfers?, it.closing_crash_alone));
        let values = context! {
            findings,
            explained => explained_violation(findings),
            header,
            subject => episode.map(|episode| &episode.subject),
            last_fault => self.faults.before_violation(episode),
            story => Value::from_iter(story),
            again => context.again,
            pictures => Value::from_iter(pictures.iter().map(|(name, it)| (*name, template::figure(it)))),
            cards => episode.map(|episode| events::cards(episode, &logs)).unwrap_or_default(),
            log_ends => log_ends(&logs, episode, findings),
            settled => self.money.settled,
            bad_read => self.money.bad_read,
            properties => properties(findings),
            hunt => context.hunt,
            case_size => context.hunt.as_ref().and_then(size),
            grid => context.hunt.as_ref().map(|hunt| coverage::grid(&hunt.coverage)),
            faults => self.faults.listed,
            unlisted_faults => self.faults.unlisted,
            schedule => schedule[..schedule.len().min(MAX_SCHEDULE_LINES)],
            schedule_is_cut => schedule.len() > MAX_SCHEDULE_LINES,
            versions => context.versions,
            operations => self.operations.table(findings),
        };
        template::fill(TEMPLATE, STYLE, SCRIPT, values)
    }
}

fn properties(findings: &Findings) -> Value {
    let rows = findings.properties.iter().map(|(property, status)| {
        let (name, summary) = (property.name(), property.summary());
        context! { name, status, summary, why => findings.why_unchecked(*property) }
    });
    rows.collect()
}

/// Where no transaction explains a run that did not pass, the ends of the logs often do.
fn log_ends(logs: &Logs, episode: Option<&Episode>, findings: &Findings) -> Value {
    let wanted = match findings.verdict {
        Verdict::Pass => false,
        Verdict::Fail => episode.is_none(),
        Verdict::Inconclusive => true,
    };
    let nodes = logs.nodes().filter(|_| wanted).take(MAX_LOG_ENDS);
    let ends = nodes.filter_map(|node| {
        Some(context! { node, excerpt => logs.read(node)?.around(Micros::MAX) })
    });
    ends.collect()
}
