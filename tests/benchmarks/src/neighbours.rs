//! What services do to each other.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bindery::{Host, Settings};

use crate::{
    measure::{Figure, race},
    report::{Target, absolute, compare, time},
    stage::{self, CLIENT, PROVIDER, Pair, task},
};

pub fn pairs() -> Result<()> {
    let host = stage::host(Host::builder())?;
    let (first, second) = (Pair::new(&host, "a")?, Pair::new(&host, "b")?);
    let mut both = |count| {
        let calls = [&first, &second].map(|pair| pair.repeat("transact", 64, count));
        let began = Instant::now();
        std::thread::scope(|scope| {
            let waiters = calls.map(|calls| scope.spawn(|| task(calls)));
            waiters.into_iter().try_for_each(|waiter| waiter.join().expect("it does not panic").map(drop))
        })?;
        Ok(began.elapsed() / 2)
    };
    let [two, one] = race([&mut both, &mut |count| task(first.repeat("transact", 64, count))])?;
    compare("two pairs on two threads, for each call", two, ("one pair", one), Target::Faster(1.7));
    Ok(())
}

pub fn spinners() -> Result<()> {
    const ROUNDS: usize = 5;
    const CALLS: usize = 200;
    let host = stage::host(Host::builder())?;
    let (_connection, healthy) = stage::connect(&host, PROVIDER)?;
    let spinners = (0..8).map(|tenant| stage::connect(&host.tenant(&tenant.to_string())?, CLIENT));
    let spinners = spinners.collect::<Result<Vec<_>>>()?;
    let mut spins = Vec::new();
    for (_, spinner) in &spinners {
        let spinner = spinner.clone();
        spins.push(task(async { Ok(tokio::spawn(async move { spinner.call("spin", ()).await })) })?);
    }
    let mut worst = Vec::new();
    for _ in 0..ROUNDS {
        let mut waits = Vec::new();
        for call in 0..CALLS {
            // Uneven pauses, so that requests do not keep in step with the ticks.
            std::thread::sleep(Duration::from_micros(call as u64 * 373 % 5000));
            // From outside the runtime, so the wait for a thread counts.
            let began = Instant::now();
            stage::echo(&healthy, 64, 1)?;
            waits.push(began.elapsed());
        }
        waits.sort();
        worst.push(waits[CALLS * 99 / 100].as_secs_f64());
    }
    ensure!(spins.iter().all(|spin| !spin.is_finished()), "a spinner stopped before the end");
    let (p99, tick) = (Figure::of(worst), Settings::default().epoch_tick);
    let met = p99.median <= 4.0 * tick.as_secs_f64();
    absolute(
        "p99 of a call beside 8 spinning guests",
        &time(p99),
        &format!("at most 4 ticks of {tick:?}"),
        met,
    );
    Ok(())
}
