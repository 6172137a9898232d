//! The limits that the manager enforces.

use super::harness::*;

/// `p/a`, `p/b` and `p/c` are started, and have these limits.
fn limited(change: impl FnOnce(&mut Limits)) -> Host {
    let mut limits = Limits::default();
    change(&mut limits);
    let mut host = Host::new();
    host.install(probe().into_iter().map(|spec| ServiceSpec { limits: limits.clone(), ..spec }).collect());
    ["p/a", "p/b", "p/c"].into_iter().for_each(|target| host.start(target));
    host.lines();
    host
}

#[track_caller]
fn assert_limit<T: std::fmt::Debug>(answer: Result<T>, name: &str) {
    assert!(matches!(&answer, Err(Error::Limit(text)) if text.starts_with(name)), "{answer:?}");
}

fn document(number: u32) -> Intent {
    Intent::new("p/a").data(format!("doc:{number}"))
}

#[test]
fn pending_commands_counts_pending_and_kept_ones_for_each_sender_apart() {
    let mut host = limited(|limits| limits.pending_commands = 2);
    let sender = host.client("p/b");
    host.start_as(&sender, command("p/a", "redeliver-intent")).unwrap();
    host.hold("p/a start");
    host.start_as(&sender, "p/a").unwrap();
    assert_limit(host.start_as(&sender, "p/a"), "pending-commands");
    host.start_as(&host.client("p/c"), "p/a").unwrap();
    host.release();
    host.start_as(&sender, "p/a").unwrap();
    host.end();
}

#[test]
fn queued_bytes_bounds_a_senders_commands_over_all_services() {
    let mut host = limited(|limits| limits.queued_bytes = 3000);
    let (sender, large) = (host.client("p/b"), |target| Intent::new(target).extra("load", vec![0; 2000]));
    host.hold("p/a start");
    host.start_as(&sender, large("p/a")).unwrap();
    assert_limit(host.start_as(&sender, large("p/c")), "queued-bytes");
    host.release();
    host.start_as(&sender, large("p/c")).unwrap();
    host.end();
}

#[test]
fn intent_size_bounds_starts_and_binds_and_empty_entries_are_not_free() {
    let mut host = limited(|limits| limits.intent_size = 500);
    assert_limit(host.start_as(&application(), Intent::new("p/d").data("x".repeat(500))), "intent-size");
    let hollow = (0..100).fold(Intent::new("p/d"), |intent, _| intent.category(""));
    assert_limit(host.bind_as(&application(), "c", hollow, AUTO), "intent-size");
    host.expect("");
    host.end();
}

#[test]
fn connections_bounds_what_an_instance_holds() {
    let mut host = limited(|limits| limits.connections = 1);
    host.bind_from("p/b", "c", "p/a", AUTO);
    assert_limit(host.bind_as(&host.client("p/b"), "d", "p/c", AUTO), "connections");
    host.unbind("c");
    host.bind_from("p/b", "d", "p/c", AUTO);
    host.end();
}

#[test]
fn timers_bounds_distinct_tokens_including_those_that_wait_in_the_queue() {
    let mut host = limited(|limits| limits.timers = 1);
    let id = host.instance("p/a");
    let set = |host: &mut Host, token| host.act(|manager| manager.set_timer(id, token, seconds(0)));
    host.hold("p/a start");
    host.start("p/a");
    set(&mut host, 1).unwrap();
    set(&mut host, 1).unwrap();
    assert_limit(set(&mut host, 2), "timers");
    host.release();
    set(&mut host, 2).unwrap();
    host.expect("p/a start id=2, timer 1, timer 2");
    host.end();
}

#[test]
fn b6_bindings_bounds_the_intents_that_one_service_is_bound_with_at_a_time() {
    let mut host = limited(|limits| limits.bindings = 2);
    host.bind_from("p/b", "first", document(1), AUTO);
    host.bind_from("p/b", "second", document(2), AUTO);
    host.bind_from("p/b", "again", document(2), AUTO);
    assert_limit(host.bind_as(&host.client("p/b"), "third", document(3), AUTO), "bindings");
    host.bind_from("p/c", "other", document(1), AUTO);
    host.unbind("first");
    host.bind_from("p/b", "third", document(3), AUTO);
    host.end();
}

#[test]
fn b6_a_client_can_go_through_any_number_of_intents_and_its_oldest_idle_bindings_are_forgotten() {
    let mut host = limited(|limits| limits.bindings = 2);
    for client in [host.client("p/b"), application()] {
        for number in 0..10 {
            host.bind_as(&client, "c", document(number), AUTO).unwrap();
            host.unbind("c");
        }
    }
    assert_eq!(host.manager.records.values().map(|record| record.bindings.len()).sum::<usize>(), 2);
    host.lines();
    host.bind("cached", document(9), AUTO);
    host.expect("cached connected");
    host.bind("forgotten", document(0), AUTO);
    host.expect("p/a bind; forgotten connected");
    host.end();
}

#[test]
fn b6_the_application_is_never_refused_a_binding() {
    let mut host = limited(|limits| limits.bindings = 2);
    (0..5).for_each(|number| host.bind("c", document(number), AUTO));
    assert_eq!(host.status("p/a").connections.len(), 5);
    host.end();
}

#[test]
fn b6_binding_and_unbinding_in_a_loop_cannot_pile_up_callbacks_or_instances() {
    let mut host = limited(|limits| limits.bindings = 2);
    host.hold("p/a bind");
    host.hold("p/d destroy");
    for number in 0..2 {
        host.bind_from("p/b", "c", document(number), AUTO);
        host.unbind("c");
    }
    assert_limit(host.bind_as(&host.client("p/b"), "c", document(2), AUTO), "bindings");
    for _ in 0..10 {
        host.bind_from("p/b", "c", "p/d", AUTO);
        host.unbind("c");
    }
    assert_eq!(host.subjects.values().filter(|subject| *subject == "p/d").count(), 1);
    host.end();
}
