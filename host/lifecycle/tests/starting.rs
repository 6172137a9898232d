//! Section S.

use super::harness::*;

#[test]
fn s1_one_stop_undoes_any_number_of_starts() {
    let mut host = Host::new();
    host.start("p/a");
    host.start("p/a");
    assert!(host.stop("p/a"));
    assert!(!host.stop("p/a"));
    host.expect("p/a create, start id=1, start id=2, destroy");
    host.end();
}

#[test]
fn s2_ids_continue_across_a_death_and_a_stop_and_begin_again_after_bring_down() {
    let mut host = Host::new();
    host.start("p/a");
    host.kill("p/a");
    host.start("p/a");
    host.expect("p/a create, start id=1, died cause=killed, restart-in 1s, create, start id=2");
    host.bind("c", "p/a", AUTO);
    host.stop("p/a");
    host.start("p/a");
    host.expect("p/a bind, start id=3; c connected");
    host.stop("p/a");
    host.unbind("c");
    host.start("p/a");
    host.expect("p/a unbind, destroy, create, start id=1");
    host.end();
}

#[test]
fn s3_creation_runs_on_create_then_the_bindings_oldest_first_then_the_commands() {
    let mut host = Host::new();
    for action in ["z", "gone", "a"] {
        host.bind(action, Intent::new("p/a").action(action), PASSIVE);
    }
    host.unbind("gone");
    host.start("p/a");
    host.expect("p/a create, bind action=z, bind action=a, start id=1; z connected; a connected");
    host.end();
}

#[test]
fn s3_an_error_from_on_create_is_a_crash() {
    let mut host = Host::with(|settings| settings.max_crashes = 1);
    host.hold("p/a create");
    host.start("p/a");
    host.die("p/a", Cause::CreateFailed);
    host.expect("p/a create, died cause=create-failed, dropped id=1 gave-up, gave-up");
    host.end();
}

#[test]
fn s4_a_sticky_service_gets_a_command_with_no_intent_that_is_never_retried_or_reported() {
    let mut host = Host::new();
    host.start("p/a");
    host.kill("p/a");
    host.lines();
    host.trap("p/a start");
    host.advance(seconds(1));
    host.expect("p/a create, start id=2 no-intent, died cause=trap, restart-in 4s");
    host.mend();
    host.advance(seconds(4));
    host.expect("p/a create, start id=3 no-intent");
    host.end();
}

#[test]
fn s5_retry_marks_a_delivery_that_never_returned_and_redelivery_one_that_asked_for_it() {
    let mut host = Host::new();
    host.start(command("p/a", "redeliver-intent"));
    host.hold("p/a start");
    host.start("p/a");
    host.start("p/a");
    host.kill("p/a");
    host.advance(seconds(1));
    host.kill("p/a");
    host.release();
    host.lines();
    host.advance(seconds(4));
    host.expect("p/a create, start id=1 retry redelivery, start id=2 retry, start id=3");
    host.kill("p/a");
    host.advance(seconds(16));
    host.expect("p/a died cause=killed, restart-in 16s, create, start id=1 redelivery");
    host.end();
}

#[test]
fn s6_commands_accepted_before_a_stop_still_reach_the_instance() {
    let mut host = Host::new();
    host.hold("p/a create");
    host.start(command("p/a", "redeliver-intent"));
    host.start("p/a");
    host.stop("p/a");
    host.release();
    host.expect("p/a create, start id=1, start id=2, destroy");
    host.end();
}

#[test]
fn s6_after_a_stop_that_a_connection_outlasts_no_command_is_kept_or_retried() {
    let mut host = Host::new();
    host.bind("c", "p/a", AUTO);
    host.start(command("p/a", "redeliver-intent"));
    host.hold("p/a start");
    host.start("p/a");
    host.lines();
    assert!(host.stop("p/a"));
    host.kill("p/a");
    host.advance(seconds(1));
    host.expect(
        "p/a died cause=killed, dropped id=2 stopped, restart-in 1s, create, bind; c disconnected, connected",
    );
    host.end();
}

#[test]
fn s6_a_stop_drops_the_commands_that_wait_for_a_restart() {
    let mut host = Host::new();
    host.start(command("p/a", "trap"));
    host.lines();
    assert!(host.stop("p/a"));
    host.advance(seconds(10));
    host.expect("p/a dropped id=1 stopped");
    host.end();
}

