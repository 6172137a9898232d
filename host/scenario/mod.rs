//! Scenarios: transcripts of commands and the events that they must cause. See docs/scenarios.md.

mod command;
mod compare;
mod file;
mod line;
mod parse;
mod perform;
mod recorder;
mod stage;

use std::path::Path;

use anyhow::{Context, Result};

pub use self::stage::Stage;
use self::{command::Command, compare::Comparison, file::TextFile, line::Expected};

pub struct Scenario {
    file: TextFile,
    steps: Vec<Step>,
}

/// A command, and the lines under it.
struct Step {
    /// Counted from 1. The step before the first command has 0.
    line: usize,
    /// `None` for that step, which expects what installing the packages caused.
    command: Option<Command>,
    expected: Vec<Expected>,
}

impl Scenario {
    pub fn read(path: &Path) -> Result<Self> {
        let file = TextFile::read(path)?;
        Ok(Self { steps: parse::steps(&file)?, file })
    }

    /// Runs every command, also after a mismatch. An error means that it could not get to the end.
    pub async fn play(&self, mut stage: Stage) -> Result<Comparison<'_>> {
        let mut comparison = Comparison::new(&self.file);
        for step in &self.steps {
            let outcome = stage.step(step.command.as_ref(), self.file.folder()).await;
            comparison.add(step, outcome.with_context(|| self.file.place(step.line))?);
        }
        Ok(comparison)
    }
}
