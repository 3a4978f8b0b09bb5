//! `init`: writes a small, correct system into a folder, and says what to try on it.
//! The files are in `starters/`, where `python` is a link to the example.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use indoubt_reports::printable;
use itertools::Itertools;

use super::args::{Init, Language};
use super::progress::say;
use crate::store::text::quoted;
use crate::store::tree;

struct Starter {
    language: &'static str,
    /// Each file's name and text.
    files: &'static [(&'static str, &'static str)],
}

const PYTHON: Starter = Starter {
    language: "Python",
    files: &[
        ("system.toml", include_str!("../../starters/python/system.toml")),
        ("driver.py", include_str!("../../starters/python/driver.py")),
        ("node.py", include_str!("../../starters/python/node.py")),
    ],
};

const RUST: Starter = Starter {
    language: "Rust",
    files: &[
        ("system.toml", include_str!("../../starters/rust/system.toml")),
        // Under its own name, it would make `cargo package` leave the folder out.
        ("Cargo.toml", include_str!("../../starters/rust/Cargo.toml.in")),
        ("src/main.rs", include_str!("../../starters/rust/src/main.rs")),
        ("src/driver.rs", include_str!("../../starters/rust/src/driver.rs")),
        ("src/coordinator.rs", include_str!("../../starters/rust/src/coordinator.rs")),
        ("src/participant.rs", include_str!("../../starters/rust/src/participant.rs")),
        ("src/log.rs", include_str!("../../starters/rust/src/log.rs")),
        ("src/net.rs", include_str!("../../starters/rust/src/net.rs")),
        ("src/json.rs", include_str!("../../starters/rust/src/json.rs")),
    ],
};

/// How every starter's coordinator answers a participant in doubt. Breaking this, unlike a sync,
/// shows on machines without the disk layer too.
const LINE_TO_BREAK: &str = r#"self.decide(txn, "abort")"#;

pub fn init(options: &Init) -> Result<u8> {
    let starter = match options.lang {
        Language::Python => PYTHON,
        Language::Rust => RUST,
    };
    let advice = starter.advice(&options.dir)?;
    starter.write(Path::new(&options.dir))?;
    say(&advice.lines().map(|line| format!("{}\n", printable(line))).collect::<String>());
    Ok(0)
}

impl Starter {
    /// Writes every file or none.
    fn write(&self, folder: &Path) -> Result<()> {
        let paths: Vec<_> = self.files.iter().map(|(name, _)| folder.join(name)).collect();
        if let Some(taken) = paths.iter().find(|path| tree::exists(path)) {
            let taken = taken.display();
            bail!("{taken} exists already, and init overwrites nothing. Choose another folder.");
        }
        let mut made = Vec::new();
        let mut files = paths.into_iter().zip(self.files);
        files.try_for_each(|(path, (_, text))| create(path, text, &mut made)).inspect_err(|_| {
            for path in &made {
                let _ = fs::remove_file(path);
            }
        })
    }

    fn advice(&self, dir: &str) -> Result<String> {
        let (file, line) = self.line_to_break().context("the starter has no line to break")?;
        let place = Path::new(dir).join(file);
        let names = self.files.iter().map(|(name, _)| name).join(" ");
        let system = quoted(&[as_system(dir)]);
        Ok(format!(
            "Wrote a two-phase commit in {language} to {dir}:
  {names}

See it pass:
  indoubt run {system}

Then break it. At {place}:{line}, change \"abort\" to \"commit\". The coordinator
will guess when a participant asks about an undecided transfer. Find that, and see it again:
  indoubt hunt {system} --out found
  indoubt replay found

As you put your own nodes and driver in system.toml, check the wiring:
  indoubt doctor {system}",
            language = self.language,
            place = place.display(),
        ))
    }

    fn line_to_break(&self) -> Option<(&str, usize)> {
        self.files.iter().find_map(|(name, text)| {
            Some((*name, text.lines().position(|line| line.contains(LINE_TO_BREAK))? + 1))
        })
    }
}

/// Makes a new file and its folders, and adds it to `made` even if it is left half written.
fn create(path: PathBuf, text: &str, made: &mut Vec<PathBuf>) -> Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot make the folder {}", folder.display()))?;
    }
    let failure = format!("cannot write {}", path.display());
    let mut file = File::create_new(&path).context(failure.clone())?;
    made.push(path);
    file.write_all(text.as_bytes()).context(failure)
}

/// The folder as an argument that will be taken for neither a built-in nor an option.
fn as_system(dir: &str) -> String {
    let built_in = indoubt_sut::systems().iter().any(|system| system.name == dir);
    if built_in || dir.starts_with('-') { format!("./{dir}") } else { dir.into() }
}
