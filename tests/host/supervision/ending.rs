//! Shutting down, uninstalling, and dropping the host.

use std::{sync::Arc, time::Duration};

use bindery::{DropReason, Parcel};
use tokio::runtime::{Handle, Runtime};

use crate::{
    puppet::{Gate, Puppet, WAIT, ask, ask_later, deaths, live_stage, order, stage, stage_with, timeline},
    support::{soon, until},
};

#[tokio::test]
async fn a_shutdown_destroys_clients_while_their_providers_still_answer() {
    let host = stage().await;
    let [c, a, b] = Puppet::all(&host, ["p/c", "p/a", "p/b"]).await;
    b.run("bind x p/c; wait x; on destroy (sleep 20; call x (who))").await;
    a.run("bind x p/b; wait x; on destroy (sleep 40; call x (who))").await;
    let mut events = host.events();
    soon(host.shutdown()).await;
    let mut lines = Vec::new();
    while let Some(event) = soon(events.next()).await {
        lines.push(format!("{} {}", event.service, event.kind));
    }
    lines.retain(|line| line.contains("destroy") || line.contains("answer"));
    assert_eq!(
        lines,
        ["p/a destroy", "p/a answer p/a@default", "p/b destroy", "p/b answer p/b@default", "p/c destroy"]
    );
    assert!(deaths(&host).is_empty() && host.status().services.is_empty());
    assert_eq!(c.connection.binder().await.unwrap_err().kind(), "dead-object");
    assert!(host.start("p/a").await.is_err() && host.bind("p/a").is_err());
    soon(host.shutdown()).await;
}

#[tokio::test]
async fn a_shutdown_lets_queued_commands_run_and_gets_through_a_cycle_of_clients() {
    let host = stage().await;
    let gate = Gate::new(&host);
    host.start(order("p/b", "bind c p/c (bind b p/b); wait c")).await.unwrap();
    host.idle().await;
    host.start(order("p/a", WAIT)).await.unwrap();
    host.start("p/a").await.unwrap();
    gate.arrival().await;
    let mut events = host.events();
    tokio::join!(biased; soon(host.shutdown()), async { gate.let_through(1) });
    let lines = timeline(&host, &mut events).await;
    assert!(lines.contains(&"p/a start id=2".into()), "{lines:?}");
    assert_eq!(lines.iter().filter(|line| line.ends_with("destroy")).count(), 3, "{lines:?}");
    assert!(deaths(&host).is_empty() && host.dead_letters().is_empty());
}

#[tokio::test]
async fn a_shutdown_kills_what_outlasts_its_timeout_and_reports_the_commands() {
    let host = stage_with("", |settings| settings.shutdown_timeout = Duration::from_secs(4)).await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    a.run("on destroy (spin)").await;
    b.run("bind d p/d; wait d").await;
    host.start(order("p/b", "block")).await.unwrap();
    host.start("p/b").await.unwrap();
    soon(host.shutdown()).await;
    assert_eq!(
        deaths(&host),
        ["p/a killed", "p/b killed"],
        "the provider of the one that hangs ends in order"
    );
    let letters: Vec<_> = host.dead_letters().iter().map(|letter| (letter.start_id, letter.reason)).collect();
    assert_eq!(letters, [(1, DropReason::ShutDown), (2, DropReason::ShutDown)]);
    soon(host.idle()).await;
}

#[tokio::test]
async fn an_uninstall_ends_even_a_service_that_hangs_and_frees_its_code() {
    let host = stage_with("", |settings| settings.shutdown_timeout = Duration::from_secs(2)).await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    a.run("on unbind (block)").await;
    soon(host.uninstall("p")).await.unwrap();
    assert_eq!(deaths(&host), ["p/a killed"]);
    assert!(!b.binder.is_alive() && host.packages().is_empty());
    assert_eq!(host.status().memory, 0);
    assert_eq!(host.uninstall("p").await.unwrap_err().kind(), "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn dropping_the_host_ends_every_guest_task_and_object() {
    let host = live_stage("", |_| {}).await;
    let (captured, mut events) = (Arc::new(()), host.events());
    let own = captured.clone();
    let object = host.publish(move |_, _, _| {
        let _own = &own;
        async { Ok(Parcel::default()) }
    });
    host.add_service("app", &object).unwrap();
    drop(object);
    let puppets = Puppet::all(&host, ["p/a", "p/b", "p/c"]).await;
    for puppet in &puppets {
        puppet.run("get app; bind a p/a; bind b p/b; timer 1 100000; publish me 1; add thing me").await;
    }
    let calls = [ask_later(&puppets[0].binder, "spin"), ask_later(&puppets[1].binder, "block")];
    puppets[1].binder.send(0, Parcel::from("block").with_binder(host.get_service("app").unwrap())).unwrap();
    drop(host);
    for call in calls {
        assert_eq!(call.await.unwrap(), "dead-object");
    }
    assert_eq!(ask(&puppets[2].binder, "say").await, "dead-object");
    assert_eq!(soon(puppets[2].connection.binder()).await.unwrap_err().kind(), "dead-object");
    while soon(events.next()).await.is_some() {}
    until(|| Arc::strong_count(&captured) == 1).await;
    drop(puppets);
    until(|| Handle::current().metrics().num_alive_tasks() == 0).await;
}

#[test]
fn a_host_can_be_dropped_after_its_runtime() {
    let runtime = Runtime::new().unwrap();
    let (tell, dropped) = std::sync::mpsc::channel::<()>();
    let host = runtime.block_on(async {
        let host = stage().await;
        let captured = (host.bind("p/b").unwrap(), tell);
        let object = host.publish(move |_, _, _| {
            let _captured = &captured;
            async { Ok(Parcel::default()) }
        });
        host.start("p/a").await.unwrap();
        Puppet::bind(&host, "p/a").await.give("app", &object).await;
        host.idle().await;
        host
    });
    drop(runtime);
    let dropping = std::thread::spawn(move || drop(host));
    assert_eq!(
        dropped.recv_timeout(crate::support::PATIENCE),
        Err(std::sync::mpsc::RecvTimeoutError::Disconnected)
    );
    dropping.join().unwrap();
}
