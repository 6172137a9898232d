//! Guests' timers.

use std::time::{Duration, Instant};

use crate::{
    puppet::{Puppet, live_stage, order, stage},
    support::expect,
};

#[tokio::test]
async fn timers_fire_once_in_order_unless_replaced_or_cancelled() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("timer 1 200; timer 2 100; timer 3 100; timer 4 50; cancel 4; timer 5 50; timer 5 300").await;
    a.run("timer 6 0; cancel 6; cancel 99").await;
    for (step, fired) in [(99, ""), (1, "timer 2, timer 3"), (200, "timer 1, timer 5"), (100_000, "")] {
        host.advance(Duration::from_millis(step)).await.unwrap();
        assert_eq!(a.ask("notes").await, fired);
    }
}

#[tokio::test]
async fn timers_end_with_their_instance() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("timer 1 5000").await;
    host.kill("p/a").await.unwrap();
    host.advance(Duration::from_secs(10)).await.unwrap();
    assert_eq!(Puppet::bind(&host, "p/a").await.ask("notes").await, "");
}

#[tokio::test]
async fn a_started_service_works_in_the_background_by_the_real_clock() {
    let host = live_stage("", |_| {}).await;
    let (mut events, began) = (host.events(), Instant::now());
    host.start(order("p/a", &format!("timer 0 {}", u64::MAX))).await.unwrap();
    expect(&mut events, "p/a", "answer ok").await;
    host.start(order("p/a", "on timer (nth 3 (stop-self); timer 1 30); timer 1 30")).await.unwrap();
    expect(&mut events, "p/a", "destroy").await;
    assert!(began.elapsed() >= Duration::from_millis(90));
    assert!(host.logs().iter().all(|line| line.kind.to_string() != "heard timer 0"));
    assert_eq!(host.advance(Duration::ZERO).await.unwrap_err().kind(), "invalid");
}
