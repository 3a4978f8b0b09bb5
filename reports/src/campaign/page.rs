//! The page of a campaign, `report.html`: one file with no request and no script.
//! This file hands the template its values; the wording and the order are in the template.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use indoubt_checkers::Property;
use minijinja::{Value, context};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::{Campaign, FILES, Failure, Test};
use crate::files::DrawError;
use crate::page::{coverage, template};
use crate::picture::Picture;
use crate::time::rounded_duration;

const TEMPLATE: &str = include_str!("../../assets/campaign.html");
const STYLE: &str = include_str!("../../assets/campaign.css");

pub(super) fn render(
    campaign: &Campaign,
    chart: &Picture,
    dir: &Path,
) -> Result<Vec<u8>, DrawError> {
    let tests = campaign.tests_by_verdict();
    let faults: BTreeSet<_> =
        tests.iter().flat_map(|test| test.points.values()).flat_map(BTreeMap::keys).collect();
    let values = context! {
        shards => campaign.shards_present(),
        spent => rounded_duration(campaign.spent_s),
        time => rounded_duration(campaign.time_s),
        percent => (100.0 * campaign.spent_s / campaign.time_s).clamp(0.0, 100.0) as u8,
        failures => Value::from_iter(campaign.failures.iter().map(|it| failure(it, dir))),
        tests => Value::from_iter(tests.iter().map(|it| test(it, &campaign.failures))),
        faults,
        chart => template::figure(chart),
        ..Value::from_serialize(campaign)
    };
    template::fill(TEMPLATE, STYLE, "", values)
}

fn failure(failure: &Failure, dir: &Path) -> Value {
    let page = Path::new(&failure.folder).join(FILES[0]);
    let others = failure.properties.iter().map(|property| property.name());
    context! {
        // The cap on disk use may have taken the report away.
        link => dir.join(&page).is_file().then(|| link(&page)),
        others => Value::from_iter(others.filter(|name| *name != failure.property)),
        closing_crash_alone => failure.closing_crash_alone,
        first => rounded_duration(failure.first_s),
        replay => failure.replay(dir),
        ..Value::from_serialize(failure)
    }
}

/// Percent-encoded, so that no part of a name is read as a scheme, a query or a fragment.
fn link(path: &Path) -> Value {
    const ENCODED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');
    Value::from_safe_string(percent_encode(path.as_os_str().as_encoded_bytes(), ENCODED).collect())
}

fn test(test: &Test, failures: &[Failure]) -> Value {
    let failures: Vec<_> = failures.iter().filter(|failure| failure.test == test.name).collect();
    let violated: BTreeSet<_> = failures.iter().flat_map(|it| &it.properties).copied().collect();
    // A property that one trial violated is not listed as held, whatever other trials found.
    let (held, unchecked): (Vec<_>, Vec<_>) = (Property::ALL.into_iter())
        .filter(|property| !violated.contains(property))
        .partition(|property| test.held.contains(property));
    context! {
        reason => Value::from_iter(test.reason.iter().flat_map(|reason| reason.lines())),
        time => rounded_duration(test.seconds),
        failures => failures.len(),
        points => test.points.len(),
        extent => test.extent(),
        by_fault => coverage::by_fault(&test.points),
        violated, held, unchecked,
        ..Value::from_serialize(test)
    }
}
