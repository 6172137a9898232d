//! One module for each command, and what they share.

// Commands.
mod build;
mod dev;
mod inspect;
mod new;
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
    /// Make a small working project in Rust, Python, JavaScript or C
    New(new::New),
    /// Build a project's components
    Build(build::Build),
    /// Run a project, and rebuild and upgrade it after each edit
    Dev(Box<dev::Dev>),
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
            Command::New(command) => command.run(),
            Command::Build(command) => command.run(),
            Command::Dev(command) => command.run().await,
            Command::Run(command) => command.run().await,
            Command::Test(command) => command.run().await,
            Command::Inspect(command) => command.run().await,
        }
    }
}
