//! Section D.

use std::time::Duration;

use super::harness::*;

#[test]
fn d1_a_death_disconnects_and_every_binding_starts_afresh() {
    let mut host = Host::new();
    host.bind("c", "p/a", AUTO);
    host.bind("d", Intent::new("p/a").action("rebind"), AUTO);
    host.unbind("d");
    host.lines();
    host.die("p/a", Cause::Trap);
    host.expect("p/a died cause=trap, restart-in 1s; c disconnected");
    host.bind("d", Intent::new("p/a").action("rebind"), AUTO);
    host.expect("p/a create, bind, bind action=rebind; c connected; d connected");
    host.end();
}

#[test]
fn d2_a_command_that_began_three_times_is_dropped_and_the_one_behind_it_runs() {
    let mut host = Host::new();
    host.hold("p/a create");
    host.start(command("p/a", "trap"));
    host.start("p/a");
    host.release();
    host.advance(seconds(1));
    host.lines();
    host.advance(seconds(4 + 16));
    host.expect("p/a create, start id=1 retry, died cause=trap, dropped id=1 too-many-attempts, restart-in 16s, create, start id=2");
    host.end();
}

#[test]
fn d2_a_command_that_asked_for_redelivery_six_times_is_dropped() {
    let mut host = Host::new();
    host.start(command("p/a", "redeliver-intent"));
    host.lines();
    for _ in 0..5 {
        host.kill("p/a");
        host.advance(seconds(100));
        host.expect("p/a died cause=killed, restart-in 1s, create, start id=1 redelivery");
    }
    host.kill("p/a");
    host.expect("p/a died cause=killed, dropped id=1 too-many-redeliveries");
    host.end();
}

#[test]
fn d3_the_host_gives_up_at_the_fifth_crash_and_refuses_other_services_for_a_minute() {
    let mut host = Host::new();
    host.start("p/b");
    host.trap("p/a create");
    host.bind("c", "p/a", AUTO);
    host.start("p/a");
    host.advance(seconds(1 + 4));
    host.lines();
    host.advance(seconds(16));
    host.expect("p/a create, died cause=trap, dropped id=1 gave-up, gave-up; c binding-died");
    host.mend();

    let other = host.client("p/b");
    host.advance(seconds(59));
    assert_eq!(host.start_as(&other, "p/a").unwrap_err().kind(), "limit");
    assert_eq!(host.bind_as(&other, "d", "p/a", AUTO).unwrap_err().kind(), "limit");
    host.start("p/a");
    host.advance(seconds(1));
    host.start_as(&other, "p/a").unwrap();
    host.expect("p/a create, start id=1, start id=2");
    host.end();
}

#[test]
fn d3_a_life_of_over_a_minute_clears_the_count_but_its_last_call_is_no_part_of_it() {
    for (lived, in_call, crashes, delay) in [(61, 0, 1, 1), (60, 0, 2, 4), (200, 190, 2, 4)] {
        let mut host = Host::new();
        host.start("p/a");
        host.die("p/a", Cause::Trap);
        host.advance(seconds(1 + lived));
        let id = host.instance("p/a");
        host.act(|manager| manager.died(id, Cause::NotResponding, seconds(in_call)));
        assert_eq!(
            (host.status("p/a").crashes, host.status("p/a").restart_in),
            (crashes, Some(seconds(delay)))
        );
        host.end();
    }
}

#[test]
fn d3_a_new_record_that_a_service_asks_for_takes_over_a_recent_count() {
    for (by_service, pause, crashes) in [(true, 59, 1), (true, 60, 0), (false, 0, 0)] {
        let mut host = Host::new();
        host.start("p/b");
        host.bind_from("p/b", "c", "p/a", AUTO);
        host.die("p/a", Cause::Trap);
        host.unbind("c");
        host.advance(seconds(pause));
        let client = if by_service { host.client("p/b") } else { application() };
        host.start_as(&client, "p/a").unwrap();
        assert_eq!(host.status("p/a").crashes, crashes);
        host.end();
    }
}

#[test]
fn d3_a_new_version_takes_over_no_count() {
    let mut host = Host::new();
    host.start(command("p/a", "not-sticky"));
    host.die("p/a", Cause::Trap);
    host.upgrade(probe());
    host.start("p/b");
    host.start_as(&host.client("p/b"), "p/a").unwrap();
    assert_eq!(host.status("p/a").crashes, 0);
    host.end();
}

#[test]
fn d3_a_kill_is_no_crash() {
    let mut host = Host::with(|settings| settings.max_crashes = 1);
    host.start("p/a");
    assert!(host.kill("p/a"));
    assert!(!host.kill("p/a"));
    host.expect("p/a create, start id=1, died cause=killed, restart-in 1s");
    host.end();
}

#[test]
fn d4_the_last_result_decides_what_follows_a_death() {
    for (mode, sequel) in [
        ("sticky", ", restart-in 1s, create, start id=3 no-intent"),
        ("sticky-compatibility", ", restart-in 1s, create"),
        ("not-sticky", ""),
        ("redeliver-intent", ", restart-in 1s, create, start id=2 redelivery"),
    ] {
        let mut host = Host::new();
        host.start("p/a");
        host.start(command("p/a", mode));
        host.lines();
        host.kill("p/a");
        host.advance(seconds(1));
        host.expect(&format!("p/a died cause=killed{sequel}"));
        host.end();
    }
}

