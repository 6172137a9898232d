//! `send`: its order, and each sender's share of the queue.

use bindery::{Error, Parcel};
use futures_util::FutureExt;

use crate::{
    puppet::{Gate, Puppet, ask_later, puppets, stage, stage_with},
    support::{expect, install, soon, until},
};

const NARROW: &str = "[service.narrow]\nlimits = { queued-bytes = '64KiB' }";

fn numbers(count: u32) -> String {
    (0..count).map(|number| number.to_string()).collect::<Vec<_>>().join(", ")
}

#[tokio::test(flavor = "multi_thread")]
async fn one_way_calls_keep_their_order_and_a_later_call_does_not_overtake_them() {
    let host = stage().await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    a.give("b", &b.binder).await;
    for _ in 0..5 {
        assert_eq!(a.ask("repeat 200 (send b (note (say #))); call b (notes)").await, numbers(200));
        (0..200).for_each(|number| b.binder.send(0, format!("note (say {number})")).unwrap());
        assert_eq!(b.ask("notes").await, numbers(200));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_application_gets_one_way_calls_in_order_even_if_its_handler_waits() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    let (tell, mut heard) = tokio::sync::mpsc::unbounded_channel();
    let object = host.publish(move |_, _, request| {
        let tell = tell.clone();
        async move {
            tokio::task::yield_now().await;
            tell.send(request.text().into_owned()).unwrap();
            Ok(Parcel::default())
        }
    });
    a.give("app", &object).await;
    a.run("repeat 200 (send app (#))").await;
    host.idle().await;
    assert_eq!(std::iter::from_fn(|| heard.try_recv().ok()).collect::<Vec<_>>().join(", "), numbers(200));
}

#[tokio::test]
async fn a_callee_calls_its_waiting_caller_back_with_send() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    let script =
        "bind b p/b; wait b; publish x 7; put x; drop x; call b (take x; send x (note (who)); drop x)";
    a.run(script).await;
    host.idle().await;
    assert_eq!(
        a.ask("notes").await.replace("connected p/b, ", "").replace(", connected p/b", ""),
        "p/b@default, release 7"
    );
}

#[tokio::test]
async fn what_was_sent_arrives_though_its_sender_dies_and_its_receiver_is_unbound() {
    let host = stage().await;
    let mut events = host.events();
    let a = Puppet::bind(&host, "p/a").await;
    let script = "bind b p/b; wait b; call b (on destroy (notes)); repeat 20 (send b (note (say #))); trap";
    assert_eq!(a.ask(script).await, "dead-object");
    expect(&mut events, "p/b", &format!("answer {}", numbers(20))).await;
}

#[tokio::test]
async fn a_sender_that_fills_its_share_leaves_the_others_theirs() {
    let host = stage_with(NARROW, |_| {}).await;
    let gate = Gate::new(&host);
    let [a, b, narrow] = Puppet::all(&host, ["p/a", "p/b", "p/narrow"]).await;
    a.give("x", &narrow.binder).await;
    b.give("x", &narrow.binder).await;
    gate.hold(&narrow).await;
    assert_eq!(a.ask("repeat 100000 (send x)").await, "limit queued-bytes");
    b.run("repeat 5 (pad 10000; send x (note (say #)))").await;
    narrow.binder.send(0, "note (say 5)").unwrap();
    let refused = (0..100_000).find_map(|_| narrow.binder.send(0, "").err());
    assert!(matches!(&refused, Some(Error::Limit(text)) if text.starts_with("queued-bytes")), "{refused:?}");
    gate.let_through(1);
    assert_eq!(narrow.ask("notes").await, numbers(6));
    a.run("repeat 5 (pad 10000; send x)").await;
}

#[tokio::test]
async fn each_copy_of_an_external_service_has_a_share_of_its_own() {
    let external = "[service.tool]\nexported = true\nisolated = true\nexternal = true";
    let host = stage_with(&format!("{NARROW}\n{external}"), |_| {}).await;
    install(&host, &puppets("q", "[service.a]")).await;
    let gate = Gate::new(&host);
    let [first, second, narrow] = Puppet::all(&host, ["p/a", "q/a", "p/narrow"]).await;
    for client in [&first, &second] {
        client.give("x", &narrow.binder).await;
        client.run("bind tool p/tool external; wait tool; put x; call tool (take x)").await;
    }
    gate.hold(&narrow).await;
    assert_eq!(first.ask("call tool (repeat 100000 (send x))").await, "limit queued-bytes");
    assert_eq!(second.ask("call tool (repeat 5 (send x))").await, "ok");
}

#[tokio::test]
async fn calls_that_were_given_up_behind_one_way_calls_leave_nothing_in_the_queue() {
    let host = stage_with(NARROW, |_| {}).await;
    let gate = Gate::new(&host);
    let narrow = Puppet::bind(&host, "p/narrow").await;
    gate.hold(&narrow).await;
    narrow.binder.send(0, "note (say 0)").unwrap();
    for _ in 0..1000 {
        assert!(narrow.binder.transact(0, "trap").now_or_never().is_none());
        tokio::task::yield_now().await;
    }
    narrow.binder.send(0, "note (say 1)").unwrap();
    gate.let_through(1);
    assert_eq!(narrow.ask("notes").await, numbers(2));
}

#[tokio::test]
async fn an_endless_stream_of_one_way_calls_leaves_callers_commands_and_timers_their_turns() {
    let host = stage().await;
    let mut events = host.events();
    let a = Puppet::bind(&host, "p/a").await;
    a.run("publish me 1; on release (send me (publish x 1; drop x)); publish x 1; drop x").await;
    let call = ask_later(&a.binder, "timer 5 0; on timer (note (say fired))");
    host.start("p/a").await.unwrap();
    expect(&mut events, "p/a", "start id=1").await;
    assert_eq!(call.await.unwrap(), "ok");
    soon(async { while !a.ask("notes").await.contains("fired") {} }).await;
    host.stop("p/a").await.unwrap();
    drop(a.connection);
    until(|| !a.binder.is_alive()).await;
}
