//! A million calls and 50,000 cycles of bind, crash, restart and upgrade. Fails if anything grows.

use std::{fs, time::Duration};

use anyhow::{Context, Result, ensure};
use bindery::{Error, Host, Package, Value};

use crate::{
    footprint::resident_kib,
    stage::{self, CLIENT, PROVIDER, task},
};

const STAGES: u32 = 10;
const CYCLES: u32 = 50_000;
const CALLS_IN_A_CYCLE: u32 = 20;
const NAMES: [&str; 5] = ["resident KiB", "descriptors", "mappings", "tasks", "threads"];
/// What each may gain after the second stage, by when the bounded lists are full.
const SLACK: [u64; 5] = [4096, 0, 32, 0, 0];
/// By when the runtime's spare threads have ended.
const REST: Duration = Duration::from_secs(11);

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let host = stage::host(Host::builder().manual_clock().home(folder.path().join("home")))?;
    let (package, ledger) = (stage::package()?, Package::open(bindery_fixtures::package("ledger"))?);
    let own = host.clone();
    task(async move { Ok(own.install(&ledger, []).await?) })?;
    println!("| cycles | calls | {} |\n|---|---|---|---|---|---|---|", NAMES.join(" | "));
    let mut readings = Vec::new();
    for stage in 1..=STAGES {
        let (host, package) = (host.clone(), package.clone());
        let reading = task(async move {
            for _ in 0..CYCLES / STAGES {
                cycle(&host, &package).await?;
                die_with_storage_open(&host).await?;
            }
            ensure!(host.status().services.is_empty(), "records are left");
            tokio::time::sleep(REST).await;
            read()
        })?;
        let cycles = stage * CYCLES / STAGES;
        println!(
            "| {cycles} | {} | {} |",
            cycles * CALLS_IN_A_CYCLE,
            reading.map(|it| it.to_string()).join(" | ")
        );
        readings.push(reading);
    }
    let (settled, last) = (readings[1], readings[readings.len() - 1]);
    for (index, name) in NAMES.iter().enumerate() {
        ensure!(
            last[index] <= settled[index] + SLACK[index],
            "{name} grew from {} to {}",
            settled[index],
            last[index]
        );
    }
    Ok(())
}

async fn cycle(host: &Host, package: &Package) -> Result<()> {
    let (client, provider) = (host.bind(CLIENT)?, host.bind(PROVIDER)?);
    let call = async |way: &str| {
        let arguments = (provider.binder().await?, Value::Enum(way.into()), 64u32, CALLS_IN_A_CYCLE / 2);
        client.binder().await?.call("repeat", arguments).await
    };
    call("method").await?;
    ensure!(provider.binder().await?.call("crash", ()).await == Err(Error::DeadObject));
    host.advance(Duration::from_secs(1)).await?;
    let restarted = provider.current().context("it has not restarted")?;
    host.install(package, []).await?;
    ensure!(!restarted.is_alive(), "the upgrade has not replaced it");
    call("transact").await?;
    drop((client, provider));
    host.idle().await;
    Ok(())
}

/// The guest opens a file and a key-value store.
async fn die_with_storage_open(host: &Host) -> Result<()> {
    let ledger = host.bind("ledger/main")?;
    ledger.binder().await?.transact(0, "write a note").await?;
    ensure!(host.kill("ledger/main").await?);
    drop(ledger);
    host.idle().await;
    Ok(())
}

fn read() -> Result<[u64; 5]> {
    Ok([
        resident_kib()?,
        fs::read_dir("/proc/self/fd")?.count() as u64,
        fs::read_to_string("/proc/self/maps")?.lines().count() as u64,
        tokio::runtime::Handle::current().metrics().num_alive_tasks() as u64,
        fs::read_dir("/proc/self/task")?.count() as u64,
    ])
}
