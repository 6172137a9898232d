//! What services do to each other.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bindery::{Host, Settings};

use crate::{
    measure::{Figure, race},
    references::Bare,
    report::{Target, absolute, compare, time},
    stage::{self, CLIENT, PROVIDER, Pair, task},
};

pub fn pairs() -> Result<()> {
    let host = stage::host(Host::builder())?;
    let (first, second) = (Pair::new(&host, "a")?, Pair::new(&host, "b")?);
    let engines = [Bare::new()?, Bare::new()?];
    let call = |pair: &Pair, count| task(pair.repeat("transact", 64, count));
    let [two, one, two_bare, one_bare] = race([
        &mut |count| side_by_side([&first, &second], |pair| call(pair, count)),
        &mut |count| call(&first, count),
        &mut |count| side_by_side(engines.each_ref(), |engine| engine.echo(64, count)),
        &mut |count| engines[0].echo(64, count),
    ])?;
    compare("two pairs on two threads, for each call", two, ("one pair", one), Target::Faster(1.7));
    // These share nothing, so they show whether the machine has two whole cores to give.
    compare("control: two bare engines on two threads", two_bare, ("one", one_bare), Target::Control);
    Ok(())
}

/// The time for each of two that work at once.
fn side_by_side<T: Sync>(both: [&T; 2], work: impl Fn(&T) -> Result<Duration> + Sync) -> Result<Duration> {
    let began = Instant::now();
    std::thread::scope(|scope| {
        let waiters = both.map(|one| scope.spawn(|| work(one)));
        waiters.into_iter().try_for_each(|waiter| waiter.join().expect("it does not panic").map(drop))
    })?;
    Ok(began.elapsed() / 2)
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
