//! A campaign's plan: its file, and the tests that its lists of values stand for.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use indoubt_nemesis::Span;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use toml::{Spanned, Value};

use crate::schedule::Selection;
use crate::store::source::Source;
use crate::system::{System, Unmet, scalar_text};

const TIME: Span = Span::millis(8 * 3600 * 1000);
const DISK: ByteSize = ByteSize::gib(2);
const MOST_TESTS: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    time: Option<Span>,
    seed: Option<u64>,
    disk: Option<Spanned<String>>,
    test: Spanned<Vec<Entry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    system: Spanned<String>,
    #[serde(default)]
    set: BTreeMap<String, Spanned<Value>>,
    faults: Option<Vec<String>>,
}

/// What a plan says, whatever its comments and layout. A folder serves one of these only.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub time: Span,
    pub seed: Option<u64>,
    /// The most bytes that failures may take.
    pub disk: u64,
    pub tests: Vec<Test>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Test {
    /// As the plan has it.
    pub system: String,
    pub set: Vec<(String, String)>,
    pub faults: Option<Vec<String>>,
}

pub struct Plan {
    pub name: String,
    pub terms: Terms,
    /// For each test, what to give [`System::load`], and where the plan names it.
    systems: Vec<Spanned<String>>,
    source: Source,
}

impl Plan {
    pub fn read(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let file: File = source.toml()?;
        let folder = std::path::absolute(path)?.with_file_name("");
        let (mut tests, mut systems) = (Vec::new(), Vec::new());
        for entry in file.test.get_ref() {
            let (system, span) = (entry.system.get_ref(), entry.system.span());
            let is_built_in = indoubt_sut::systems().iter().any(|built_in| built_in.name == system);
            let beside = folder.join(system);
            let is_path = !is_built_in && (system.contains(['/', '.']) || beside.exists());
            let subject = if is_path { beside.to_str() } else { Some(&**system) };
            let subject = subject.context("the plan's path is not UTF-8")?;
            for set in crossed(&entry.set, &source)? {
                let test = Test { system: system.clone(), set, faults: entry.faults.clone() };
                if tests.contains(&test) {
                    return Err(source
                        .error(span, format!("the test `{}` is in the plan twice", test.name())));
                }
                tests.push(test);
                systems.push(Spanned::new(span.clone(), subject.to_owned()));
            }
            if tests.len() > MOST_TESTS {
                return Err(source.error(span, too_many()));
            }
        }
        if tests.is_empty() {
            return Err(source.error(file.test.span(), "the plan has no test"));
        }
        let size = |text: Spanned<String>| {
            let expected = "expected a size, such as \"500MB\" or \"2GiB\"";
            text.get_ref().parse::<ByteSize>().map_err(|_| source.error(text.span(), expected))
        };
        let disk = file.disk.map_or(Ok(DISK), size)?.as_u64();
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        let terms = Terms { time: file.time.unwrap_or(TIME), seed: file.seed, disk, tests };
        Ok(Self { name, terms, systems, source })
    }

    pub fn subject(&self, test: usize) -> &str {
        self.systems[test].get_ref()
    }

    /// Refuses a misspelt system, variable or fault now, and not in the morning. What this machine
    /// lacks is no mistake of the plan, and only marks its test later.
    pub fn validate(&self, index: usize) -> Result<()> {
        let test = &self.terms.tests[index];
        let loaded = System::load(self.subject(index), &test.set);
        match loaded.and_then(|system| Selection::new(&system, test.faults.as_deref())) {
            Err(error) if !error.is::<Unmet>() => {
                let place =
                    self.source.error(self.systems[index].span(), "this test cannot be run");
                Err(anyhow::anyhow!("{place}\n{error:#}"))
            }
            _ => Ok(()),
        }
    }
}

impl Test {
    /// Reads like "2pc presume=abort faults=kill,pause".
    pub fn name(&self) -> String {
        let set = self.set.iter().map(|(key, value)| format!(" {key}={value}"));
        let faults = self.faults.iter().map(|faults| format!(" faults={}", faults.join(",")));
        [self.system.clone()].into_iter().chain(set).chain(faults).collect()
    }
}

impl Terms {
    /// The first way in which `now` differs, if it does.
    pub fn change(&self, now: &Self) -> Option<String> {
        let only_in = |one: &Self, other: &Self| {
            one.tests.iter().find(|test| !other.tests.contains(test)).map(Test::name)
        };
        let differences = [
            only_in(now, self).map(|test| format!("the test `{test}` is new")),
            only_in(self, now).map(|test| format!("the test `{test}` is gone")),
            (self.tests != now.tests).then(|| "its tests are in another order".into()),
            (self.time != now.time).then(|| format!("`time` was {}", self.time)),
            (self.seed != now.seed).then(|| "`seed` differs".into()),
            (self.disk != now.disk).then(|| format!("`disk` was {}", ByteSize(self.disk))),
        ];
        differences.into_iter().flatten().next()
    }
}

/// Every way to choose one value for each variable.
fn crossed(
    set: &BTreeMap<String, Spanned<Value>>,
    source: &Source,
) -> Result<Vec<Vec<(String, String)>>> {
    let (mut variables, mut combinations) = (Vec::new(), 1);
    for (key, given) in set {
        let value = given.get_ref();
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        combinations *= values.len();
        let settings: Result<Vec<_>, _> = match combinations {
            0 => Err("an empty list would leave no test".into()),
            count if count > MOST_TESTS => Err(too_many()),
            _ => values.iter().map(|value| Ok((key.clone(), scalar_text(value)?))).collect(),
        };
        variables.push(settings.map_err(|error| source.error(given.span(), error))?);
    }
    Ok(variables.into_iter().multi_cartesian_product().collect())
}

fn too_many() -> String {
    format!("a plan may have at most {MOST_TESTS} tests")
}
