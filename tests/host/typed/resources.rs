use std::time::Duration;

use bindery::{Error, Resource, Value};

use super::{Stage, run};
use crate::support::connect;

#[tokio::test]
async fn a_proxy_reaches_its_resource_and_dropping_it_runs_the_destructor_once() {
    let stage = Stage::new().await;
    stage.run("new 5").await;
    assert_eq!(stage.run("add 2").await, "Ok(7)");
    assert_eq!(stage.destroyed().await, [0; 0]);
    stage.run("drop").await;
    assert_eq!(stage.destroyed().await, [7]);
    stage.host.kill("client/main").await.unwrap();
    assert_eq!(stage.destroyed().await, [7]);
}

#[tokio::test]
async fn resources_cross_in_lists_records_options_and_results_of_another_interface() {
    let stage = Stage::new().await;
    assert_eq!(stage.run("bundle 3").await, "1006 1106");
    assert_eq!(stage.destroyed().await, [1, 2, 3, 100, 1000]);
}

#[tokio::test]
async fn a_resource_is_lent_and_given_to_a_third_service_and_is_real_again_at_home() {
    let stage = Stage::new().await;
    let (_connection, third) = connect(&stage.host, "client/third").await;
    stage.run("new 10").await;
    assert_eq!(run(&stage.client, "lend", [&third]).await.unwrap(), "11");
    run(&stage.client, "give", [&third]).await.unwrap();
    assert_eq!(run(&third, "add 4", []).await.unwrap(), "Ok(15)");

    stage.run("new 1").await;
    run(&stage.client, "get-back", [&third]).await.unwrap();
    assert_eq!(stage.destroyed().await, [0; 0]);
    assert_eq!(stage.run("absorb").await, "Ok(16)");
    assert_eq!(stage.destroyed().await, [15]);
}

#[tokio::test]
async fn the_death_of_the_holder_runs_each_destructor_once() {
    let stage = Stage::new().await;
    stage.run("new 1").await;
    stage.run("new 2").await;
    assert_eq!(run(&stage.client, "no-such-step", []).await, Err(Error::DeadObject));
    assert_eq!(stage.destroyed().await, [1, 2]);
}

#[tokio::test]
async fn a_resource_outlives_the_service_that_passed_it_on() {
    let stage = Stage::new().await;
    let (_connection, third) = connect(&stage.host, "client/third").await;
    stage.run("new 3").await;
    run(&stage.client, "give", [&third]).await.unwrap();
    stage.host.kill("client/main").await.unwrap();
    assert_eq!(run(&third, "add 1", []).await.unwrap(), "Ok(4)");
    stage.host.kill("client/third").await.unwrap();
    assert_eq!(stage.destroyed().await, [4]);
}

#[tokio::test]
async fn a_handle_given_to_the_wrong_provider_is_an_error_that_harms_neither() {
    let stage = Stage::new().await;
    let (_connection, other) = connect(&stage.host, "provider/other").await;
    run(&stage.client, "new-at 1", [&other]).await.unwrap();
    stage.run("new 20").await;
    let refusal = stage.run("absorb").await;
    assert!(
        refusal.contains("Invalid") && refusal.contains("belongs to an instance of `provider/main`"),
        "{refusal}"
    );
    assert_eq!(stage.run("add 0").await, "Ok(1)");
    // The caller had given it away, so it goes to its own destructor.
    assert_eq!(stage.destroyed().await, [20]);
    assert_eq!(stage.host.crash_reports(), []);
}

#[tokio::test]
async fn handles_from_before_a_restart_are_dead_and_safe_to_drop() {
    let stage = Stage::new().await;
    stage.run("new 1").await;
    stage.run("new 2").await;
    stage.host.kill("provider/main").await.unwrap();
    stage.host.advance(Duration::from_secs(1)).await.unwrap();
    assert!(stage.run("add 1").await.contains("DeadObject"));

    // The new instance gives its first resource the very number that a dead one had.
    stage.run("drop").await;
    stage.run("new 30").await;
    assert!(stage.run("absorb").await.contains("DeadObject"));
    stage.run("drop").await;
    let (_connection, provider) = connect(&stage.host, "provider/main").await;
    stage.host.idle().await;
    assert_eq!(provider.call("destroyed", ()).await.unwrap().get(), Ok(vec![30u32]));
}

#[tokio::test]
async fn the_application_holds_calls_and_gives_back_resources() {
    let stage = Stage::new().await;
    let new =
        async |start: u32| stage.provider.call("counter", (start,)).await.unwrap().get::<Resource>().unwrap();
    let (first, second) = (new(1).await, new(2).await);
    assert_eq!(first.call_wave("add(4)").await.unwrap().to_string(), "ok(5)");

    let itself = first.call("absorb", (first.clone(),)).await.unwrap_err();
    assert!(itself.to_string().contains("passes it a second time"), "{itself}");
    assert_eq!(first.call("absorb", (second.clone(),)).await, Ok(Ok::<_, ()>(7u32).into()));
    assert_eq!(second.call("add", (1u32,)).await, Err(Error::DeadObject));

    let borrowed = Value::from_iter([first.clone(), first.clone()]);
    assert_eq!(stage.provider.call("sum", (borrowed, Some(first))).await, Ok(Value::U32(21)));
    drop(second);
    assert_eq!(stage.destroyed().await, [2, 7]);
}

#[tokio::test]
async fn a_reply_with_too_many_resources_is_refused_and_they_are_destroyed() {
    let stage = Stage::new().await;
    let refusal = stage.provider.call("make", (300u32,)).await.unwrap_err();
    assert_eq!(refusal.to_string(), "limit reached: message-handles (at most 256)");
    assert_eq!(stage.destroyed().await.len(), 302);
}

#[tokio::test]
async fn resources_that_others_hold_do_not_use_up_their_owners_handles() {
    let manifest = "package = { name = 'provider', version = '1.0.0' }\n\
                    service.main = { component = 'guest.wasm', exported = true, limits = { handles = 20, message-handles = 4 } }";
    let stage =
        Stage::with(super::host_builder(), &crate::support::repackage("typed-provider", manifest)).await;
    for _ in 0..100 {
        stage.run("new 1").await;
    }
    assert_eq!(stage.run("absorb").await, "Ok(2)");
    assert_eq!(stage.host.crash_reports(), []);
}

#[tokio::test]
async fn a_destructor_runs_before_the_next_call_so_a_loop_piles_nothing_up() {
    let stage = Stage::new().await;
    assert_eq!(stage.run("churn 50").await, "50");
    drop(stage.provider.call("counter", (7u32,)).await.unwrap());
    let destroyed: Vec<u32> = stage.provider.call("destroyed", ()).await.unwrap().get().unwrap();
    assert_eq!(destroyed.len(), 51);
}
