//! Writing to the terminal. Unlike `println!`, nothing here panics when the reader has gone.
//!
//! Text is written as it is, so pass what came from outside through [`bindery::printable`] first.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result};
use bindery::printable;

use super::style::{BOLD, WARNING, paint};

#[derive(Clone, Copy)]
pub enum Stream {
    Output,
    Error,
}

impl Stream {
    pub fn line(self, text: impl Display) -> io::Result<()> {
        let line = format!("{text}\n");
        match self {
            Self::Output => anstream::stdout().lock().write_all(line.as_bytes()),
            Self::Error => anstream::stderr().lock().write_all(line.as_bytes()),
        }
    }
}

/// A line of the command's result. A reader that has seen enough, as `head` has, is no error.
pub fn print(text: impl Display) -> Result<()> {
    match Stream::Output.line(text) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// A line on standard error. If that fails, there is nowhere left to say so.
pub fn tell(text: impl Display) {
    let _ = Stream::Error.line(text);
}

pub fn note(text: impl Display) {
    tell(format_args!("{} {text}", paint(BOLD, "note:")));
}

pub fn warn(text: impl Display) {
    tell(format_args!("{} {text}", paint(WARNING.bold(), "warning:")));
}

/// A path that is safe to show.
pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}

/// [`printable`], for a message of several lines.
pub fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}
