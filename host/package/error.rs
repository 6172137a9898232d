use std::{
    fmt,
    path::{Path, PathBuf},
};

use crate::text::printable;

/// Why a package cannot be read or installed. Nothing has changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct PackageError {
    /// The file at fault.
    pub file: PathBuf,
    /// The line in it, counted from 1.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl PackageError {
    pub(crate) fn new(file: &Path, cause: impl fmt::Display, remedy: impl Into<String>) -> Self {
        Self { file: file.into(), line: None, cause: cause.to_string(), remedy: remedy.into() }
    }

    pub(crate) fn at(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }
}

impl fmt::Display for PackageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.file.to_string_lossy()))?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}\n  help: {}", printable(&self.cause), printable(&self.remedy))
    }
}
