//! Objects in parcels, who may be calling them, and when they are released.

use std::{sync::Arc, time::Duration};

use bindery::{Error, Parcel};

use crate::{
    puppet::{Gate, Puppet, ask, deaths, stage, stage_with},
    support::soon,
};

#[tokio::test]
async fn a_call_carries_its_object_its_code_and_its_bytes() {
    let host = stage().await;
    let object = Puppet::bind(&host, "p/a").await;
    let reply = object.publish(u64::MAX).await.transact(u32::MAX, "say $object $code é").await.unwrap();
    assert_eq!(reply.text(), format!("{} {} é", u64::MAX, u32::MAX));
    assert_eq!(object.binder.transact(0, "pad 1000000; say").await.unwrap().data, vec![b' '; 1_000_000]);
}

#[tokio::test]
async fn a_failure_of_the_callee_reaches_the_caller_and_kills_nobody() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.binder.transact(0, "fail no luck").await, Err(Error::Failed("no luck".into())));
    assert_eq!(a.ask("bind b p/b; wait b; call b (fail not today)").await, "failed not today");
    assert_eq!(a.ask("call b (say fine)").await, "fine");
}

#[tokio::test]
async fn a_binder_goes_out_in_a_request_comes_back_in_a_reply_and_is_known_at_home() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("bind b p/b; wait b; publish mine 7; put mine; call b (take theirs; put theirs); take back").await;
    assert_eq!(a.ask("local back").await, "Some(7)");
    assert_eq!(a.ask("call b (local theirs)").await, "None");
    let id = a.ask("id mine").await;
    assert_eq!([a.ask("id back").await, a.ask("call b (id theirs)").await], [id.clone(), id.clone()]);
    assert_ne!(a.ask("publish again 7; id again").await, id);
}

#[tokio::test]
async fn a_binder_passed_on_to_a_third_service_outlives_the_one_in_between() {
    let host = stage().await;
    let [a, b, c] = Puppet::all(&host, ["p/a", "p/b", "p/c"]).await;
    b.give("c", &c.binder).await;
    a.give("b", &b.binder).await;
    a.run("publish x 7; put x; drop x; call b (take x; put x; call c (take x))").await;
    host.kill("p/b").await.unwrap();
    assert_eq!(c.ask("call x (say $code; who)").await, "p/c@default");
    assert_eq!(a.ask("notes").await, "");
}

#[tokio::test]
async fn an_object_is_released_once_when_the_last_of_all_holders_lets_go() {
    let host = stage().await;
    let [a, b, c] = Puppet::all(&host, ["p/a", "p/b", "p/c"]).await;
    let object = a.publish(7).await;
    for holder in [&a, &b, &c] {
        holder.give("x", &object).await;
    }
    drop(object);
    a.run("drop x").await;
    host.kill("p/b").await.unwrap();
    host.idle().await;
    assert_eq!(a.ask("notes").await, "");
    drop(c);
    host.idle().await;
    assert_eq!(a.ask("notes").await, "release 7");
}

#[tokio::test]
async fn a_number_published_twice_is_released_twice() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("publish x 7; publish y 7; drop x; drop y").await;
    host.idle().await;
    assert_eq!(a.ask("notes").await, "release 7, release 7");
}

#[tokio::test]
async fn binders_in_a_parcel_that_never_arrives_are_released() {
    let host = stage_with("[service.small]\nlimits = { message-size = 1000 }", |_| {}).await;
    let gate = Gate::new(&host);
    let [a, b, small] = Puppet::all(&host, ["p/a", "p/b", "p/small"]).await;
    a.give("b", &b.binder).await;
    a.give("small", &small.binder).await;
    let with = |object, call: &str| format!("publish x {object}; put x; drop x; {call}");
    assert_eq!(a.ask(&with(1, "pad 2000; call small")).await, "limit message-size");
    assert_eq!(a.ask(&with(2, "call b (trap)")).await, "dead-object");
    assert_eq!(a.ask(&with(3, "call b")).await, "dead-object");
    assert_eq!(a.ask(&with(4, "send b")).await, "dead-object");
    assert_eq!(a.ask(&with(5, "fail unsent")).await, "failed");
    gate.hold(&small).await;
    a.run(&with(6, "send small")).await;
    host.kill("p/small").await.unwrap();
    gate.let_through(1);
    host.idle().await;
    assert_eq!(a.ask("notes").await, "release 1, release 2, release 3, release 4, release 5, release 6");
}

