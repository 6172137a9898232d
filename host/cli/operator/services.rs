//! The commands that start and end services.

use anyhow::Result;
use clap::Args;
use serde_json::Value;

use super::{Client, Operation, Tenant, client::Route};
use crate::{
    cli::{exit::bad_input, intent::IntentFlags},
    daemon::wire,
};

#[derive(Args)]
struct Target {
    /// `package/service`, or `package` to choose by intent filter
    target: String,
    #[command(flatten)]
    tenant: Tenant,
    #[command(flatten)]
    intent: IntentFlags,
}

impl Target {
    fn intent(&self) -> wire::Intent {
        self.intent.to(&self.target).into()
    }

    /// `done` names the field of the answer that says whether there was anything to end.
    async fn end(&self, client: &Client, route: &str, done: &str, words: [&str; 2]) -> Result<()> {
        let request = wire::Target { intent: self.intent() };
        let answer = client.post(Route::new(&[route]).within(&self.tenant), &request).await?;
        let words = words[usize::from(answer.read::<Value>()?[done] != true)];
        client.confirm(&answer, format_args!("{words} {}", self.target))
    }
}

#[derive(Args)]
pub struct Start {
    #[command(flatten)]
    target: Target,
    /// Start as a background caller, who may have to wait for a slot
    #[arg(long, help_heading = None)]
    background: bool,
}

impl Operation for Start {
    async fn run(self, client: &Client) -> Result<()> {
        let start = wire::Start { intent: self.target.intent(), background: self.background };
        let answer = client.post(Route::new(&["start"]).within(&self.target.tenant), &start).await?;
        client.show(&answer, |started: Value| {
            format!("Started {}", started["service"].as_str().unwrap_or_default())
        })
    }
}

#[derive(Args)]
pub struct Stop {
    #[command(flatten)]
    target: Target,
}

impl Operation for Stop {
    async fn run(self, client: &Client) -> Result<()> {
        self.target
            .end(client, "stop", "stopped", ["Stopped", "Nothing to stop: nobody has started or bound"])
            .await
    }
}

#[derive(Args)]
pub struct Kill {
    #[command(flatten)]
    target: Target,
}

impl Operation for Kill {
    async fn run(self, client: &Client) -> Result<()> {
        self.target
            .end(client, "kill", "killed", ["Killed", "Nothing to kill: there is no instance of"])
            .await
    }
}

#[derive(Args)]
pub struct Switch<const ON: bool> {
    /// `package/service`
    service: String,
}

impl<const ON: bool> Operation for Switch<ON> {
    async fn run(self, client: &Client) -> Result<()> {
        let Some((package, service)) = self.service.split_once('/') else {
            let cause = format!("`{}` is not a service", self.service);
            return Err(bad_input(cause, "write PACKAGE/SERVICE; `bindery list` shows them"));
        };
        let (verb, done) = if ON { ("enable", "Enabled") } else { ("disable", "Disabled") };
        let answer = client.post(Route::new(&["services", package, service, verb]), &()).await?;
        client.confirm(&answer, format_args!("{done} {}", self.service))
    }
}

#[derive(Args)]
pub struct ForceStop {
    /// The package's name
    package: String,
}

impl Operation for ForceStop {
    async fn run(self, client: &Client) -> Result<()> {
        let answer = client.post(Route::new(&["packages", &self.package, "force-stop"]), &()).await?;
        client.confirm(&answer, format_args!("Force-stopped {}", self.package))
    }
}

#[derive(Args)]
pub struct RemoveTask {
    /// The package's name
    package: String,
    #[command(flatten)]
    tenant: Tenant,
}

impl Operation for RemoveTask {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["packages", &self.package, "remove-task"]).within(&self.tenant);
        client.confirm(&client.post(route, &()).await?, format_args!("Removed the task of {}", self.package))
    }
}

#[derive(Args)]
pub struct Retry {
    /// The letter's id, as `bindery dead-letters` shows it
    id: u64,
    /// Refuse a letter of any other tenant
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
}

impl Operation for Retry {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["dead-letters", &self.id.to_string(), "retry"]).with("tenant", &self.tenant);
        client.confirm(&client.post(route, &()).await?, format_args!("Started dead letter {} again", self.id))
    }
}
