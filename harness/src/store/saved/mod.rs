//! A saved history, wherever and however it was saved: it is found, unpacked, told to be ours or
//! Jepsen's by its content, and then judged or shown event by event.

mod ahead;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;
use indoubt_checkers::jepsen::{self, Judged, Rules};
use indoubt_checkers::{Checker, Findings, Reader};
use indoubt_reports::Report;
use tempfile::NamedTempFile;

use crate::store::{folder, text};

/// What a folder may call its history, in the order looked for. Each may also end in `.gz`.
const NAMES: [&str; 3] = [folder::HISTORY, "history.edn", "history.json"];
/// The keys with which our own first line may begin: a header's, or an event's if that is lost.
const OWN_KEYS: [&str; 10] = [
    "format", "system", "seed", "vars", "nodes", "accounts", "promises", "faults", "scripted", "t",
];
const SNIFFED_BYTES: u64 = 64 << 10;
const BUFFER_BYTES: usize = 256 << 10;
const GZIP: [u8; 2] = [0x1f, 0x8b];

pub struct Saved {
    /// What errors call it.
    pub name: String,
    /// `None` is standard input.
    path: Option<PathBuf>,
    _copy: Option<NamedTempFile>,
}

type Text = Box<dyn Read + Send>;

impl Saved {
    /// Takes a file, a run's or a Jepsen store's folder, or `-`.
    pub fn find(given: &Path) -> Result<Self> {
        if given.as_os_str() == "-" {
            return Ok(Self { name: "standard input".into(), path: None, _copy: None });
        }
        let names = NAMES.iter().flat_map(|name| [name.to_string(), format!("{name}.gz")]);
        let path = match names.map(|name| given.join(name)).find(|path| path.exists()) {
            Some(path) => path,
            None if given.is_dir() => {
                bail!("{} holds no history: it has no {}", given.display(), NAMES.join(" or "))
            }
            None => given.into(),
        };
        Ok(Self { name: path.display().to_string(), path: Some(path), _copy: None })
    }

    /// Makes a copy of what can be read only once, such as a pipe.
    pub fn keep(self) -> Result<Self> {
        if self.path.as_deref().is_some_and(Path::is_file) {
            return Ok(self);
        }
        let mut copy =
            NamedTempFile::new().context("cannot make a temporary file; check TMPDIR")?;
        io::copy(&mut self.bytes()?, &mut copy)
            .with_context(|| format!("cannot keep a copy of {}", self.name))?;
        Ok(Self { name: self.name, path: Some(copy.path().into()), _copy: Some(copy) })
    }

    /// The rules are for a history of Jepsen's, which has no header to give them.
    pub fn judge(&self, rules: &Rules) -> Result<(Findings, Option<Judged>)> {
        let (text, is_own) = self.open()?;
        let verdict = if !is_own {
            jepsen::judge(text, rules).map(|judged| (judged.findings.clone(), Some(judged)))
        } else if rules.total.is_some() || rules.accounts.is_some() || rules.allow_negative {
            bail!(
                "{} is indoubt's own history, whose header gives the rules; --total, --accounts and --allow-negative are for Jepsen's",
                self.name
            );
        } else {
            judge_own(text).map(|findings| (findings, None))
        };
        verdict.with_context(|| self.name.clone())
    }

    /// Reads it again for its report, now that the findings are known.
    pub fn study(&self, findings: &Findings, jepsen: Option<&Judged>) -> Result<Report> {
        if let Some(judged) = jepsen {
            let mut report = Report::about(&judged.header, findings);
            jepsen::events(self.open()?.0, judged, |event| report.observe(event))
                .with_context(|| self.name.clone())?;
            return Ok(report);
        }
        let mut reader = self.own_events()?;
        let mut report = Report::about(reader.header(), findings);
        ahead::for_each(&mut reader, |entry| report.observe_entry(entry))
            .with_context(|| self.name.clone())?;
        Ok(report)
    }

    pub fn own_events(&self) -> Result<Reader<impl BufRead + Send>> {
        let (text, true) = self.open()? else {
            bail!("{} is not a history that indoubt wrote", self.name)
        };
        Reader::new(BufReader::with_capacity(BUFFER_BYTES, text)).with_context(|| self.name.clone())
    }

    /// The text, and whether it is in our own format.
    fn open(&self) -> Result<(Text, bool)> {
        let decode = |bytes| {
            let (start, bytes) = text::peek(bytes, GZIP.len() as u64)?;
            let text = if start == GZIP {
                text::utf8(MultiGzDecoder::new(bytes))?
            } else {
                text::utf8(bytes)?
            };
            text::peek(text, SNIFFED_BYTES)
        };
        let (start, text) =
            decode(self.bytes()?).with_context(|| format!("cannot read {}", self.name))?;
        Ok((Box::new(text), is_own(&start)))
    }

    fn bytes(&self) -> Result<Text> {
        Ok(match &self.path {
            Some(path) => {
                Box::new(File::open(path).with_context(|| format!("cannot read {}", self.name))?)
            }
            None => Box::new(io::stdin()),
        })
    }
}

fn judge_own(text: Text) -> Result<Findings, indoubt_checkers::ReadError> {
    let mut reader = Reader::new(BufReader::with_capacity(BUFFER_BYTES, text))?;
    let mut checker = Checker::new(reader.header());
    ahead::for_each(&mut reader, |entry| checker.observe_entry(entry))?;
    let mut findings = checker.finish();
    findings.notes.extend(reader.warning());
    Ok(findings)
}

fn is_own(start: &[u8]) -> bool {
    let Some(object) = start.trim_ascii_start().strip_prefix(b"{") else { return false };
    let first_key = object
        .trim_ascii_start()
        .strip_prefix(b"\"")
        .and_then(|key| key.split(|&byte| byte == b'"').next());
    // A header of a later format may begin with a key that we do not know.
    let first_line = object.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let has = |key: &[u8]| memchr::memmem::find(first_line, key).is_some();
    OWN_KEYS.iter().any(|key| Some(key.as_bytes()) == first_key) && !has(b"\"process\"")
        || has(b"\"format\"") && !has(b"\"type\"") && first_key.is_some()
}
