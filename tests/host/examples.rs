//! The example guests do what their docs say.

use std::time::Duration;

use bindery::{Intent, Offer, Resource, Value};

use crate::support::{builder, connect, expect, host_with, install, package};

#[tokio::test]
async fn hello_greets() {
    let host = host_with(&["hello"]).await;
    let (_connection, hello) = connect(&host, "hello/main").await;
    assert_eq!(hello.transact(0, "world").await.unwrap().text(), "Hello, world!");
}

#[tokio::test]
async fn the_worker_finishes_its_job_and_stops_itself() {
    let host = host_with(&["worker"]).await;
    let mut events = host.events();
    host.start(Intent::new("worker/main").extra("below", 1000)).await.unwrap();
    expect(&mut events, "worker/main", "168 primes below 1000").await;
    expect(&mut events, "worker/main", "destroy").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_listener_hears_a_track_to_its_end_through_the_death_of_the_player() {
    let host = host_with(&["player", "listener"]).await;
    let mut events = host.events();
    host.start(Intent::new("listener/main").extra("track", "nocturne")).await.unwrap();
    expect(&mut events, "listener/main", " ms").await;
    host.kill("player/main").await.unwrap();
    expect(&mut events, "listener/main", "nocturne: finished").await;
    expect(&mut events, "player/main", "destroy").await;
}

#[tokio::test]
async fn redact_hides_addresses_and_tells_the_application() {
    let (tell, mut notes) = tokio::sync::mpsc::unbounded_channel();
    let offer = Offer::new("acme:pipeline/host").function("note", move |caller, (note,): (String,)| {
        tell.send(format!("{caller}: {note}")).unwrap();
        async { Ok(()) }
    });
    let host = builder().offer(offer).build().await.unwrap();
    install(&host, &package("redact")).await;
    let (_connection, stage) = connect(&host, "redact/main").await;
    let redacted = stage.call_wave(r#"process("write to a@example.com")"#).await.unwrap();
    assert_eq!(redacted.to_string(), r#"ok("write to [address 1]")"#);
    assert_eq!(notes.try_recv().unwrap(), "redact/main: hid 1 address");
}

#[tokio::test]
async fn a_paused_track_stays_where_it_is() {
    let host = builder().manual_clock().build().await.unwrap();
    install(&host, &package("player")).await;
    let (_connection, service) = connect(&host, "player/main").await;
    let player: Resource = service.call("player", ()).await.unwrap().get().unwrap();
    let playing = player.call("play", ("nocturne", 0u32, service.clone())).await.unwrap();
    let playback = playing.get::<Result<Resource, Value>>().unwrap().unwrap();
    for (paused, has_moved) in [(true, false), (false, true)] {
        playback.call("set-paused", (paused,)).await.unwrap();
        host.advance(Duration::from_secs(1)).await.unwrap();
        let position = playback.call("position-ms", ()).await.unwrap().to_string();
        assert_eq!(position != "ok(0)", has_moved, "{position}");
    }
}
