//! Puts the files of any report into its folder, and says why that failed.
//! It makes no folder, and knows nothing of what a file holds.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process;

/// Why a report could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot write {}", path.display())]
    Write { path: PathBuf, source: io::Error },
    #[error("cannot draw {file}")]
    Draw { file: &'static str, source: DrawError },
}

pub(crate) type DrawError = Box<dyn std::error::Error + Send + Sync>;

/// Renames the file into place, so that a reader never meets half of it.
pub(crate) fn save(
    dir: &Path,
    file: &'static str,
    drawn: Result<Vec<u8>, DrawError>,
) -> Result<(), Error> {
    let content = drawn.map_err(|source| Error::Draw { file, source })?;
    let (path, draft) = (dir.join(file), dir.join(format!(".{file}.{}", process::id())));
    // A file with the draft's name may be a link to another file, which must not be overwritten.
    remove(draft.clone())?;
    let written = File::create_new(&draft).and_then(|mut new| new.write_all(&content));
    written.and_then(|()| fs::rename(&draft, &path)).map_err(|source| {
        // An error here would hide the first one, and the draft may never have been made.
        let _ = fs::remove_file(&draft);
        Error::Write { path, source }
    })
}

pub(crate) fn remove(path: PathBuf) -> Result<(), Error> {
    match fs::remove_file(&path) {
        Err(source) if source.kind() != io::ErrorKind::NotFound => {
            Err(Error::Write { path, source })
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_with_the_name_of_the_draft_is_not_written_through() {
        let dir = tempfile::tempdir().unwrap();
        let (notes, draft) = (dir.path().join("notes"), format!(".page.{}", process::id()));
        fs::write(&notes, "mine").unwrap();
        std::os::unix::fs::symlink(&notes, dir.path().join(draft)).unwrap();
        save(dir.path(), "page", Ok(b"drawn".to_vec())).unwrap();
        assert_eq!(fs::read(notes).unwrap(), b"mine");
        assert_eq!(fs::read(dir.path().join("page")).unwrap(), b"drawn");
    }
}