#[test]
fn d4_dropping_the_last_command_ends_even_a_sticky_start() {
    let mut host = Host::with(|settings| settings.max_attempts = 1);
    host.start("p/a");
    host.start(command("p/a", "trap"));
    host.expect("p/a create, start id=1, start id=2, died cause=trap, dropped id=2 too-many-attempts");
    assert!(!host.stop("p/a"));
    host.end();
}

#[test]
fn d5_the_delay_grows_fourfold_up_to_five_minutes_and_all_connections_come_back() {
    let mut host = Host::new();
    host.bind("auto", "p/a", AUTO);
    host.bind("passive", "p/a", PASSIVE);
    host.lines();
    for delay in [1, 4, 16, 64, 256, 300, 300] {
        host.kill("p/a");
        host.advance(seconds(delay) - Duration::from_millis(1));
        host.expect(&format!(
            "p/a died cause=killed, restart-in {delay}s; auto disconnected; passive disconnected"
        ));
        host.advance(Duration::from_millis(1));
        host.expect("p/a create, bind; auto connected; passive connected");
    }
    host.end();
}

#[test]
fn d5_a_record_that_is_no_longer_needed_is_brought_down() {
    let mut host = Host::new();
    host.start(command("p/a", "not-sticky"));
    host.bind("c", "p/a", PASSIVE);
    host.lines();
    host.kill("p/a");
    host.expect("p/a died cause=killed; c disconnected, binding-died");
    host.end();
}

#[test]
fn d6_a_start_or_an_auto_bind_ends_the_wait_and_the_backoff_but_not_the_count() {
    let mut host = Host::new();
    host.start("p/a");
    host.die("p/a", Cause::Trap);
    host.bind("passive", "p/a", PASSIVE);
    assert_eq!(host.status("p/a").restart_in, Some(seconds(1)));
    host.start("p/a");
    host.die("p/a", Cause::Trap);
    host.bind("auto", "p/a", AUTO);
    host.die("p/a", Cause::Trap);
    assert_eq!((host.status("p/a").crashes, host.status("p/a").restart_in), (3, Some(seconds(1))));
    host.end();
}

#[test]
fn d7_each_callback_has_the_deadline_of_its_kind_and_its_caller() {
    let mut host = Host::new();
    host.start_as(&background(), "p/a").unwrap();
    host.start("p/a");
    host.bind_from("p/a", "c", "p/b", AUTO);
    host.bind("d", "p/c", AUTO);
    host.bind_from("p/c", "e", "p/d", AUTO);
    host.unbind("c");
    for (line, deadline) in [
        ("p/a create", 200),
        ("p/a start id=1", 200),
        ("p/a start id=2", 20),
        ("p/a hears connected", 30),
        ("p/b bind", 200),
        ("p/b unbind", 20),
        ("p/b destroy", 20),
        ("p/c create", 20),
        ("p/d bind", 20),
    ] {
        assert_eq!(host.turn(line).0, seconds(deadline), "{line}");
    }
    host.end();
}

#[test]
fn d7_a_manifest_can_shorten_a_deadline_but_not_lengthen_it() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec {
        callback_timeout: seconds(50),
        call_timeout: seconds(2),
        ..spec("q/a")
    }]);
    host.start_as(&background(), "q/a").unwrap();
    host.start("q/a");
    host.bind_from("q/a", "c", "q/a", PASSIVE);
    let deadlines = ["q/a start id=1", "q/a start id=2", "q/a hears connected"].map(|line| host.turn(line).0);
    assert_eq!(deadlines, [50, 20, 2].map(seconds));
    host.end();
}

#[test]
fn d8_force_stop_ends_everything_with_no_callback_and_no_restart() {
    let mut host = Host::new();
    host.start(command("p/a", "redeliver-intent"));
    host.bind_from("p/a", "inner", "p/b", AUTO);
    host.bind_as(&tenant("t"), "c", "p/a", AUTO).unwrap();
    host.hold("p/a start");
    host.start("p/a");
    host.start(command("p/c", "trap"));
    host.lines();
    host.act(|manager| manager.force_stop("p")).unwrap();
    host.advance(seconds(10));
    host.expect(
        "p/a died cause=force-stopped, dropped id=1 force-stopped, dropped id=2 force-stopped;
         p/a@t died cause=force-stopped; p/b died cause=force-stopped; p/c dropped id=1 force-stopped;
         c disconnected, binding-died; inner disconnected, binding-died",
    );
    host.end();
}

#[test]
fn d8_a_force_stopped_package_does_not_autostart_until_something_asks_for_it() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { autostart: true, ..spec("q/auto") }, spec("q/other")]);
    host.act(|manager| manager.force_stop("q")).unwrap();
    host.autostart("q");
    host.expect("");
    host.bind("c", "q/other", PASSIVE);
    host.autostart("q");
    host.autostart("q");
    host.expect("q/auto create, start id=1");
    host.end();
}
