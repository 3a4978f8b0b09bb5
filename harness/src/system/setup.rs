//! A node's `setup`: it is run for the first cluster, and its result is copied for the others.
//! A result that belongs to one cluster, by naming its folder or a port, is made afresh each time.

use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use memchr::memmem;
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;

use super::{Config, Slot, Template};
use crate::store::scratch::Scratch;
use crate::store::tree;

const RESULT: &str = "result";
const CHUNK_BYTES: u64 = 1 << 20;

pub struct Setup {
    pub command: Vec<Template>,
    /// It is told of a port, which it may store in a form that no search finds.
    takes_addresses: bool,
    /// `None` inside, if the result cannot serve another cluster.
    kept: OnceCell<Option<Scratch>>,
}

impl Setup {
    pub fn new(
        command: Vec<Template>,
        env: &[(String, Template)],
        config: Option<&Config>,
    ) -> Self {
        let given = || command.iter().chain(env.iter().map(|(_, value)| value));
        let is_given_config = given().flat_map(Template::slots).any(|slot| *slot == Slot::Config);
        let lines = config.iter().filter(|_| is_given_config).flat_map(|config| &config.lines);
        let is_address = |slot: &Slot| !matches!(slot, Slot::Name | Slot::Data | Slot::Config);
        let takes_addresses = given().chain(lines).flat_map(Template::slots).any(is_address);
        Self { command, takes_addresses, kept: OnceCell::new() }
    }

    /// Fills the empty folder `data`, by awaiting `run` if need be. `ports` are the cluster's.
    pub async fn fill(
        &self,
        data: PathBuf,
        ports: Vec<u16>,
        run: impl AsyncFn() -> Result<()>,
    ) -> Result<()> {
        if self.takes_addresses {
            return run().await;
        }
        let mut is_first = false;
        let first = async || {
            run().await?;
            is_first = true;
            let data = data.clone();
            spawn_blocking(move || keep(&data, &ports)).await?
        };
        match self.kept.get_or_try_init(first).await? {
            _ if is_first => Ok(()),
            None => run().await,
            Some(kept) => {
                let from = kept.path().join(RESULT);
                let copied = spawn_blocking(move || tree::copy(&from, &data)).await?;
                copied.context("cannot copy the result of a node's setup")
            }
        }
    }
}

fn keep(data: &Path, ports: &[u16]) -> Result<Option<Scratch>> {
    let cluster = data.parent().and_then(Path::file_name).unwrap_or_default().as_bytes();
    let ports: Vec<String> = ports.iter().map(u16::to_string).collect();
    let failure = "cannot keep the result of a node's setup";
    if names_cluster(data, cluster, &ports).context(failure)? {
        return Ok(None);
    }
    let kept = Scratch::new()?;
    tree::copy(data, &kept.path().join(RESULT)).context(failure)?;
    Ok(Some(kept))
}

/// Ports are sought in text files alone, since any large binary file has any five digits.
fn names_cluster(path: &Path, folder: &[u8], ports: &[String]) -> io::Result<bool> {
    let kind = path.symlink_metadata()?.file_type();
    if kind.is_symlink() {
        return Ok(memmem::find(fs::read_link(path)?.as_os_str().as_bytes(), folder).is_some());
    }
    if kind.is_dir() {
        for entry in fs::read_dir(path)? {
            if names_cluster(&entry?.path(), folder, ports)? {
                return Ok(true);
            }
        }
    } else if kind.is_file() {
        let (file, mut bytes) = (fs::File::open(path)?, Vec::new());
        while (&file).take(CHUNK_BYTES).read_to_end(&mut bytes)? > 0 {
            let mut numbers = bytes.split(|byte| !byte.is_ascii_digit());
            let is_port = |number: &[u8]| ports.iter().any(|port| port.as_bytes() == number);
            if memmem::find(&bytes, folder).is_some()
                || (memchr::memchr(0, &bytes).is_none() && numbers.any(is_port))
            {
                return Ok(true);
            }
            bytes.drain(..bytes.len().saturating_sub(folder.len()));
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::os::unix::fs::symlink;

    use super::*;

    /// How often a setup that calls `make` is run for two clusters.
    async fn runs(make: fn(&Path) -> io::Result<()>) -> u32 {
        let (setup, runs) = (Setup::new(Vec::new(), &[], None), Cell::new(0));
        for _ in 0..2 {
            let cluster = Scratch::new().unwrap();
            let data = cluster.path().join("p");
            fs::create_dir(&data).unwrap();
            let run = async || {
                runs.update(|runs| runs + 1);
                Ok(make(&data.join("made"))?)
            };
            setup.fill(data.clone(), vec![12345], run).await.unwrap();
            assert!(data.join("made").symlink_metadata().is_ok());
        }
        runs.get()
    }

    #[tokio::test]
    async fn a_result_is_copied_unless_it_belongs_to_one_cluster() {
        assert_eq!(runs(|made| fs::write(made, "size = 123456")).await, 1);
        assert_eq!(runs(|made| fs::write(made, "\0 12345 ")).await, 1);
        assert_eq!(runs(|made| symlink("/", made)).await, 1);
        assert_eq!(runs(|made| fs::write(made, "port = 12345")).await, 2);
        assert_eq!(runs(|made| fs::write(made, format!("\0{}", made.display()))).await, 2);
        assert_eq!(runs(|made| symlink(made.with_extension("log"), made)).await, 2);
    }
}