#[tokio::test]
async fn a_client_that_drops_much_at_once_does_not_run_its_provider_out_of_time() {
    let host = stage_with("", |settings| settings.call_timeout = Duration::from_secs(2)).await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    b.give("a", &a.binder).await;
    b.run("repeat 30 (call a (publish x #; put x; drop x); take x#)").await;
    a.run("on release (sleep 100)").await;
    host.kill("p/b").await.unwrap();
    soon(host.idle()).await;
    assert_eq!(a.ask("notes").await.matches("release").count(), 30);
}

#[tokio::test]
async fn a_guest_cannot_breed_releases_without_end() {
    let host = stage_with("[service.small]\nlimits = { handles = 100 }", |_| {}).await;
    let small = Puppet::bind(&host, "p/small").await;
    small.run("on release (repeat 10 (publish x 1)); publish x 1; drop x").await;
    soon(small.binder.died()).await;
    assert!(host.crash_reports()[0].message.contains("handles"), "{:?}", host.crash_reports());
}

#[tokio::test]
async fn calling_identity_names_whoever_asked() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.ask("who").await, "application@default");
    a.run("bind b p/b (note (who)); wait b; start p/b (note (who))").await;
    host.idle().await;
    a.run("send b (note (who))").await;
    assert_eq!(a.ask("call b (notes)").await, "p/a@default, p/a@default, p/a@default");
    assert_eq!(a.ask("call b (bind c p/c; wait c; call c (who))").await, "p/b@default");
    assert_eq!(a.ask("call b; who").await, "application@default");
    a.run("notes; on timer (note (who)); timer 1 0").await;
    host.idle().await;
    assert_eq!(a.ask("notes").await, "timer 1, p/a@default");
}

#[tokio::test]
async fn the_applications_object_is_called_with_binders_and_dropped_with_its_last_handle() {
    let host = stage().await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    let captured = Arc::new(());
    let (own, other) = (captured.clone(), b.binder.clone());
    let object = host.publish(move |caller, _, request| {
        let (_own, other) = (own.clone(), other.clone());
        async move {
            let answer = ask(&request.binders[0], "who").await;
            Ok(Parcel::from(format!("{caller} {} {answer}", request.text())).with_binder(other))
        }
    });
    a.give("app", &object).await;
    a.give("b", &b.binder).await;
    drop(object);
    assert_eq!(a.ask("put b; call app (hello)").await, "p/a hello application@default");
    assert_eq!(a.ask("put b; call app; take x; id x").await, b.binder.id().to_string());
    assert_eq!(Arc::strong_count(&captured), 2);
    a.run("drop app").await;
    host.idle().await;
    assert_eq!(Arc::strong_count(&captured), 1);
}

#[tokio::test]
async fn a_panic_in_the_applications_handler_fails_that_call_alone() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    let object = host.publish(async |_, _, request| match &*request.text() {
        "panic" => panic!("as asked"),
        _ => Ok(request),
    });
    a.give("app", &object).await;
    assert_eq!(a.ask("call app (panic)").await, "other a host function panicked: as asked");
    assert_eq!(a.ask("send app (panic); call app (fine)").await, "fine");
    assert!(deaths(&host).is_empty());
}

#[tokio::test]
async fn any_error_of_the_applications_handler_is_a_failure_to_its_caller() {
    let host = stage().await;
    let object = host.publish(async |_, code, _| match code {
        0 => Err(Error::Failed("no paper".into())),
        _ => Err(Error::TimedOut),
    });
    assert_eq!(object.transact(0, "").await, Err(Error::Failed("no paper".into())));
    assert_eq!(object.transact(1, "").await, Err(Error::Failed("timed out".into())));
}
