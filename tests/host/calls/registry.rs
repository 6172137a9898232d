//! Well-known objects, and what tenants and isolation keep apart.

use bindery::{BindOptions, Error, Grant};

use crate::{
    puppet::{Puppet, ask, order, puppets, stage, stage_with, status},
    support::{expect, install},
};

const ISOLATED: &str = "[service.alone]\nisolated = true
    [service.tool]\nexported = true\nisolated = true\nexternal = true";

#[tokio::test]
async fn a_name_is_found_by_all_in_the_tenant_and_ends_with_its_instance() {
    let host = stage().await;
    let [a, b] = Puppet::all(&host, ["p/a", "p/b"]).await;
    assert_eq!(b.ask("get thing").await, "not-found");
    a.run("publish x 7; add thing x; drop x").await;
    assert_eq!(b.ask("get thing; call thing (who)").await, "p/b@default");
    assert_eq!(ask(&host.get_service("thing").unwrap(), "say $object").await, "7");
    let other = host.tenant("other").unwrap();
    assert_eq!(Puppet::bind(&other, "p/b").await.ask("get thing").await, "not-found");
    assert!(matches!(other.get_service("thing"), Err(Error::NotFound(_))));
    host.kill("p/a").await.unwrap();
    assert_eq!(b.ask("get thing").await, "not-found");
}

#[tokio::test]
async fn a_name_takes_a_grant_and_only_its_own_package_or_the_application_can_replace_it() {
    let host = stage().await;
    install(&host, &puppets("q", "[requests]\nregistry = ['thing']\n[service.a]")).await;
    let [a, b, stranger] = Puppet::all(&host, ["p/a", "p/b", "q/a"]).await;
    assert_eq!(a.ask("publish x 1; add other x").await, "denied");
    a.run("add thing x; drop x").await;
    assert_eq!(stranger.ask("publish x 2; add thing x").await, "denied");
    b.run("publish x 3; add thing x").await;
    host.idle().await;
    assert_eq!(a.ask("notes").await, "release 1");
    host.kill("p/a").await.unwrap();
    assert_eq!(ask(&host.get_service("thing").unwrap(), "say $object").await, "3");
    host.add_service("thing", &stranger.binder).unwrap();
    assert_eq!(b.ask("add thing x").await, "denied");
}

#[tokio::test]
async fn each_tenant_has_its_own_instances_and_sees_only_its_own() {
    let host = stage().await;
    let [one, two] = ["one", "two"].map(|name| host.tenant(name).unwrap());
    let mut events = two.events();
    let (first, second) = (Puppet::bind(&one, "p/a").await, Puppet::bind(&two, "p/a").await);
    assert_eq!(first.ask("bind b p/b; wait b; call b (note (who); notes)").await, "p/a@one");
    assert_eq!(second.ask("stop p/b").await, "false");
    assert_eq!(first.ask("trap").await, "dead-object");
    assert_eq!(second.ask("who").await, "application@two");
    host.idle().await;
    assert_eq!([&host, &one, &two].map(|view| view.crash_reports().len()), [1, 1, 0]);
    assert_eq!([&host, &one, &two].map(|view| view.status().services.len()), [2, 1, 1]);
    let mut tenants = Vec::from_iter(std::iter::from_fn(|| Some(events.try_next()?.tenant)));
    tenants.dedup();
    assert_eq!(tenants, ["two"]);
    assert!(matches!(host.tenant("../up"), Err(Error::Invalid(_))));
}

#[tokio::test]
async fn a_single_tenant_service_runs_once_with_a_binding_for_each_tenant() {
    let host = stage_with("[service.shared]\nsingle-tenant = true", |_| {}).await;
    let [one, two] = ["one", "two"].map(|name| host.tenant(name).unwrap());
    let (first, second) = (Puppet::bind(&one, "p/shared").await, Puppet::bind(&two, "p/a").await);
    second.run("bind x p/shared; wait x; call x (note (who))").await;
    assert_eq!(first.ask("note (who); notes").await, "p/a@two, application@one");
    assert_ne!(second.ask("id x").await, first.binder.id().to_string());
    assert_eq!(status(&host, "p/shared").connections.len(), 2);
    host.revoke("p", &Grant::SingleTenant).await.unwrap();
    assert_eq!(one.bind("p/shared").unwrap_err().kind(), "denied");
    crate::support::soon(first.binder.died()).await;
}

#[tokio::test]
async fn an_isolated_service_can_only_call_what_it_is_handed_and_stop_itself() {
    let host = stage_with(ISOLATED, |_| {}).await;
    let mut events = host.events();
    let [a, alone] = Puppet::all(&host, ["p/a", "p/alone"]).await;
    host.add_service("a", &a.binder).unwrap();
    for script in ["start p/a", "stop p/a", "bind x p/a", "get a", "publish x 1; add thing x", "foreground"] {
        assert_eq!(alone.ask(script).await, "denied", "{script}");
    }
    alone.give("a", &a.binder).await;
    assert_eq!(alone.ask("call a (who)").await, "p/alone@default");
    host.start(order("p/alone", "stop-self")).await.unwrap();
    expect(&mut events, "p/alone", "answer true").await;
}

#[tokio::test]
async fn an_external_service_runs_once_for_each_client_package() {
    let host = stage_with(ISOLATED, |_| {}).await;
    install(&host, &puppets("q", "[service.a]\n[service.b]")).await;
    let [first, sibling, stranger] = Puppet::all(&host, ["q/a", "q/b", "p/a"]).await;
    for script in ["bind x p/tool", "start p/tool"] {
        assert_eq!(first.ask(script).await, "denied", "{script}");
    }
    assert_eq!(stranger.ask("bind x p/b external").await, "denied");
    for client in [&first, &sibling, &stranger] {
        client.run("bind x p/tool external; wait x; call x (note (who))").await;
    }
    let own = host.bind_with("p/tool", BindOptions::default().external(true)).unwrap();
    assert_eq!(ask(&own.binder().await.unwrap(), "notes").await, "");
    assert_eq!(first.ask("call x (notes)").await, "q/a@default, q/b@default");
    assert_eq!(first.ask("call x (trap)").await, "dead-object");
    assert_eq!(stranger.ask("call x (notes)").await, "p/a@default");
}
