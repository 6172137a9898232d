//! Section T.

use super::harness::*;

fn remove_task(host: &mut Host, package: &str) {
    host.lines();
    host.act(|manager| manager.remove_task(&caller("default"), package)).unwrap();
}

#[test]
fn t1_a_started_service_is_stopped_with_the_task_or_told_of_it_without_an_id() {
    let mut host = Host::new();
    host.install(vec![
        ServiceSpec { stop_with_task: true, ..spec("q/tasked") },
        spec("q/told"),
        spec("q/bound"),
    ]);
    ["q/tasked", "q/told", "p/a"].into_iter().for_each(|target| host.start(target));
    host.start_as(&tenant("t"), "q/tasked").unwrap();
    host.bind("c", "q/told", PASSIVE);
    host.bind("d", "q/bound", AUTO);
    remove_task(&mut host, "q");
    host.start("q/told");
    host.expect("q/tasked destroy; q/told task-removed, start id=2");
    host.end();
}

#[test]
fn t2_a_marked_instance_is_killed_when_its_callbacks_have_returned_and_comes_back_if_sticky() {
    let mut host = Host::new();
    host.start("p/a");
    host.hold("p/a task-removed");
    remove_task(&mut host, "p");
    host.start("p/a");
    host.release();
    host.advance(seconds(1));
    host.expect(
        "p/a task-removed, start id=2, died cause=killed, restart-in 1s, create, start id=3 no-intent",
    );
    host.end();
}

#[test]
fn t2_a_marked_instance_lives_while_it_is_visible_and_is_spared_when_brought_down() {
    let mut host = Host::new();
    host.start(command("p/a", "not-sticky"));
    host.bind("c", "p/a", AUTO);
    host.bind("d", "p/b", AUTO);
    remove_task(&mut host, "p");
    host.expect("p/a task-removed");
    host.unbind("c");
    host.unbind("d");
    host.expect("p/a unbind, died cause=killed; p/b unbind, destroy");
    host.end();
}

#[test]
fn t2_one_foreground_service_spares_its_whole_package() {
    let mut host = Host::new();
    host.start("p/a");
    host.start("p/b");
    host.start_foreground("p/a").unwrap();
    remove_task(&mut host, "p");
    let id = host.instance("p/a");
    host.act(|manager| manager.stop_foreground(id));
    host.expect("p/a task-removed, foreground ended; p/b task-removed");
    host.end();
}

#[test]
fn t2_a_marked_instance_is_killed_when_its_client_stops_being_visible() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { exported: true, ..spec("q/a") }]);
    host.start("p/a");
    host.start_foreground("p/a").unwrap();
    host.bind_from("p/a", "c", "q/a", AUTO);
    remove_task(&mut host, "q");
    let client = host.instance("p/a");
    host.act(|manager| manager.stop_foreground(client));
    host.expect(
        "q/a died cause=killed, restart-in 1s; c disconnected; p/a foreground ended, hears disconnected",
    );
    host.end();
}
