//! `export`: one of our runs as a Jepsen bank history. It starts no process.

use std::io::{self, BufWriter, ErrorKind};
use std::path::Path;

use anyhow::{Context, Result};
use indoubt_checkers::Isolation;

use super::args::Export;
use super::progress::remark;
use crate::store::saved::Saved;
use crate::workload::bank;

pub fn export(Export { dir, format, out }: &Export) -> Result<u8> {
    let history = Saved::find(dir)?.keep()?;
    let io_kind = |error: &anyhow::Error| error.downcast_ref().map(io::Error::kind);
    let header = match out {
        Some(path) => {
            let failure = || format!("cannot write {}", path.display());
            let mut draft = tempfile::Builder::new();
            draft.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
            let draft =
                draft.tempfile_in(path.parent().unwrap_or(Path::new("."))).with_context(failure)?;
            let header = bank::export(&history, *format, BufWriter::new(&draft))?;
            draft.persist_noclobber(path).map_err(|error| error.error).with_context(failure)?;
            header
        }
        None => match bank::export(&history, *format, BufWriter::new(io::stdout().lock())) {
            Err(error) if io_kind(&error) == Some(ErrorKind::BrokenPipe) => return Ok(0),
            exported => exported?,
        },
    };
    if header.promises.isolation == Isolation::None {
        remark(
            "note: this system promises no isolation, so Jepsen's rule may fail reads that indoubt allows",
        );
    }
    Ok(0)
}
