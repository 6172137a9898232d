//! The commands that show and change installed packages.

use anyhow::Result;
use bindery::{Grant, PackageInfo, ServiceInfo};
use clap::Args;
use http::Method;

use super::{
    Client, Operation,
    client::{Answer, Route},
    table::{Cell, cell, joined, styled, table},
};
use crate::{
    cli::{
        grants::parse_grant,
        style::{NAME, WARNING},
    },
    daemon::wire::{Grants, Problem, Setting, refused},
};

#[derive(Args)]
pub struct List {
    /// Show only this package
    package: Option<String>,
}

impl Operation for List {
    async fn run(self, client: &Client) -> Result<()> {
        match &self.package {
            Some(name) => client.show(&client.get(Route::new(&["packages", name])).await?, one_row),
            None => client.show(&client.get(Route::new(&["packages"])).await?, rows),
        }
    }
}

fn one_row(package: PackageInfo) -> String {
    rows(vec![package])
}

fn rows(packages: Vec<PackageInfo>) -> String {
    let service = |service: &ServiceInfo| {
        let name = service.name.rsplit('/').next().unwrap_or_default();
        if service.enabled { name.into() } else { format!("{name} (disabled)") }
    };
    let row = |package: &PackageInfo| -> [Cell; 5] {
        [
            styled(NAME, &package.name),
            cell(&package.version),
            cell(joined(package.services.iter().map(service))),
            cell(joined(&package.grants)),
            styled(WARNING, joined(refused(package))),
        ]
    };
    let headings = ["PACKAGE", "VERSION", "SERVICES", "GRANTED", "REFUSED"];
    table(headings, packages.iter().map(row), "No package is installed")
}

#[derive(Args)]
pub struct Uninstall {
    /// The package's name
    package: String,
}

impl Operation for Uninstall {
    async fn run(self, client: &Client) -> Result<()> {
        let response =
            client.open(Method::DELETE, Route::new(&["packages", &self.package]), Vec::new()).await?;
        client.confirm(&response.whole().await?, format_args!("Uninstalled {}", self.package))
    }
}

#[derive(Args)]
pub struct Give {
    /// The package's name
    package: String,
    /// Such as `foreground`, `permission:NAME`, `http:ORIGIN` or `dir:/GUEST=FOLDER[:rw]`
    #[arg(value_name = "GRANT", required = true, value_parser = parse_grant)]
    grants: Vec<Grant>,
}

impl Operation for Give {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["packages", &self.package, "grant"]);
        client.show(&client.post(route, &Grants { grants: self.grants }).await?, one_row)
    }
}

#[derive(Args)]
pub struct Revoke {
    /// The package's name
    package: String,
    /// As `bindery list` shows it. For a folder, `dir:/GUEST` is enough
    #[arg(value_name = "GRANT", required = true)]
    grants: Vec<Grant>,
}

impl Operation for Revoke {
    async fn run(self, client: &Client) -> Result<()> {
        let route = Route::new(&["packages", &self.package, "revoke"]);
        client.show(&client.post(route, &Grants { grants: self.grants }).await?, one_row)
    }
}

#[derive(Args)]
pub struct Config {
    /// The package's name
    package: String,
    /// Show only this key's value. `KEY=VALUE` sets it
    key: Option<String>,
    /// Set the key to this
    #[arg(allow_negative_numbers = true)]
    value: Option<String>,
    /// Go back to the manifest's default for the key
    #[arg(long, requires = "key", conflicts_with = "value")]
    unset: bool,
}

impl Operation for Config {
    async fn run(self, client: &Client) -> Result<()> {
        let (key, value) = match self.key.as_ref().and_then(|key| key.split_once('=')) {
            Some((key, value)) if self.value.is_none() && !self.unset => {
                (Some(key.into()), Some(value.into()))
            }
            _ => (self.key, self.value),
        };
        let (package, wanted) = match key {
            Some(key) if value.is_some() || self.unset => {
                let route = Route::new(&["packages", &self.package, "config"]);
                (client.post(route, &Setting { key, value }).await?, None)
            }
            key => (client.get(Route::new(&["packages", &self.package])).await?, key),
        };
        let config = package.read::<PackageInfo>()?.config;
        let Some(key) = wanted else {
            let rows = config.iter().map(|(key, value)| [styled(NAME, key), cell(value)]);
            let table = table(["KEY", "VALUE"], rows, "Nothing is configured");
            return client.show(&Answer::of(&config)?, |_: serde::de::IgnoredAny| table);
        };
        let value = config.get(&key).ok_or_else(|| Problem {
            kind: "not-found".into(),
            message: format!("not found: `{}` has no value for `{key}`", self.package),
        })?;
        client.confirm(&Answer::of(value)?, value)
    }
}