#[test]
fn s7_stop_self_acknowledges_up_to_its_id_and_stops_only_for_the_newest() {
    let mut host = Host::new();
    (0..3).for_each(|_| host.start(command("p/a", "redeliver-intent")));
    host.lines();
    assert!(!host.stop_self("p/a", Some(0)) && !host.stop_self("p/a", Some(7)));
    assert_eq!(host.status("p/a").kept_commands, [1, 2, 3]);
    assert!(!host.stop_self("p/a", Some(2)));
    assert_eq!(host.status("p/a").kept_commands, [3]);
    assert!(host.stop_self("p/a", Some(3)));
    host.expect("p/a destroy");
    host.end();
}

#[test]
fn s7_a_command_acknowledged_while_it_runs_is_finished_even_if_the_instance_dies() {
    let mut host = Host::new();
    host.hold("p/a start id=1");
    host.start("p/a");
    host.start("p/a");
    assert!(!host.stop_self("p/a", Some(1)));
    host.kill("p/a");
    host.advance(seconds(1));
    host.expect("p/a create, start id=1, died cause=killed, restart-in 1s, create, start id=2");
    host.end();
}

#[test]
fn s7_stop_self_answers_true_under_a_connection_and_false_once_the_record_is_gone() {
    let mut host = Host::new();
    host.bind("c", "p/a", AUTO);
    host.start("p/a");
    assert!(host.stop_self("p/a", None));
    assert_eq!((host.status("p/a").state, host.status("p/a").started), (ServiceState::Running, false));
    host.hold("p/a destroy");
    host.unbind("c");
    host.start("p/a");
    assert!(!host.stop_self("p/a", None));
    assert!(host.status("p/a").started);
    host.end();
}

#[test]
fn s7_acknowledging_goes_by_order_when_the_ids_wrap_around() {
    let mut host = Host::new();
    host.start("p/a");
    host.manager.records.values_mut().for_each(|record| record.last_start_id = u32::MAX - 1);
    (0..3).for_each(|_| host.start(command("p/a", "redeliver-intent")));
    assert_eq!(host.status("p/a").kept_commands, [u32::MAX, 1, 2]);
    assert!(!host.stop_self("p/a", Some(u32::MAX)));
    assert_eq!(host.status("p/a").kept_commands, [1, 2]);
    host.end();
}

#[test]
fn s8_bring_down_tells_the_connections_unbinds_oldest_first_and_ends_the_timers() {
    let mut host = Host::new();
    host.start("p/a");
    host.bind("c", Intent::new("p/a").action("z"), PASSIVE);
    host.bind("d", Intent::new("p/a").action("null"), PASSIVE);
    let id = host.instance("p/a");
    host.act(|manager| manager.set_timer(id, 1, seconds(1))).unwrap();
    host.lines();
    host.stop("p/a");
    host.advance(seconds(1));
    host.start("p/a");
    host.expect(
        "p/a unbind action=z, unbind action=null, destroy, create, start id=1;
         c disconnected, binding-died; d binding-died",
    );
    host.end();
}

#[test]
fn s8_a_new_record_waits_for_the_old_on_destroy_and_is_untouched_by_a_crash_in_it() {
    let mut host = Host::with(|settings| settings.max_crashes = 1);
    host.hold("p/a destroy");
    host.start("p/a");
    host.stop("p/a");
    host.start("p/a");
    host.expect("p/a create, start id=1, destroy");
    host.die("p/a", Cause::Trap);
    host.expect("p/a died cause=trap, create, start id=1");
    host.end();
}

#[test]
fn a_result_from_an_instance_that_has_died_changes_nothing() {
    let mut host = Host::new();
    host.hold("p/a start");
    host.start("p/a");
    let dead = host.instance("p/a");
    host.kill("p/a");
    host.advance(seconds(1));
    host.lines();
    assert!(!host.act(|manager| manager.finish(dead, Outcome::Started(StartMode::NotSticky))));
    host.act(|manager| manager.died(dead, Cause::Trap, seconds(0)));
    assert_eq!(host.start_as(&Client::Instance(dead), "p/b"), Err(Error::DeadObject));
    host.expect("");
    assert_eq!(host.status("p/a").running_command, Some(1));
    host.end();
}

#[test]
fn timers_that_are_due_together_fire_in_the_order_set() {
    let mut host = Host::new();
    host.start("p/a");
    host.lines();
    let id = host.instance("p/a");
    for token in [3, 1, 4, 2, 3] {
        host.act(|manager| manager.set_timer(id, token, seconds(1))).unwrap();
    }
    host.act(|manager| manager.cancel_timer(id, 4));
    host.advance(seconds(1));
    host.expect("p/a timer 1, timer 2, timer 3");
    host.end();
}
