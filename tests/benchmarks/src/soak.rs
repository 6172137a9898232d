//! A million calls and 50,000 cycles of bind, crash, restart and upgrade. Fails if anything grows.

use std::{fs, time::Duration};

use anyhow::{Result, ensure};
use bindery::{Error, Host, Package, Value};

use crate::{
    footprint::resident_kib,
    stage::{self, CLIENT, PROVIDER, task},
};

const STAGES: u32 = 10;
const CYCLES: u32 = 50_000;
const CALLS_IN_A_CYCLE: u32 = 20;
const NAMES: [&str; 4] = ["resident KiB", "descriptors", "mappings", "tasks"];
/// What each may gain after the second stage, by when the bounded lists are full.
const SLACK: [u64; 4] = [4096, 0, 32, 0];

pub fn run() -> Result<()> {
    let cache = tempfile::tempdir()?;
    let (host, package) =
        (stage::host(Host::builder().manual_clock().cache(cache.path()))?, stage::package()?);
    println!("| cycles | calls | {} |\n|---|---|---|---|---|---|", NAMES.join(" | "));
    let mut readings = Vec::new();
    for stage in 1..=STAGES {
        let (host, package) = (host.clone(), package.clone());
        let reading = task(async move {
            for _ in 0..CYCLES / STAGES {
                cycle(&host, &package).await?;
            }
            ensure!(host.status().services.is_empty(), "records are left");
            tokio::time::sleep(Duration::from_millis(100)).await;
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
    host.install(package, []).await?;
    call("transact").await?;
    drop((client, provider));
    host.idle().await;
    Ok(())
}

fn read() -> Result<[u64; 4]> {
    Ok([
        resident_kib()?,
        fs::read_dir("/proc/self/fd")?.count() as u64,
        fs::read_to_string("/proc/self/maps")?.lines().count() as u64,
        tokio::runtime::Handle::current().metrics().num_alive_tasks() as u64,
    ])
}
