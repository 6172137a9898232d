//! `bindery serve`: the daemon, in the foreground.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use bindery::{Event, Host};
use clap::Args;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};

use super::{Client, Operation, console::Console};
use crate::{
    cli::{interrupt::Interrupt, output::shown},
    daemon::{Daemon, socket, systemd},
};

#[derive(Args)]
pub struct Serve {
    /// Also serve /metrics, and nothing else, on this TCP address, such as 127.0.0.1:9464
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<SocketAddr>,
    /// Print no events and no output of services
    #[arg(long, short)]
    quiet: bool,
}

impl Operation for Serve {
    async fn run(self, client: &Client) -> Result<()> {
        let (console, printer) = Console::open(client.json)?;
        let outcome = self.serve(client, &console).await;
        printer.finish().await;
        outcome
    }
}

impl Serve {
    async fn serve(self, client: &Client, console: &Console) -> Result<()> {
        let interrupt = Interrupt::listen()?;
        // Clients and instances need descriptors, and the usual soft limit is 1,024.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        // A limit on file size must fail the write, as a full disk does, and not end the daemon.
        drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).context("cannot listen for signals")?);
        let scrapes = match self.metrics {
            Some(address) => Some(
                TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?,
            ),
            None => None,
        };
        let scraped_at = scrapes.as_ref().map(TcpListener::local_addr).transpose()?;
        // Opening may compile for minutes. To be cut short there is no worse for the home than a crash.
        let (host, events) = tokio::select! {
            opened = Host::builder().home(&client.home).build_observed() => opened?,
            () = interrupt.wait() => return Ok(()),
        };
        let audience = (!self.quiet).then(|| console.clone());
        let show = move |event: &Event| audience.iter().for_each(|console| console.event(event));
        let daemon = match Daemon::start(&host, events, show, &client.home, scrapes) {
            Ok(daemon) => daemon,
            Err(error) => {
                host.shutdown().await;
                return Err(error);
            }
        };
        let notify = |state| {
            if let Err(error) = systemd::notify(state) {
                console.say(format!("cannot tell the service manager {state}: {error}"));
            }
        };

        scraped_at.inspect(|address| console.say(format!("Metrics are at http://{address}/metrics")));
        console.say(format!("Listening on {}", shown(&socket::path(&client.home))));
        notify("READY=1");
        interrupt.wait().await;
        notify("STOPPING=1");
        console.say("Shutting down; another signal ends it at once".into());
        daemon.shut_down().await;
        Ok(())
    }
}
