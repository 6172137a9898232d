//! Typed calls keep the rules of `transact`.

use std::time::Duration;

use bindery::{Cause, Error, Grant, Package};

use super::{Stage, host_builder, run, wave};
use crate::support::{connect, install, package, repackage};

fn provider_with(keys: &str) -> Package {
    let manifest =
        "[package]\nname = 'provider'\nversion = '1.0.0'\n[service.main]\ncomponent = 'guest.wasm'";
    repackage("typed-provider", &format!("{manifest}\n{keys}"))
}

#[tokio::test]
async fn a_provider_is_bound_on_first_use_for_the_life_of_the_client() {
    let host = host_builder().build().await.unwrap();
    install(&host, &package("typed-provider")).await;
    install(&host, &package("typed-client")).await;
    let running = || host.status().services.into_iter().map(|it| it.service).collect::<Vec<_>>();
    let (connection, client) = connect(&host, "client/main").await;
    assert_eq!(running(), ["client/main"]);
    assert_eq!(wave(&client, "add(1, 2)").await, "3");
    assert_eq!(wave(&client, "negate(-100)").await, "100");
    assert_eq!(running(), ["client/main", "provider/main"]);
    drop(connection);
    host.idle().await;
    assert_eq!(running(), [""; 0]);
}

#[tokio::test]
async fn the_callee_knows_its_caller() {
    let stage = Stage::new().await;
    assert_eq!(wave(&stage.provider, "caller()").await, "\"application\"");
    assert_eq!(wave(&stage.client, "caller()").await, "\"client/main\"");
}

#[tokio::test]
async fn a_dead_callee_is_an_error_where_the_type_allows_and_the_next_call_reaches_its_successor() {
    let stage = Stage::new().await;
    assert_eq!(wave(&stage.client, "crash()").await, "err(dead-object)");
    stage.host.advance(Duration::from_secs(1)).await.unwrap();
    assert_eq!(wave(&stage.client, "add(2, 2)").await, "4");
}

#[tokio::test]
async fn a_provider_that_was_brought_down_is_bound_again() {
    let stage = Stage::new().await;
    assert_eq!(wave(&stage.client, "add(1, 1)").await, "2");
    stage.host.force_stop("provider").await.unwrap();
    assert_eq!(wave(&stage.client, "add(2, 2)").await, "4");
}

#[tokio::test]
async fn any_other_function_traps_its_caller_with_the_call_and_the_cause() {
    let stage = Stage::new().await;
    stage.host.uninstall("provider").await.unwrap();
    assert_eq!(stage.client.call_wave("add(1, 2)").await, Err(Error::DeadObject));
    let expected = "client/main: the call to `test:typed/values.add` failed: not found: no package `provider` is installed";
    assert_eq!(stage.last_crash(), expected);
}

#[tokio::test]
async fn uses_needs_the_providers_permission_and_loses_it_at_once() {
    let stage = Stage::with(host_builder(), &provider_with("exported = true\npermission = 'app.talk'")).await;
    assert_eq!(stage.run("blob 1").await, "Ok(1)");
    stage.host.revoke("client", &Grant::Permission("app.talk".into())).await.unwrap();
    let refusal = stage.run("blob 1").await;
    assert!(refusal.contains("Denied") && refusal.contains("permission:app.talk"), "{refusal}");
    assert!(stage.host.logs().iter().any(|line| line.kind.to_string().contains("permission:app.talk")));
}

#[tokio::test]
async fn uses_does_not_reach_a_service_that_is_not_exported() {
    let stage = Stage::with(host_builder(), &provider_with("")).await;
    assert!(stage.run("blob 1").await.contains("Denied"));
}

#[tokio::test]
async fn uses_reaches_the_clients_own_copy_of_an_external_service() {
    let host = host_builder().build().await.unwrap();
    install(&host, &provider_with("exported = true\nisolated = true\nexternal = true")).await;
    install(&host, &package("typed-client")).await;
    let (_connection, client) = connect(&host, "client/main").await;
    assert_eq!(wave(&client, "add(1, 2)").await, "3");
    assert_eq!(host.status().services[1].external_client.as_deref(), Some("client"));
}

#[tokio::test]
async fn a_callee_that_misses_its_deadline_dies_alone() {
    let stage =
        Stage::with(host_builder(), &provider_with("exported = true\nlimits.call-timeout = '300ms'")).await;
    assert_eq!(wave(&stage.client, "spin()").await, "err(dead-object)");
    let reports = stage.host.crash_reports();
    assert_eq!(
        Vec::from_iter(reports.iter().map(|it| (&*it.service, it.cause))),
        [("provider/main", Cause::NotResponding)]
    );
}

#[tokio::test]
async fn a_call_back_into_the_waiting_caller_would_deadlock() {
    let stage = Stage::new().await;
    assert_eq!(stage.run("question").await, "Err(WouldDeadlock)");
    let not_waiting = stage.provider.call("question", (stage.client.clone(),)).await.unwrap();
    assert_eq!(not_waiting.to_string(), "ok(42)");
}

#[tokio::test]
async fn one_way_callbacks_are_queued_and_arrive_in_order() {
    let stage = Stage::new().await;
    stage.run("broadcast 5").await;
    stage.host.idle().await;
    assert_eq!(stage.run("heard").await, "[0, 1, 2, 3, 4]");
}

#[tokio::test]
async fn a_listener_that_is_dead_or_full_cannot_end_its_sender() {
    let mut settings = bindery::Settings::default();
    settings.limits.queued_bytes = 4096;
    let stage = Stage::with(host_builder().settings(settings), &package("typed-provider")).await;
    stage.run("broadcast 100").await;
    stage.host.idle().await;
    assert!(stage.run("heard").await.starts_with("[0, 1, 2,"));
    assert!(
        stage
            .host
            .logs()
            .iter()
            .any(|line| line.kind.to_string().contains("was lost: limit reached: queued-bytes"))
    );

    stage.host.kill("client/main").await.unwrap();
    stage.provider.call("broadcast", (stage.client.clone(), 3u32)).await.unwrap();
    assert!(stage.provider.is_alive());
}

#[tokio::test]
async fn sizes_are_limited_both_ways_and_harm_neither_side() {
    let stage =
        Stage::with(host_builder(), &provider_with("exported = true\nlimits.message-size = '1MiB'")).await;
    assert_eq!(stage.run("swallow 1000000").await, "Ok(1000000)");
    assert_eq!(stage.run("blob 1000000").await, "Ok(1000000)");
    for step in ["swallow 1100000", "blob 1100000"] {
        assert!(stage.run(step).await.contains("message-size (at most 1 MiB)"), "{step}");
    }
    assert_eq!(stage.host.crash_reports(), []);
}

#[tokio::test]
async fn a_chain_of_typed_calls_is_held_to_the_call_depth() {
    let mut settings = bindery::Settings::default();
    settings.limits.call_depth = 2;
    let stage = Stage::with(host_builder().settings(settings), &package("typed-provider")).await;
    let (_connection, third) = connect(&stage.host, "client/third").await;
    assert_eq!(stage.run("blob 1").await, "Ok(1)");
    assert!(run(&third, "blob 1", []).await.unwrap().contains("call-depth"));
}

#[tokio::test]
async fn a_call_that_its_provider_lists_as_one_way_does_not_trap_when_it_cannot_reach_it() {
    let stage = Stage::with(host_builder(), &provider_with("oneway = ['test:typed/radio.broadcast']")).await;
    assert_eq!(stage.run("broadcast 1").await, "done");
    assert!(stage.host.logs().iter().any(|line| line.kind.to_string().contains("was lost: denied")));
}
