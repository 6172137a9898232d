//! One module for each command, and what they share.

// Commands.
mod inspect;
mod run;
mod test;

// Shared.
pub mod call;
pub mod exit;
pub mod grants;
pub mod host;
pub mod intent;
pub mod interrupt;
pub mod output;
pub mod style;
pub mod timeline;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// A WebAssembly plugin host with Android's service model
#[derive(Parser)]
#[command(name = "bindery", version, styles = style::HELP)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Host packages in the foreground, and show what happens
    Run(Box<run::Run>),
    /// Check services against scenario files
    Test(test::Test),
    /// Show a package's services, interfaces and requests
    Inspect(inspect::Inspect),
}

impl Cli {
    /// An error is for [`exit::report`] to print.
    pub async fn run(self) -> Result<ExitCode> {
        match self.command {
            Command::Run(command) => command.run().await,
            Command::Test(command) => command.run().await,
            Command::Inspect(command) => command.run().await,
        }
    }
}
