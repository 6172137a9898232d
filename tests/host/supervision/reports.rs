//! Crash reports, dead letters and the status.

use std::time::Duration;

use bindery::{BindOptions, Cause, DropReason, Importance, Intent, ServiceState};

use crate::puppet::{Gate, Puppet, WAIT, on_create, order, stage, stage_with, status, timeline};

#[tokio::test]
async fn a_panic_is_reported_with_its_message_its_functions_and_the_last_lines() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("repeat 1000 (print (say line #))").await;
    a.ask("trap").await;
    let report = host.crash_reports().remove(0);
    assert_eq!((&*report.service, &*report.tenant, report.cause), ("p/a", "default", Cause::Trap));
    assert!(report.panic.as_ref().unwrap().contains("told to trap"), "{report}");
    assert!(report.backtrace.iter().any(|frame| frame == "puppet::commands::trap_as_told"), "{report}");
    assert_eq!(report.last_lines.last().unwrap(), "line 999");
    assert!(report.last_lines.len() < 100 && report.to_string().starts_with("p/a died (trap)"), "{report}");
}

#[tokio::test]
async fn each_kind_of_death_has_its_cause_and_says_why() {
    let limits = "[service.frail]\nmax-crashes = 100\nlimits = { memory = '8MiB', call-timeout = '2s' }";
    let host = stage_with(limits, |_| {}).await;
    for (script, cause, message, function) in [
        ("exit", Cause::Exit, "status 1", "exit"),
        ("spin", Cause::NotResponding, "within 2s", "spin_for_ever"),
        ("hoard", Cause::OutOfMemory, "memory (at most 8 MiB)", "alloc"),
        ("overflow", Cause::Trap, "stack (at most 512 KiB)", "recurse"),
    ] {
        assert_eq!(Puppet::bind(&host, "p/frail").await.ask(script).await, "dead-object");
        let report = host.crash_reports().pop().unwrap();
        assert!(report.cause == cause && report.message.contains(message), "{report}");
        assert!(report.backtrace.iter().any(|frame| frame.contains(function)), "{report}");
        assert!(report.backtrace.len() <= 100);
    }
    on_create(&host, |_| "fail no \x1b[2Jdatabase".into());
    host.start("p/a").await.unwrap();
    host.idle().await;
    let report = host.crash_reports().pop().unwrap();
    assert_eq!(
        (report.cause, &*report.message),
        (Cause::CreateFailed, "on-create failed: no \\u{1b}[2Jdatabase")
    );
}

#[tokio::test]
async fn a_kill_is_reported_with_the_last_lines_and_no_panic() {
    let host = stage().await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("print (say so far so good)").await;
    host.force_stop("p").await.unwrap();
    let report = host.crash_reports().remove(0);
    assert_eq!((report.cause, report.panic), (Cause::ForceStopped, None));
    assert_eq!(report.last_lines, ["so far so good"]);
}

#[tokio::test]
async fn a_dropped_command_becomes_a_dead_letter_that_can_be_started_again() {
    let host = stage().await;
    let tenant = host.tenant("shop").unwrap();
    let sender = Puppet::bind(&tenant, "p/a").await;
    sender.run("start p/b (try (get mended); print (call mended))").await;
    host.advance(Duration::from_secs(30)).await.unwrap();
    let letter = host.dead_letters().remove(0);
    assert_eq!((&*letter.service, &*letter.tenant, letter.sender.as_deref()), ("p/b", "shop", Some("p/a")));
    assert_eq!((letter.start_id, letter.reason), (1, DropReason::TooManyAttempts));
    assert_eq!(letter.intent, order("p/b", "try (get mended); print (call mended)"));

    assert_eq!(host.tenant("other").unwrap().retry(letter.id).await.unwrap_err().kind(), "not-found");
    host.set_enabled("p/b", false).await.unwrap();
    assert_eq!(host.retry(letter.id).await.unwrap_err().kind(), "not-found");
    assert_eq!(host.dead_letters().len(), 1);
    host.set_enabled("p/b", true).await.unwrap();
    tenant.add_service("mended", &host.publish(async |_, _, _| Ok("it worked".into()))).unwrap();
    host.retry(letter.id).await.unwrap();
    host.idle().await;
    assert!(tenant.logs().iter().any(|line| line.kind.to_string() == "it worked"));
    assert!(host.dead_letters().is_empty());
    assert_eq!(host.retry(letter.id).await.unwrap_err().kind(), "not-found");
}

