//! What a guest and the application hear of their connections.

use std::time::Duration;

use bindery::{BindOptions, Error, Intent};

use crate::{
    puppet::{Gate, Puppet, WAIT, ask, ask_later, puppets, stage, stage_with, status, timeline},
    support::{install, soon},
};

#[tokio::test]
async fn a_guest_hears_its_provider_come_die_come_back_and_go() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("bind b p/b; wait b").await;
    host.kill("p/b").await.unwrap();
    host.advance(Duration::from_secs(1)).await.unwrap();
    assert_eq!(a.ask("wait b; call b (say back)").await, "back");
    host.set_enabled("p/b", false).await.unwrap();
    host.idle().await;
    assert_eq!(
        a.ask("notes").await,
        "connected p/b, disconnected, connected p/b, disconnected, binding-died"
    );
    assert_eq!(a.ask("wait b").await, "dead-object");
    assert_eq!(a.ask("bind b p/b").await, "not-found");
}

#[tokio::test]
async fn the_applications_connection_follows_its_service_and_unbinds_on_drop() {
    let host = stage().await;
    let mut events = host.events();
    let a = Puppet::bind(&host, "p/a").await;
    host.kill("p/a").await.unwrap();
    assert!(a.connection.current().is_none());
    host.advance(Duration::from_secs(1)).await.unwrap();
    assert_eq!(ask(&a.connection.current().unwrap(), "say back").await, "back");
    drop(a);
    let expected =
        ["create", "bind", "died cause=killed", "restart-in 1s", "create", "bind", "unbind", "destroy"];
    assert_eq!(timeline(&host, &mut events).await, expected.map(|line| format!("p/a {line}")));
    assert!(host.status().services.is_empty());
}

#[tokio::test]
async fn a_null_binding_is_an_answer() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.ask("bind b p/b action=null; wait b").await, "null");
    host.idle().await;
    assert_eq!(a.ask("notes").await, "null-binding");
    let connection = host.bind(Intent::new("p/b").action("null")).unwrap();
    assert!(matches!(soon(connection.binder()).await, Err(Error::NotFound(_))));
}

#[tokio::test]
async fn a_passive_connection_waits_and_all_clients_of_an_intent_share_one_binder() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    let passive = host.bind_with("p/b", BindOptions::default().passive(true)).unwrap();
    assert_eq!(a.ask("bind b p/b passive; wait b 20").await, "timed-out");
    a.run("start p/b").await;
    assert_eq!(a.ask("wait b; id b").await, soon(passive.binder()).await.unwrap().id().to_string());
    assert_eq!(a.ask("stop p/b").await, "true");
    assert_eq!(passive.binder().await, Err(Error::DeadObject));
}

#[tokio::test]
async fn a_client_that_unbinds_hears_nothing_more_and_one_that_dies_unbinds() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("bind b p/b; wait b; unbind b; bind c p/c; start p/d").await;
    host.idle().await;
    assert_eq!(a.ask("notes").await, "connected p/c");
    assert_eq!(a.ask("trap").await, "dead-object");
    host.idle().await;
    assert_eq!(host.status().services.iter().map(|it| &it.service).collect::<Vec<_>>(), ["p/a", "p/d"]);
}

#[tokio::test]
async fn a_client_that_is_far_behind_skips_the_instances_that_came_and_went() {
    let host = stage().await;
    let gate = Gate::new(&host);
    let a = Puppet::bind(&host, "p/a").await;
    a.run("bind b p/b; wait b").await;
    host.idle().await;
    let call = ask_later(&a.binder, &format!("notes; {WAIT}"));
    gate.arrival().await;
    for _ in 0..50 {
        host.kill("p/b").await.unwrap();
        Puppet::bind(&host, "p/b").await;
    }
    gate.let_through(1);
    call.await.unwrap();
    host.idle().await;
    let notes = a.ask("notes").await;
    let rounds = notes.matches("disconnected").count();
    assert!((1..=4).contains(&rounds), "{notes}");
    assert_eq!(notes, vec!["disconnected, connected p/b"; rounds].join(", "));
}

#[tokio::test]
async fn unbinding_after_each_crash_does_not_escape_max_crashes() {
    let host = stage_with("[service.frail]\nmax-crashes = 3", |_| {}).await;
    let a = Puppet::bind(&host, "p/a").await;
    let round = "bind x p/frail; wait x; try (call x (trap)); unbind x";
    assert_eq!(a.ask(&format!("repeat 10 ({round})")).await, "limit max-crashes");
    assert_eq!(host.crash_reports().len(), 3);
    host.advance(Duration::from_secs(60)).await.unwrap();
    a.run(&format!("{round}; bind x p/frail")).await;
    assert_eq!(status(&host, "p/frail").crashes, 1);
}

#[tokio::test]
async fn filters_choose_a_service_and_a_query_lists_only_what_may_be_reached() {
    let host = stage().await;
    let services = "[service.low]\nexported = true\nfilters = [{ actions = ['play'] }]
        [service.high]\nexported = true\nfilters = [{ actions = ['play'], priority = 1 }]
        [service.files]\nfilters = [{ actions = ['play'], schemes = ['file'], categories = ['loud'] }]";
    install(&host, &puppets("q", services)).await;
    let play = Intent::new("q").action("play");
    assert_eq!(host.start(play.clone()).await.unwrap(), "q/high");
    assert_eq!(host.start(play.clone().data("file:///a").category("loud")).await.unwrap(), "q/files");
    assert_eq!(host.start(play.data("http://a")).await.unwrap_err().kind(), "not-found");
    assert_eq!(host.start("").await.unwrap_err().kind(), "invalid");
    assert_eq!(host.query("play"), ["q/high", "q/files", "q/low"]);
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.ask("query play").await, "q/high, q/low");
    for script in ["start q/files", "stop q/files", "bind x q/files"] {
        assert_eq!(a.ask(script).await, "denied", "{script}");
    }
}

#[tokio::test]
async fn revoking_a_permission_ends_connections_but_a_binder_lasts_as_long_as_its_owner() {
    let host = stage_with("[service.guarded]\nexported = true\npermission = 'enter'", |_| {}).await;
    install(&host, &puppets("q", "[requests]\npermissions = ['enter']\n[service.a]")).await;
    let [client, _keeps_it_up] = Puppet::all(&host, ["q/a", "p/guarded"]).await;
    client.run("bind x p/guarded; wait x").await;
    assert!(host.revoke("q", &"permission:enter".parse().unwrap()).await.unwrap());
    assert_eq!(client.ask("wait x").await, "dead-object");
    assert_eq!(client.ask("bind y p/guarded").await, "denied");
    assert_eq!(client.ask("call x (who)").await, "q/a@default");
    host.kill("p/guarded").await.unwrap();
    assert_eq!(client.ask("call x").await, "dead-object");
}
