//! The commands' end of the socket.

use std::{
    fmt::{Display, Write},
    io::ErrorKind,
    path::PathBuf,
};

use anyhow::{Context, Error, Result};
use bindery::printable;
use bytes::Bytes;
use http::{Method, Request, header::HOST};
use http_body_util::{BodyExt, Full};
use hyper::{body::Incoming, client::conn::http1};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Serialize, de::DeserializeOwned};

use super::{Filter, Tenant};
use crate::{
    cli::{
        exit::{self, Exit},
        output::{print, shown},
    },
    daemon::{
        socket,
        wire::{Failure, Problem},
    },
};

const NO_DAEMON: &str = "no-daemon";

pub struct Client {
    pub home: PathBuf,
    pub json: bool,
}

/// A path under `/v1`, with its query. Whatever goes into it stays one word.
pub struct Route(String);

/// One JSON value as the daemon wrote it, so that `--json` shows fields that this version does not know.
pub struct Answer(Vec<u8>);

/// A response with a value on each line.
pub struct Lines {
    body: Incoming,
    unread: Vec<u8>,
}

impl Route {
    pub fn new(words: &[&str]) -> Self {
        let words =
            words.iter().map(|word| match word.bytes().all(|it| it.is_ascii_lowercase() || it == b'-') {
                true => format!("/{word}"),
                false => format!("/{}", utf8_percent_encode(word, NON_ALPHANUMERIC)),
            });
        Self(format!("/v1{}", words.collect::<String>()))
    }

    /// Adds the parameter once for each value.
    pub fn with(mut self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        for value in values {
            let joint = if self.0.contains('?') { '&' } else { '?' };
            let _ =
                write!(self.0, "{joint}{name}={}", utf8_percent_encode(&value.to_string(), NON_ALPHANUMERIC));
        }
        self
    }

    pub fn within(self, tenant: &Tenant) -> Self {
        self.with("tenant", &tenant.tenant)
    }

    pub fn narrowed(self, filter: &Filter) -> Self {
        self.with("tenant", &filter.tenant).with("service", &filter.service)
    }
}

impl Client {
    pub async fn get(&self, route: Route) -> Result<Answer> {
        self.open(Method::GET, route, Vec::new()).await?.whole().await
    }

    pub async fn post(&self, route: Route, body: &impl Serialize) -> Result<Answer> {
        self.open(Method::POST, route, serde_json::to_vec(body)?).await?.whole().await
    }

    /// Sends a request. A refusal becomes a [`Problem`].
    pub async fn open(&self, method: Method, route: Route, body: Vec<u8>) -> Result<Lines> {
        let stream = socket::connect(&self.home).await.map_err(|error| self.unreachable(error))?;
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let may_change = method != Method::GET;
        let request = Request::builder().method(method).uri(route.0).header(HOST, "localhost");
        let response = sender.send_request(request.body(Full::new(Bytes::from(body)))?).await;
        let doubt = if may_change { ", so the request may or may not have taken effect" } else { "" };
        let response =
            response.map_err(|_| gone(format!("the daemon went away before it answered{doubt}")))?;
        let status = response.status();
        let lines = Lines { body: response.into_body(), unread: Vec::new() };
        if status.is_success() {
            return Ok(lines);
        }
        let failure: Failure =
            lines.whole().await?.read().with_context(|| format!("the daemon said {status}"))?;
        Err(failure.error.into())
    }

    fn unreachable(&self, error: std::io::Error) -> Error {
        let home = shown(&self.home);
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => gone(format!(
                "no daemon is running on {home}\n  help: start one with `bindery serve --home {}`, or name \
                 another home with --home or BINDERY_HOME",
                shell_words::quote(&home)
            )),
            ErrorKind::PermissionDenied => {
                anyhow::anyhow!(
                    "cannot reach the daemon on {home}: {error}\n  help: only the home's owner may"
                )
            }
            _ => Error::new(error).context(format!("cannot reach the daemon on {home}")),
        }
    }

    /// Prints the answer as it is, or else in words.
    pub fn show<T: DeserializeOwned>(&self, answer: &Answer, words: impl FnOnce(T) -> String) -> Result<()> {
        print(self.render(answer, words)?)
    }

    pub fn render<T: DeserializeOwned>(
        &self,
        answer: &Answer,
        words: impl FnOnce(T) -> String,
    ) -> Result<String> {
        Ok(if self.json { harmless_json(&answer.0) } else { words(answer.read()?) })
    }

    /// Prints the answer as it is, or else these words.
    pub fn confirm(&self, answer: &Answer, words: impl Display) -> Result<()> {
        self.show(answer, |_: serde::de::IgnoredAny| printable(&words.to_string()).into_owned())
    }

    pub fn report(&self, error: &Error) -> Exit {
        let exit = exit::report(error);
        let (kind, exit) = match error.downcast_ref::<Problem>().map(|problem| problem.kind.as_str()) {
            Some(NO_DAEMON) => (NO_DAEMON, Exit::NoDaemon),
            Some(kind @ ("bad-package" | "invalid" | "not-found")) => (kind, Exit::BadInput),
            Some(kind) => (kind, exit),
            None if error.is::<bindery::PackageError>() => ("bad-package", exit),
            None => (if exit == Exit::BadInput { "invalid" } else { "other" }, exit),
        };
        if self.json && !error.is::<Answered>() {
            let failure = Failure { error: Problem { kind: kind.into(), message: format!("{error:#}") } };
            let _ = Answer::of(&failure).and_then(|answer| self.confirm(&answer, ""));
        }
        exit
    }
}

/// A failure that the output already shows, so that `--json` need not add a second value.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Answered(pub &'static str);

pub fn gone(message: impl Into<String>) -> Error {
    Problem { kind: NO_DAEMON.into(), message: message.into() }.into()
}

/// JSON escapes only the lowest control characters. This also escapes the rest of what steers a terminal.
pub fn harmless_json(json: &[u8]) -> String {
    let mut safe = String::with_capacity(json.len());
    for character in String::from_utf8_lossy(json).trim_end_matches('\n').chars() {
        if printable(character.encode_utf8(&mut [0; 4])).len() == character.len_utf8() {
            safe.push(character);
        } else {
            let _ = write!(safe, "\\u{:04x}", u32::from(character));
        }
    }
    safe
}

impl Answer {
    pub fn of(value: &impl Serialize) -> Result<Self> {
        Ok(Self(serde_json::to_vec(value)?))
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.0).context("cannot read the daemon's answer; is it a newer Bindery?")
    }
}

impl Lines {
    pub async fn whole(self) -> Result<Answer> {
        let body = self.body.collect().await.map_err(|_| gone("the daemon went away while it answered"))?;
        Ok(Answer(body.to_bytes().into()))
    }

    /// `None` once the daemon has ended the response. Cancelling it loses nothing.
    pub async fn next(&mut self) -> Result<Option<Answer>> {
        loop {
            if let Some(end) = self.unread.iter().position(|byte| *byte == b'\n') {
                return Ok(Some(Answer(self.unread.drain(..=end).collect())));
            }
            let Some(frame) = self.body.frame().await else { return Ok(None) };
            let frame = frame.map_err(|_| gone("the daemon went away"))?;
            self.unread.extend(frame.into_data().unwrap_or_default());
        }
    }
}