#[tokio::test]
async fn giving_up_drops_the_commands_and_ends_the_connections() {
    let host = stage_with("", |settings| settings.max_crashes = 2).await;
    let mut events = host.events();
    on_create(&host, |_| "trap".into());
    let connection = host.bind("p/a").unwrap();
    host.start("p/a").await.unwrap();
    host.advance(Duration::from_secs(1)).await.unwrap();
    let expected = "create, died cause=trap, restart-in 1s, create, died cause=trap, dropped id=1, gave-up";
    assert_eq!(timeline(&host, &mut events).await.join(", ").replace("p/a ", ""), expected);
    assert_eq!(host.dead_letters()[0].reason, DropReason::GaveUp);
    assert_eq!(connection.binder().await.unwrap_err().kind(), "dead-object");
}

#[tokio::test]
async fn the_lists_are_as_long_as_the_settings_say_and_a_flood_pushes_out_only_its_own() {
    let host = stage_with("", |settings| {
        (settings.dead_letters, settings.crash_reports, settings.log_records) = (3, 4, 5);
        (settings.max_attempts, settings.max_crashes) = (1, 100);
    })
    .await;
    let a = Puppet::bind(&host, "p/a").await;
    a.run("print (say quiet); start p/b (trap)").await;
    for _ in 0..10 {
        host.idle().await;
        host.start(order("p/c", "trap")).await.unwrap();
    }
    host.idle().await;
    let letters: Vec<_> = host.dead_letters().into_iter().map(|letter| letter.service).collect();
    let reports: Vec<_> = host.crash_reports().into_iter().map(|report| report.service).collect();
    assert_eq!(letters, ["p/b", "p/c", "p/c"]);
    assert_eq!(reports, ["p/b", "p/c", "p/c", "p/c"]);
    assert_eq!((host.logs().len(), host.logs()[0].kind.to_string()), (5, "quiet".into()));
}

#[tokio::test]
async fn the_status_shows_commands_connections_memory_and_the_next_restart() {
    let host = stage().await;
    let gate = Gate::new(&host);
    let b = Puppet::bind(&host, "p/b").await;
    b.run("bind a p/a; wait a; call a (grow 10)").await;
    let _passive = host.bind_with("p/a", BindOptions::default().passive(true).waive_priority(true)).unwrap();
    for intent in [Intent::new("p/a").extra("mode", "redeliver-intent"), order("p/a", WAIT), "p/a".into()] {
        host.start(intent).await.unwrap();
    }
    gate.arrival().await;
    let a = status(&host, "p/a");
    assert_eq!((a.state, a.started, a.importance), (ServiceState::Running, true, Importance::Visible));
    assert_eq!(a.importance_reason, "bound by p/b");
    assert_eq!((a.kept_commands, a.running_command, a.pending_commands), (vec![1], Some(2), vec![3]));
    let connections: Vec<_> =
        a.connections.iter().map(|it| (it.client.as_deref(), it.passive, it.connected)).collect();
    assert_eq!(connections, [(Some("p/b"), false, true), (None, true, true)]);
    assert!((9 << 20..11 << 20).contains(&(a.memory - status(&host, "p/b").memory)));
    assert!(host.status().memory > a.memory && host.status().instances == 2);

    host.kill("p/a").await.unwrap();
    gate.let_through(1);
    host.advance(Duration::from_millis(250)).await.unwrap();
    let a = status(&host, "p/a");
    assert_eq!((a.state, a.restart_in), (ServiceState::Restarting, Some(Duration::from_millis(750))));
    assert_eq!((a.memory, a.pending_commands), (0, vec![1, 2, 3]));
}
