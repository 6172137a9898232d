//! Section G.

use super::harness::*;

fn start(host: &mut Host, target: &str) {
    host.start_as(&background(), target).unwrap();
}

/// `p/a` holds the only slot, and `p/b` and then `p/c` are delayed.
fn crowded() -> Host {
    let mut host = Host::with(|settings| settings.background_slots = 1);
    ["p/a", "p/b", "p/c"].iter().for_each(|target| start(&mut host, target));
    host.expect("p/a create, start id=1; p/b delayed; p/c delayed");
    host
}

#[test]
fn g1_the_ninth_background_start_is_delayed_and_its_commands_accumulate() {
    let mut host = Host::new();
    let names: Vec<_> = (1..=9).map(|number| format!("q/s{number}")).collect();
    host.install(names.iter().map(|name| spec(name)).collect());
    names[..8].iter().for_each(|name| start(&mut host, name));
    assert_eq!(host.subjects.len(), 8);
    host.lines();
    ["q/s9", "q/s9", "q/s1"].iter().for_each(|name| start(&mut host, name));
    host.expect("q/s9 delayed; q/s1 start id=2");
    assert_eq!((host.status("q/s9").started, host.status("q/s9").pending_commands), (true, vec![1, 2]));
    host.end();
}

#[test]
fn g1_a_start_that_ends_a_restart_wait_needs_a_slot_unless_it_has_one_or_an_auto_connection() {
    let mut host = crowded();
    host.start("p/d");
    host.bind("c", "p/e", AUTO);
    ["p/a", "p/d", "p/e"].iter().for_each(|target| assert!(host.kill(target)));
    host.lines();
    ["p/a", "p/d", "p/e"].iter().for_each(|target| start(&mut host, target));
    host.expect("p/a create, start id=2; p/d delayed; p/e create, bind, start id=1; c connected");
    host.end();
}

#[test]
fn g1_a_service_is_a_foreground_caller_while_it_is_visible() {
    let mut host = crowded();
    host.start_as(&host.client("p/a"), "p/d").unwrap();
    host.expect("p/d delayed");
    host.bind("c", "p/a", PASSIVE);
    host.lines();
    host.start_as(&host.client("p/a"), "p/e").unwrap();
    host.expect("p/e create, start id=1");
    host.end();
}

#[test]
fn g2_a_slot_is_freed_after_fifteen_seconds_and_goes_to_the_oldest() {
    let mut host = crowded();
    host.advance(seconds(14));
    host.expect("");
    host.advance(seconds(1));
    host.expect("p/b create, start id=1");
    host.advance(seconds(15));
    host.expect("p/c create, start id=1");
    host.end();
}

#[test]
fn g2_bring_down_an_auto_bind_a_foreground_start_and_start_foreground_each_free_the_slot() {
    let ways: [fn(&mut Host); 4] = [
        |host| assert!(host.stop("p/a")),
        |host| host.bind("c", "p/a", AUTO),
        |host| host.start("p/a"),
        |host| host.start_foreground("p/a").unwrap(),
    ];
    for free in ways {
        let mut host = crowded();
        free(&mut host);
        assert_eq!(
            [host.status("p/b").state, host.status("p/c").state],
            [ServiceState::Running, ServiceState::Delayed]
        );
        host.end();
    }
}

#[test]
fn g3_a_foreground_start_or_an_auto_bind_releases_a_delayed_record_and_a_passive_bind_does_not() {
    let mut host = crowded();
    host.bind("passive", "p/b", PASSIVE);
    host.expect("");
    host.start("p/b");
    host.bind("auto", "p/c", AUTO);
    host.expect("p/b create, bind, start id=1, start id=2; p/c create, bind, start id=1; passive connected; auto connected");
    host.end();
}

#[test]
fn g4_the_stop_of_a_delayed_record_follows_its_commands_and_occupies_no_slot() {
    let mut host = crowded();
    host.bind("c", "p/b", PASSIVE);
    assert!(host.stop("p/b"));
    host.expect("");
    host.hold("p/b start");
    host.advance(seconds(15));
    host.expect("p/b create, bind, start id=1; c connected; p/c create, start id=1");
    host.release();
    host.expect("p/b unbind, destroy; c disconnected, binding-died");
    host.end();
}

#[test]
fn g4_a_new_start_cancels_the_deferred_stop() {
    let mut host = crowded();
    host.stop("p/b");
    start(&mut host, "p/b");
    host.advance(seconds(15));
    host.expect("p/b create, start id=1, start id=2");
    host.end();
}
