//! `bindery bind` and `bindery call`.

use std::{
    fs,
    io::{self, ErrorKind, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Error, Result, anyhow};
use bindery::{ConnectionChange, Event, EventKind};
use clap::{ArgGroup, Args};
use http::Method;

use super::{
    Client, Operation, Tenant,
    client::{Answered, Route, gone},
    watch::{Ender, event_line, relay},
};
use crate::{
    cli::{
        call::reply_line,
        exit::bad_input,
        intent::{BindFlags, IntentFlags},
        output::shown,
    },
    daemon::wire::{self, Base64, Bound, Problem, Reply},
};

#[derive(Args)]
pub struct Bind {
    /// `package/service`, or `package` to choose by intent filter
    target: String,
    #[command(flatten)]
    options: BindFlags,
    #[command(flatten)]
    tenant: Tenant,
    #[command(flatten)]
    intent: IntentFlags,
}

impl Operation for Bind {
    async fn run(self, client: &Client) -> Result<()> {
        let BindFlags { passive, waive_priority, not_foreground, external } = self.options;
        let intent = self.intent.to(&self.target).into();
        let bind =
            serde_json::to_vec(&wire::Bind { intent, passive, waive_priority, not_foreground, external })?;
        let lines = client.open(Method::POST, Route::new(&["bind"]).within(&self.tenant), bind).await?;
        let (mut is_first, mut has_died) = (true, false);
        let ended = relay(lines, true, |line| {
            if std::mem::take(&mut is_first) {
                return client.render(line, |bound: Bound| {
                    format!("Bound to {} as connection {}; Ctrl-C unbinds", bound.service, bound.connection)
                });
            }
            let kind = line.read::<Event>()?.kind;
            has_died |= matches!(kind, EventKind::Connection { change: ConnectionChange::BindingDied, .. });
            client.render(line, event_line)
        });
        match ended.await? {
            Ender::User => Ok(()),
            Ender::Daemon if has_died => {
                Err(Answered("the binding died, and will never connect again").into())
            }
            Ender::Daemon => Err(gone("the daemon has ended the connection")),
        }
    }
}

#[derive(Args)]
#[command(group = ArgGroup::new("message").required(true))]
pub struct Call {
    /// `package/service`, or `package` to choose by intent filter
    #[arg(required = true)]
    target: String,
    /// A typed call, such as 'add(1, 2)'
    #[arg(value_name = "CALL", group = "message", conflicts_with_all = ["code", "raw"])]
    wave: Option<String>,
    /// Make a raw call with this text
    #[arg(long, group = "message", allow_hyphen_values = true)]
    text: Option<String>,
    /// Make a raw call with the bytes of this file; `-` is standard input
    #[arg(long, group = "message")]
    file: Option<PathBuf>,
    /// The code of the raw call [default: 0]
    #[arg(long, value_name = "N")]
    code: Option<u32>,
    /// Write the reply's bytes as they are, with nothing escaped or added
    #[arg(long, conflicts_with = "json")]
    raw: bool,
    /// How long to wait for the service and its answer [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    /// Use an instance of an `external` service that is this client's own
    #[arg(long)]
    external: bool,
    #[command(flatten)]
    tenant: Tenant,
    #[command(flatten)]
    intent: IntentFlags,
}

impl Operation for Call {
    async fn run(self, client: &Client) -> Result<()> {
        let Self { target, wave, text, code, timeout, external, .. } = self;
        let base64 = self.file.as_deref().map(read).transpose()?.map(Base64);
        let call = wire::Call { text, base64, wave, code, timeout };
        let request = wire::BindAndCall { intent: self.intent.to(&target).into(), external, call };
        let answer =
            client.post(Route::new(&["call"]).within(&self.tenant), &request).await.map_err(advise)?;
        let bytes = match answer.read()? {
            Reply::Text { text } => text.into(),
            Reply::Bytes { base64 } => base64.0,
            Reply::Typed { wave, .. } => {
                client.confirm(&answer, &wave)?;
                // A case of a variant that is named `err` is written `%err`.
                let is_error = wave == "err" || wave.starts_with("err(");
                return if is_error {
                    Err(Answered("the function returned an error").into())
                } else {
                    Ok(())
                };
            }
        };
        if self.raw {
            let mut output = io::stdout().lock();
            return match output.write_all(&bytes).and_then(|()| output.flush()) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
                written => written.context("cannot write to standard output"),
            };
        }
        client.show(&answer, |_: serde::de::IgnoredAny| {
            let lines = bytes.strip_suffix(b"\n").unwrap_or(&bytes).split(|byte| *byte == b'\n');
            lines.map(reply_line).collect::<Vec<_>>().join("\n")
        })
    }
}

fn read(file: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = if file == "-" {
        io::stdin().read_to_end(&mut bytes)
    } else {
        fs::File::open(file).and_then(|mut file| file.read_to_end(&mut bytes))
    };
    read.map(|_| bytes)
        .map_err(|error| bad_input(format!("cannot read {}: {error}", shown(file)), "correct --file"))
}

fn advise(error: Error) -> Error {
    match error.downcast::<Problem>() {
        Ok(Problem { kind, message }) if kind == "dead-object" => {
            anyhow!(Problem { kind, message: format!("{message}\n  help: `bindery crashes` shows why") })
        }
        Ok(problem) => problem.into(),
        Err(other) => other,
    }
}
