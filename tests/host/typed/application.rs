//! The application as a caller and as a provider.

use bindery::{Error, Grant, Offer, Value, wasmtime::component::bindgen};

use super::{Stage, run, wave};
use crate::support::{builder, connect, host_with, package};

bindgen!({ path: "examples/pipeline/wit", world: "standalone-plugin", exports: { default: async } });

#[tokio::test]
async fn a_plain_component_is_a_bound_service_for_generated_bindings() {
    let host = host_with(&["tidy", "hello"]).await;
    let (_connection, tidy) = connect(&host, "tidy/main").await;
    let plugin = tidy.bindings(|store, instance| StandalonePlugin::new(store, instance)).await.unwrap();
    let process = || plugin.call(|it, store| Box::pin(it.acme_pipeline_stage().call_process(store, "a  b")));
    assert_eq!(process().await.unwrap().unwrap().trim(), "a b");
    assert_eq!(tidy.transact(0, "").await.unwrap_err().kind(), "invalid");
    host.kill("tidy/main").await.unwrap();
    assert_eq!(process().await, Err(Error::DeadObject));

    let (_connection, hello) = connect(&host, "hello/main").await;
    let misfit = hello.bindings(|store, instance| StandalonePlugin::new(store, instance)).await.unwrap_err();
    assert!(misfit.to_string().contains("`hello/main` does not fit these bindings"), "{misfit}");
    assert!(hello.is_alive());
}

mod music {
    super::bindgen!({
        path: ["wit/service.wit", "examples/player/wit"],
        world: "acme:music/provider",
        exports: { default: async },
        with: { "bindery:service/binders.binder": ::bindery::Binder },
    });
}

#[tokio::test]
async fn generated_bindings_pass_binders_and_hold_resources() {
    let host = host_with(&["player"]).await;
    let (_connection, service) = connect(&host, "player/main").await;
    let bindings = service.bindings(|store, instance| music::Provider::new(store, instance)).await.unwrap();
    let listener = host.publish(|_, _, parcel| async { Ok(parcel) });
    let position = bindings.call(move |provider, mut store| {
        Box::pin(async move {
            let (service, listener) = (store.data_mut().lend(&service), store.data_mut().give(&listener));
            let api = provider.acme_music_api();
            let player = api.player().call_constructor(&mut store, service).await?;
            let playback = api.player().call_play(&mut store, player, "symphony", 700, listener).await??;
            let position = api.playback().call_position_ms(&mut store, playback).await??;
            playback.resource_drop_async(&mut store).await?;
            player.resource_drop_async(&mut store).await.map(|()| position)
        })
    });
    assert_eq!(position.await, Ok(700));
}

#[tokio::test]
async fn a_function_goes_by_its_short_or_its_full_name() {
    let stage = Stage::new().await;
    for name in ["add", "values.add", "test:typed/values.add", "test:typed/values@1.0.0.add"] {
        assert_eq!(stage.provider.call(name, (1u32, 2u32)).await, Ok(Value::U32(3)), "{name}");
    }
    assert_eq!(wave(&stage.provider, "counter.at(4)").await, "<counter>");
    stage.host.idle().await;
    assert_eq!(wave(&stage.provider, " destroyed( ) ").await, "[4]");
}

