//! What is left of a death, and of a command that was never finished.

use std::{fmt, time::SystemTime};

use serde::{Deserialize, Serialize};

use super::Fair;
use crate::{
    Caller, Cause, DropReason, Intent,
    identity::ServiceName,
    lifecycle::{Command, Key},
};

/// How an instance died. All its text is safe to show, and it displays as a report for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CrashReport {
    /// When, by the wall clock.
    #[serde(with = "humantime_serde")]
    pub time: SystemTime,
    /// `package/service`.
    pub service: String,
    /// The service's tenant.
    pub tenant: String,
    /// The kind of death.
    pub cause: Cause,
    /// The trap, the limit or the failure. Empty for a kill.
    pub message: String,
    /// What it wrote to standard error during the fatal call: its panic message or traceback.
    pub panic: Option<String>,
    /// The wasm stack, innermost function first.
    pub backtrace: Vec<String>,
    /// Its last lines of output, apart from those in `panic`.
    pub last_lines: Vec<String>,
}

impl fmt::Display for CrashReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} died ({})", self.service, self.cause)?;
        if !self.message.is_empty() {
            write!(f, ": {}", self.message)?;
        }
        self.panic.iter().flat_map(|panic| panic.lines()).try_for_each(|line| write!(f, "\n  {line}"))?;
        for (heading, lines) in [("backtrace", &self.backtrace), ("last output", &self.last_lines)] {
            if !lines.is_empty() {
                write!(f, "\n  {heading}:")?;
                lines.iter().try_for_each(|line| write!(f, "\n    {line}"))?;
            }
        }
        Ok(())
    }
}

/// A command that was accepted and then dropped. [`Host::retry`](crate::Host::retry) starts it again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeadLetter {
    /// Names this letter.
    pub id: u64,
    /// When it was dropped, by the wall clock.
    #[serde(with = "humantime_serde")]
    pub time: SystemTime,
    /// The service that it was for, as `package/service`.
    pub service: String,
    /// The tenant in which it was sent.
    pub tenant: String,
    /// `package/service`, or `None` for the application.
    pub sender: Option<String>,
    /// The id that the command had.
    pub start_id: u32,
    /// The sender's, unfiltered.
    pub intent: Intent,
    /// Why it was dropped.
    pub reason: DropReason,
}

pub(crate) struct DeadLetters {
    pub list: Fair<DeadLetter>,
    last_id: u64,
}

impl DeadLetters {
    pub(super) fn new(capacity: usize) -> Self {
        Self { list: Fair::new(capacity), last_id: 0 }
    }

    /// A letter with the next id, if the command has an intent.
    pub fn write(&mut self, key: &Key, command: &Command, reason: DropReason) -> Option<DeadLetter> {
        let intent = Intent::clone(command.intent.as_ref()?);
        self.last_id += 1;
        Some(DeadLetter {
            id: self.last_id,
            time: SystemTime::now(),
            service: key.service.to_string(),
            tenant: command.sender.tenant().into(),
            sender: command.sender.service().map(Into::into),
            start_id: command.id,
            intent,
            reason,
        })
    }

    /// Answers with the id of the letter that made way, if one had to.
    pub fn add(&mut self, letter: DeadLetter) -> Option<u64> {
        let sender = letter.sender.as_deref().and_then(ServiceName::parse);
        self.list.push(Caller::new(sender, letter.tenant.as_str().into()), letter).map(|oldest| oldest.id)
    }

    /// Answers with the ids of those for which there is no longer room.
    pub fn restore(&mut self, letters: Vec<DeadLetter>, last_id: u64) -> Vec<u64> {
        self.last_id = last_id;
        letters.into_iter().filter_map(|letter| self.add(letter)).collect()
    }
}
