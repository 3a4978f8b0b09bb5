//! Why a node or a driver stopped.
//! Callers get only the message, so causes can be added freely.

use std::io;
use std::path::PathBuf;

/// Why a process of a built-in system could not start or go on.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(#[from] Cause);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{0}")]
    Usage(String),
    #[error("cannot {action}: {error}")]
    Io { action: String, error: io::Error },
    #[error("the log {} is unreadable: {problem}", path.display())]
    Damaged { path: PathBuf, problem: String },
}

impl Cause {
    /// For `map_err`: says what was being attempted.
    pub fn io(action: &str) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Io { action: action.into(), error }
    }
}
