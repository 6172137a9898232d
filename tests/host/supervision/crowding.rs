//! More guests spin than there are threads. Their deadlines are an hour off, so nothing here waits for those.

use std::time::Duration;

use crate::{
    puppet::{Puppet, ask_later, deaths, live_stage},
    support::{expect, soon},
};

async fn a_healthy_service_carries_on_beside(hogs: usize, script: &str) {
    let host = live_stage("", |settings| settings.restart_delay = Duration::from_millis(10)).await;
    let mut events = host.events();
    let mut spinners = Vec::new();
    for number in 0..hogs {
        let hog = Puppet::bind(&host.tenant(&format!("t{number}")).unwrap(), "p/d").await;
        spinners.push((ask_later(&hog.binder, &format!("print (say hogging); {script}")), hog));
        expect(&mut events, "p/d", "hogging").await;
    }
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.ask("bind b p/b; wait b; timer 7 20; call b (sleep 5; say healthy)").await, "healthy");
    expect(&mut events, "p/a", "heard timer 7").await;
    host.kill("p/b").await.unwrap();
    assert_eq!(a.ask("wait b; call b (say restarted)").await, "restarted");
    assert!(spinners.iter().all(|(call, _)| !call.is_finished()));
    assert_eq!(deaths(&host), ["p/b killed"]);
    host.force_stop("p").await.unwrap();
    soon(host.idle()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn spinning_guests_starve_nobody_on_two_threads() {
    a_healthy_service_carries_on_beside(12, "spin").await;
}

#[tokio::test]
async fn spinning_guests_starve_nobody_on_one_thread() {
    a_healthy_service_carries_on_beside(12, "spin").await;
}

#[tokio::test]
async fn guests_that_call_the_host_or_each_other_in_a_loop_starve_nobody() {
    for script in ["repeat 4000000000 (sleep 0)", "bind c p/c; wait c; repeat 4000000000 (call c)"] {
        a_healthy_service_carries_on_beside(4, script).await;
    }
}

#[tokio::test]
async fn guests_that_set_timers_for_now_starve_nobody() {
    let host = live_stage("", |_| {}).await;
    let hogs = Puppet::all(&host, ["p/b", "p/c", "p/d"]).await;
    for hog in &hogs {
        hog.run("on timer (notes; timer 1 0); timer 1 0").await;
    }
    assert_eq!(Puppet::bind(&host, "p/a").await.ask("sleep 5").await, "ok");
    assert_eq!(hogs[0].ask("say my turn").await, "my turn");
}
