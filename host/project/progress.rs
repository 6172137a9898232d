//! Running a build's tools, and telling the user what is going on. All of it goes to standard error.

use std::{
    io::{self, IsTerminal, Write},
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

pub fn say(what: &str) {
    // A closed pipe is no reason to abandon a build.
    let _ = writeln!(io::stderr(), "{what}");
}

/// Does `work`, which prints nothing. A terminal shows the seconds meanwhile.
pub fn step<T>(what: &str, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        say(what);
        return work();
    }
    let style = ProgressStyle::with_template("{spinner} {wide_msg} {elapsed}").expect("a valid template");
    let spinner = ProgressBar::new_spinner().with_style(style).with_message(what.to_owned());
    spinner.enable_steady_tick(Duration::from_millis(120));
    let outcome = work();
    spinner.finish_and_clear();
    say(what);
    outcome
}

/// Runs a tool as a step, and passes on what it printed.
pub fn run(what: &str, tool: &str, command: &mut Command) -> Result<()> {
    let output = step(what, || command.stdin(Stdio::null()).output());
    let output = output.with_context(|| format!("cannot run {}", command.get_program().display()))?;
    let _ = io::stderr().write_all(&[output.stdout, output.stderr].concat());
    ensure!(output.status.success(), "{tool} failed ({})", output.status);
    Ok(())
}

/// What a tool prints when it is asked something. None if it is missing, or fails.
pub fn ask(command: &mut Command) -> Option<String> {
    let output = command.stdin(Stdio::null()).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
