//! Who hears that an object's owner has gone.

use crate::{
    puppet::{Gate, Puppet, WAIT, ask_later, stage, stage_with},
    support::soon,
};

#[tokio::test]
async fn a_link_fires_once_for_a_trap_a_kill_and_an_orderly_end() {
    let host = stage().await;
    let [a, b, c, d] = Puppet::all(&host, ["p/a", "p/b", "p/c", "p/d"]).await;
    for (cookie, owner) in [&b, &c, &d].into_iter().enumerate() {
        a.give("x", &owner.binder).await;
        a.run(&format!("link x {cookie}; link x {cookie}; link x 9; unlink x 9")).await;
    }
    assert_eq!(b.ask("trap").await, "dead-object");
    host.kill("p/c").await.unwrap();
    drop(d.connection);
    soon(d.binder.died()).await;
    host.advance(std::time::Duration::from_secs(10)).await.unwrap();
    assert_eq!(a.ask("notes").await, "binder-died 0, binder-died 1, binder-died 2");
}

#[tokio::test]
async fn a_handle_stays_dead_when_its_service_comes_back() {
    let host = stage().await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    a.give("b", &b.binder).await;
    assert_eq!(a.ask("alive b").await, "true");
    host.kill("p/b").await.unwrap();
    let reborn = Puppet::bind(&host, "p/b").await;
    assert_ne!(reborn.binder, b.binder);
    assert!(!b.binder.is_alive());
    assert_eq!(a.ask("alive b").await, "false");
    for script in ["call b", "send b", "link b 1"] {
        assert_eq!(a.ask(script).await, "dead-object", "{script}");
    }
}

#[tokio::test]
async fn unlinking_takes_back_a_notice_that_is_already_queued() {
    let host = stage().await;
    let gate = Gate::new(&host);
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    a.give("b", &b.binder).await;
    let call = ask_later(&a.binder, &format!("link b 1; link b 2; {WAIT}; unlink b 1"));
    gate.arrival().await;
    host.kill("p/b").await.unwrap();
    gate.let_through(1);
    assert_eq!(call.await.unwrap(), "ok");
    host.idle().await;
    assert_eq!(a.ask("notes").await, "binder-died 2");
}

#[tokio::test]
async fn notices_that_were_taken_back_count_as_handles_while_they_wait() {
    let host = stage_with("[service.small]\nlimits = { handles = 100 }", |_| {}).await;
    let small = Puppet::bind(&host, "p/small").await;
    let round =
        "bind b p/b; wait b; repeat 60 (link b #); try (call b (trap)); unbind b; repeat 60 (unlink b #)";
    assert_eq!(small.ask(&format!("{round}; {round}")).await, "limit handles");
    host.idle().await;
    small.run("repeat 60 (unlink b #)").await;
    assert_eq!(small.ask(round).await, "ok");
}
