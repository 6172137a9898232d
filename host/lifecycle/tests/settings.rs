//! Each number that the manager reads from `Settings` takes effect.
//!
//! The other files already depend on `background_slots`, `max_attempts`, `instance_limit` and `memory_budget`.

use super::harness::*;

#[test]
fn the_three_restart_settings_shape_the_backoff() {
    let mut host = Host::with(|settings| {
        (settings.restart_delay, settings.restart_factor, settings.max_restart_delay) =
            (seconds(2), 3, seconds(10));
    });
    host.start("p/a");
    for delay in [2, 6, 10].map(seconds) {
        host.kill("p/a");
        assert_eq!(host.status("p/a").restart_in, Some(delay));
        host.advance(delay);
    }
    host.end();
}

#[test]
fn healthy_after_sets_the_life_that_clears_the_count() {
    let mut host = Host::with(|settings| settings.healthy_after = seconds(5));
    host.start("p/a");
    host.die("p/a", Cause::Trap);
    host.advance(seconds(1 + 6));
    host.die("p/a", Cause::Trap);
    assert_eq!(host.status("p/a").crashes, 1);
    host.end();
}

#[test]
fn max_crashes_applies_unless_the_manifest_has_its_own() {
    let mut host = Host::with(|settings| settings.max_crashes = 2);
    host.install(vec![ServiceSpec { max_crashes: Some(1), ..spec("q/a") }]);
    host.start(command("p/a", "trap"));
    host.start(command("q/a", "trap"));
    host.advance(seconds(1));
    let last = "died cause=trap, dropped id=1 gave-up, gave-up";
    host.expect(&format!(
        "q/a create, start id=1, {last}; p/a create, start id=1, died cause=trap, restart-in 1s, create, start id=1 retry, {last}"
    ));
    host.end();
}

#[test]
fn give_up_for_sets_how_long_other_services_are_refused() {
    let mut host = Host::with(|settings| (settings.max_crashes, settings.give_up_for) = (1, seconds(3)));
    host.start("p/b");
    host.start(command("p/a", "trap"));
    host.advance(seconds(2));
    assert!(host.start_as(&host.client("p/b"), "p/a").is_err());
    host.advance(seconds(1));
    assert!(host.start_as(&host.client("p/b"), "p/a").is_ok());
    host.end();
}

#[test]
fn max_redeliveries_sets_when_a_kept_command_is_dropped() {
    let mut host = Host::with(|settings| settings.max_redeliveries = 1);
    host.start(command("p/a", "redeliver-intent"));
    host.kill("p/a");
    host.expect("p/a create, start id=1, died cause=killed, dropped id=1 too-many-redeliveries");
    host.end();
}

#[test]
fn the_four_timeouts_set_the_deadlines() {
    let mut host = Host::with(|settings| {
        (settings.foreground_timeout, settings.background_timeout) = (seconds(1), seconds(2));
        (settings.call_timeout, settings.teardown_timeout) = (seconds(3), seconds(4));
    });
    host.start("p/a");
    host.bind_from("p/a", "c", "p/b", AUTO);
    host.stop("p/a");
    let deadlines =
        ["p/a create", "p/b create", "p/a hears connected", "p/a destroy"].map(|line| host.turn(line).0);
    assert_eq!(deadlines, [1, 2, 3, 4].map(seconds));
    host.end();
}

#[test]
fn slot_time_sets_how_long_a_slot_is_held() {
    let mut host = Host::with(|settings| (settings.background_slots, settings.slot_time) = (1, seconds(2)));
    host.start_as(&background(), "p/a").unwrap();
    host.start_as(&background(), "p/b").unwrap();
    host.advance(seconds(2));
    host.expect("p/a create, start id=1; p/b delayed, create, start id=1");
    host.end();
}

#[test]
fn active_for_sets_how_long_a_start_lends_importance() {
    let mut host = Host::with(|settings| settings.active_for = seconds(2));
    host.start("p/a");
    host.advance(seconds(2));
    assert_eq!(host.importance("p/a"), Importance::Background);
    host.end();
}

#[test]
fn trim_percent_sets_what_counts_as_near_a_limit() {
    let mut host = Host::with(|settings| (settings.instance_limit, settings.trim_percent) = (10, 20));
    host.start("p/a");
    host.start("p/b");
    host.expect("p/a create, start id=1, trim-memory; p/b create, start id=1, trim-memory");
    host.end();
}
