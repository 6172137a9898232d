//! What the process holds, as Linux reports it.

use std::{fs, thread, time::Duration};

use anyhow::{Context, Result};
use bindery::Host;

use crate::{
    report::absolute,
    stage::{self, PROVIDER},
};

const SERVICES: u64 = 2000;

pub fn run() -> Result<()> {
    let host = stage::host(Host::builder())?;
    let mut connections = Vec::new();
    let mut grow = |tenants: std::ops::Range<u64>| -> Result<u64> {
        for tenant in tenants {
            let (connection, binder) = stage::connect(&host.tenant(&tenant.to_string())?, PROVIDER)?;
            stage::echo(&binder, 64, 1)?;
            connections.push(connection);
        }
        resident_kib()
    };
    // The first lot uses up what the compiler freed.
    let before = grow(0..SERVICES)?;
    let each = (grow(SERVICES..2 * SERVICES)? - before) / SERVICES;
    absolute("idle Rust service, resident", &format!("{each} KiB"), "at most 120 KiB", each <= 120);

    // The runtime's spare threads end after ten seconds.
    thread::sleep(Duration::from_secs(11));
    let before = others_context_switches()?;
    thread::sleep(Duration::from_secs(5));
    let wake_ups = others_context_switches()?.abs_diff(before);
    absolute("idle host with 4,000 services, wake-ups in 5 s", &wake_ups.to_string(), "none", wake_ups == 0);
    Ok(())
}

pub fn resident_kib() -> Result<u64> {
    status_field("/proc/self/status", "VmRSS:")
}

fn others_context_switches() -> Result<u64> {
    let mut total = 0;
    for thread in fs::read_dir("/proc/self/task")? {
        let thread = thread?;
        if thread.file_name() != *std::process::id().to_string() {
            total +=
                status_field(&format!("{}/status", thread.path().display()), "voluntary_ctxt_switches:")?;
        }
    }
    Ok(total)
}

fn status_field(file: &str, name: &str) -> Result<u64> {
    let status = fs::read_to_string(file)?;
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(value.with_context(|| format!("{file} has no {name}"))?.parse()?)
}
