//! `bindery events` and `bindery logs`.

use std::io::ErrorKind;

use anyhow::{Context, Result};
use bindery::Event;
use clap::Args;
use http::Method;

use super::{
    Client, Filter, Operation,
    client::{Answer, Lines, Route, gone},
};
use crate::cli::{
    interrupt::Interrupt,
    output::Stream,
    style::{DIM, NAME, paint},
    timeline::{describe, subject},
};

#[derive(Args)]
pub struct Events {
    #[command(flatten)]
    filter: Filter,
    /// Show what services write, too
    #[arg(long)]
    logs: bool,
}

#[derive(Args)]
pub struct Logs {
    #[command(flatten)]
    filter: Filter,
    /// Go on, and show new lines as they come
    #[arg(long, short)]
    follow: bool,
    /// Begin with the last N lines
    #[arg(long, short = 'n', value_name = "N")]
    last: Option<usize>,
}

impl Operation for Events {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["events"]).narrowed(&self.filter).with("logs", [self.logs]);
        watch(client, route, true).await
    }
}

impl Operation for Logs {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["logs"]).narrowed(&self.filter);
        watch(client, route.with("follow", [self.follow]).with("last", self.last), self.follow).await
    }
}

async fn watch(client: &Client, route: Route, is_endless: bool) -> Result<()> {
    let lines = client.open(Method::GET, route, Vec::new()).await?;
    match relay(lines, is_endless, |line| client.render(line, event_line)).await? {
        Ender::Daemon if is_endless => Err(gone("the daemon has shut down")),
        _ => Ok(()),
    }
}

/// Who ended a stream.
pub enum Ender {
    Daemon,
    /// With Ctrl-C, or by no longer reading.
    User,
}

/// Prints each line as it comes. Ctrl-C is the good end of a stream that has no other.
pub async fn relay(
    mut lines: Lines,
    is_endless: bool,
    mut render: impl FnMut(&Answer) -> Result<String>,
) -> Result<Ender> {
    let interrupt = is_endless.then(Interrupt::listen).transpose()?;
    let relaying = async {
        while let Some(line) = lines.next().await? {
            match Stream::Output.line(render(&line)?) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(Ender::User),
                written => written.context("cannot write to standard output")?,
            }
        }
        Ok(Ender::Daemon)
    };
    let Some(interrupt) = interrupt else { return relaying.await };
    tokio::select! {
        ended = relaying => ended,
        () = interrupt.wait() => Ok(Ender::User),
    }
}

pub fn event_line(event: Event) -> String {
    let time = paint(DIM, humantime::format_rfc3339_millis(event.time));
    format!("{time}  {}  {}", paint(NAME, format_args!("{:14}", subject(&event))), describe(&event.kind))
}