#[tokio::test]
async fn a_faulty_call_names_its_fault_and_never_reaches_the_guest() {
    let stage = Stage::new().await;
    for (call, fault) in [
        ("add", "`add` is not a call"),
        ("ad(1, 2)", "exports no function `ad`; the nearest is `add`"),
        ("other.add(1, 2)", "exports no function `other.add`"),
        ("add(1)", "the argument `b` is missing"),
        ("add(1, 2, 3)", "expected 2 arguments, found 3"),
        ("add(1, -2)", "expected `u32` for `b`, found `-2`"),
        ("add(1, 2", "is not WAVE"),
        ("add(1, \"\u{1b}[2J\")", "\\u{1b}[2J"),
        ("flat(1, nothing, none, ok(1), 'a', {z}, true, red)", "found `{z}`"),
        (&format!("add({})", "[".repeat(100_000)), "is not WAVE"),
        ("consume({first: 1, rest: []})", "for `bundle`"),
    ] {
        let answer = wave(&stage.provider, call).await;
        assert!(answer.contains(fault), "{answer}");
    }
    let wrong = stage.provider.call("add", (1u32, "two")).await.unwrap_err();
    assert_eq!(
        wrong.to_string(),
        "invalid: in the call to `test:typed/values.add`: expected `u32`, found `\"two\"`"
    );
    assert!(
        stage.provider.call("negate", 1i8).await.unwrap_err().to_string().contains("a tuple of 1 arguments")
    );
    assert!(stage.provider.is_alive());
}

#[tokio::test]
async fn bytes_stay_bytes_and_other_lists_cannot_swell_without_bound() {
    let stage = Stage::new().await;
    let blob = stage.provider.call("blob", (8u32 << 20,)).await.unwrap();
    assert_eq!(blob.get::<Result<Vec<u8>, Value>>().unwrap().unwrap().len(), 8 << 20);
    let swollen = stage.provider.call("switches", (8u32 << 20,)).await.unwrap_err();
    assert_eq!(swollen.to_string(), "limit reached: host-call-bytes (at most 32 MiB)");
    assert!(stage.provider.is_alive());
}

#[tokio::test]
async fn an_offered_function_knows_its_caller_and_can_fail() {
    let stage = Stage::new().await;
    let (_connection, client) = connect(&stage.host.tenant("acme").unwrap(), "client/main").await;
    assert_eq!(run(&client, "ask why", []).await.unwrap(), "Ok(\"client/main in acme asks why\")");
    assert!(stage.run("ask fail").await.contains("Failed(\"no comment\")"));
    assert!(stage.run("ask nonsense").await.contains("expected `result<string, error>`, found `1`"));
}

#[tokio::test]
async fn an_offer_is_behind_its_permission() {
    let stage = Stage::new().await;
    assert_eq!(stage.run("tell news").await, "done");
    stage.host.revoke("client", &Grant::Permission("app.talk".into())).await.unwrap();
    assert!(stage.run("ask why").await.contains("needs the grant `permission:app.talk`"));
    assert_eq!(run(&stage.client, "tell news", []).await, Err(Error::DeadObject));
    assert!(stage.last_crash().contains("`test:typed/application.tell` failed: denied"));
}

#[tokio::test]
async fn a_panic_in_an_offer_ends_only_the_calling_guest() {
    let stage = Stage::new().await;
    let (_connection, third) = connect(&stage.host, "client/third").await;
    assert_eq!(run(&stage.client, "ask panic", []).await, Err(Error::DeadObject));
    assert_eq!(stage.last_crash(), "client/main: a host function panicked: the application has a bug");
    assert!(run(&third, "ask again", []).await.unwrap().starts_with("Ok"));
}

#[tokio::test]
async fn a_function_that_an_offer_lacks_is_blamed_on_the_application() {
    let offer = Offer::new("test:typed/application").function("tell", |_, _: Value| async { Ok(()) });
    let stage = Stage::with(builder().offer(offer), &package("typed-provider")).await;
    let answer = stage.run("ask why").await;
    assert!(answer.contains("the application does not offer `test:typed/application.ask`"), "{answer}");
}

#[tokio::test]
async fn a_vector_is_a_list_and_one_of_bytes_stays_whole() {
    assert_eq!(Value::from(vec![1u8, 2]), Value::Bytes(vec![1, 2]));
    assert_eq!(Value::from(vec![vec!["a"], vec![]]).to_string(), r#"[["a"], []]"#);
    let stage = Stage::new().await;
    let counter = stage.provider.call("counter", (4u32,)).await.unwrap();
    let sum = stage.provider.call("sum", (vec![counter.clone(), counter], None::<Value>)).await;
    assert_eq!(sum, Ok(Value::U32(8)));
}
