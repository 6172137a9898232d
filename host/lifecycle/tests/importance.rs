//! The levels of section I, and I1.

use Importance::{Background, Foreground, Service, Visible};

use super::harness::*;

#[test]
fn a_started_service_is_service_for_thirty_minutes_after_it_was_last_asked_for() {
    let mut host = Host::new();
    host.start("p/a");
    host.advance(seconds(30 * 60 - 1));
    assert_eq!(host.importance("p/a"), Service);
    host.advance(seconds(1));
    assert_eq!(host.importance("p/a"), Background);
    host.bind("c", "p/a", AUTO.waive_priority(true));
    assert_eq!(host.importance("p/a"), Service);
    host.stop("p/a");
    assert_eq!(host.importance("p/a"), Background);
    host.end();
}

#[test]
fn foreground_needs_a_grant_ends_with_the_instance_and_does_not_make_the_service_needed() {
    let mut host = Host::new();
    host.start("p/a");
    host.start_foreground("p/a").unwrap();
    assert_eq!(
        (host.importance("p/a"), host.status("p/a").foreground_status),
        (Foreground, Some("busy".into()))
    );
    host.kill("p/a");
    host.advance(seconds(1));
    assert_eq!(host.importance("p/a"), Service);

    host.start_foreground("p/a").unwrap();
    host.lines();
    host.stop("p/a");
    host.expect("p/a foreground ended, destroy");

    host.start("p/a");
    host.start_foreground("p/a").unwrap();
    host.act(|manager| manager.set_privileges("p", Privileges::default()));
    assert_eq!(host.importance("p/a"), Service);
    assert_eq!(host.start_foreground("p/a").unwrap_err().kind(), "denied");
    host.end();
}

#[test]
fn i1_importance_passes_along_auto_and_passive_connections_but_foreground_lends_only_visible() {
    let mut host = Host::new();
    host.start("p/a");
    host.bind("keep", "p/c", AUTO.waive_priority(true));
    host.bind_from("p/a", "ab", "p/b", AUTO);
    host.bind_from("p/b", "bc", "p/c", PASSIVE);
    assert_eq!(host.importance("p/c"), Service);
    host.start_foreground("p/a").unwrap();
    assert_eq!(
        (host.importance("p/c"), host.status("p/c").importance_reason),
        (Visible, "bound by p/b".into())
    );
    host.unbind("ab");
    assert_eq!(host.importance("p/c"), Background);
    host.end();
}

#[test]
fn i1_a_cycle_gives_no_lift_of_its_own() {
    let mut host = Host::new();
    host.bind("c", "p/a", AUTO);
    host.bind_from("p/a", "ab", "p/b", AUTO);
    host.bind_from("p/b", "ba", "p/a", AUTO);
    assert_eq!(["p/a", "p/b"].map(|name| host.importance(name)), [Visible; 2]);
    host.unbind("c");
    assert_eq!(["p/a", "p/b"].map(|name| host.importance(name)), [Background; 2]);
    host.end();
}

#[test]
fn i1_waive_priority_passes_nothing_and_not_foreground_at_most_service() {
    let mut host = Host::new();
    host.bind("c", "p/a", AUTO.waive_priority(true));
    host.bind("d", "p/b", AUTO.not_foreground(true));
    host.bind_from("p/a", "e", "p/c", AUTO.not_foreground(true));
    assert_eq!(["p/a", "p/b", "p/c"].map(|name| host.importance(name)), [Background, Service, Background]);
    host.end();
}
