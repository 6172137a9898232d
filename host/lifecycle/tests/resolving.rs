//! Section R.

use super::harness::*;

const EXTERNAL: BindOptions = BindOptions { external: true, ..AUTO };

fn filtered(name: &str, categories: &[&str], schemes: &[&str], priority: i32) -> ServiceSpec {
    let owned = |words: &[&str]| words.iter().map(|word| word.to_string()).collect();
    let filter = Filter {
        actions: owned(&["play"]),
        categories: owned(categories),
        schemes: owned(schemes),
        priority,
    };
    ServiceSpec { filters: vec![filter], ..spec(name) }
}

fn resolve(host: &mut Host, intent: impl Into<Intent>) -> String {
    host.start_as(&application(), intent).unwrap_or_else(|error| error.kind().into())
}

fn guarded() -> Vec<ServiceSpec> {
    let open = |name| ServiceSpec { exported: true, ..filtered(name, &[], &[], 0) };
    vec![
        filtered("q/private", &[], &[], 0),
        open("q/open"),
        ServiceSpec { permission: Some("use".into()), ..open("q/guarded") },
    ]
}

fn grant_use(host: &mut Host, granted: bool) {
    let permissions = granted.then(|| "use".to_owned()).into_iter().collect();
    host.act(|manager| manager.set_privileges("p", Privileges { permissions, ..all_grants() }));
}

#[test]
fn r1_a_full_name_ignores_filters_a_package_picks_by_them_and_an_empty_target_is_invalid() {
    let mut host = Host::new();
    host.install(vec![spec("q/plain"), filtered("q/player", &[], &[], 0)]);
    assert_eq!(resolve(&mut host, Intent::new("q/plain").action("play")), "q/plain");
    assert_eq!(resolve(&mut host, Intent::new("q").action("play")), "q/player");
    assert_eq!(resolve(&mut host, Intent::new("p").action("play")), "not-found");
    assert_eq!(resolve(&mut host, Intent::new("").action("play")), "invalid");
    host.end();
}

#[test]
fn r2_a_filter_matches_by_action_categories_and_scheme() {
    let mut host = Host::new();
    host.install(vec![filtered("q/files", &[], &["file"], 0), filtered("q/loud", &["loud", "fast"], &[], 0)]);
    let play = || Intent::new("q").action("play");
    assert_eq!(resolve(&mut host, "q"), "q/loud");
    assert_eq!(resolve(&mut host, play().category("fast")), "q/loud");
    assert_eq!(resolve(&mut host, play().data("FILE:///a")), "q/files");
    for stray in [
        play().action("pause"),
        play().category("fast").category("low"),
        play().data("http://a"),
        play().data("file"),
    ] {
        assert_eq!(resolve(&mut host, stray), "not-found");
    }
    host.end();
}

#[test]
fn r2_the_highest_priority_wins_and_then_the_first_name() {
    let mut host = Host::new();
    host.install(vec![
        filtered("q/z", &[], &[], 5),
        filtered("q/m", &[], &[], 5),
        filtered("q/a", &[], &[], 1),
    ]);
    assert_eq!(resolve(&mut host, "q"), "q/m");
    let found = host.manager.query(&application(), "play");
    assert_eq!(found.iter().map(ServiceName::as_str).collect::<Vec<_>>(), ["q/m", "q/z", "q/a"]);
    host.end();
}

#[test]
fn r3_an_unknown_or_disabled_service_is_not_found_and_disabling_brings_it_down() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { enabled: false, ..spec("q/off") }]);
    for target in ["p/missing", "missing/a", "q/off"] {
        assert_eq!(resolve(&mut host, target), "not-found");
    }
    host.act(|manager| manager.set_enabled("q/off", true)).unwrap();
    host.bind("c", "q/off", AUTO);
    host.lines();
    host.act(|manager| manager.set_enabled("q/off", false)).unwrap();
    host.expect("q/off unbind, destroy; c disconnected, binding-died");
    assert_eq!(resolve(&mut host, "q/off"), "not-found");
    host.end();
}

#[test]
fn r3_removing_a_service_reports_the_commands_that_it_had_not_acknowledged() {
    let mut host = Host::new();
    host.start(command("p/a", "redeliver-intent"));
    host.hold("p/a start");
    host.start(command("p/a", "redeliver-intent"));
    host.start("p/a");
    host.lines();
    host.act(|manager| manager.uninstall("p"));
    host.release();
    host.expect("p/a dropped id=1 removed, dropped id=2 removed, start id=3, destroy");
    host.end();
}

#[test]
fn r4_a_stranger_needs_the_export_and_the_permission_and_a_refusal_leaves_nothing() {
    let mut host = Host::new();
    host.install(guarded());
    host.start("p/a");
    host.lines();
    let stranger = host.client("p/a");
    for target in ["q/private", "q/guarded"] {
        assert_eq!(host.start_as(&stranger, target).unwrap_err().kind(), "denied");
        assert_eq!(host.bind_as(&stranger, "c", target, AUTO).unwrap_err().kind(), "denied");
        assert_eq!(host.act(|manager| manager.stop(&stranger, &target.into())).unwrap_err().kind(), "denied");
    }
    host.expect("");
    assert_eq!(host.manager.records.len(), 1);
    assert_eq!(host.manager.query(&stranger, "play"), [ServiceName::new("q", "open")]);

    host.start_as(&stranger, "p/b").unwrap();
    host.start_as(&stranger, "q/open").unwrap();
    host.start("q/private");
    grant_use(&mut host, true);
    host.start_as(&stranger, "q/guarded").unwrap();
    host.end();
}

#[test]
fn r4_a_connection_ends_when_its_permission_is_revoked_or_its_service_is_no_longer_exported() {
    let mut host = Host::new();
    host.install(guarded());
    grant_use(&mut host, true);
    host.start("p/a");
    host.bind_from("p/a", "guarded", "q/guarded", AUTO);
    host.bind_from("p/a", "open", "q/open", AUTO);
    host.lines();
    grant_use(&mut host, false);
    let ended = "p/a hears disconnected, hears binding-died";
    host.expect(&format!("guarded disconnected, binding-died; q/guarded unbind, destroy; {ended}"));
    host.install(vec![spec("q/open")]);
    host.expect(&format!("open disconnected, binding-died; q/open unbind, destroy; {ended}"));
    host.end();
}

#[test]
fn r5_each_tenant_has_its_own_records_and_slots_and_a_service_stays_in_its_tenant() {
    let mut host = Host::with(|settings| settings.background_slots = 1);
    host.start_as(&background(), "p/a").unwrap();
    host.start_as(&Client::Application { caller: caller("t"), foreground: false }, "p/a").unwrap();
    host.expect("p/a create, start id=1; p/a@t create, start id=1");
    host.bind_from("p/a@t", "c", "p/b", AUTO);
    host.expect("p/b@t create, bind; c connected; p/a@t hears connected");
    host.stop("p/a");
    host.expect("p/a destroy");
    host.end();
}

#[test]
fn r5_a_single_tenant_service_needs_a_grant_and_has_one_record_with_a_binding_for_each_tenant() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { single_tenant: true, ..spec("q/one") }]);
    host.bind_as(&tenant("t"), "c", "q/one", AUTO).unwrap();
    host.bind_as(&tenant("u"), "d", "q/one", AUTO).unwrap();
    host.expect("q/one create, bind, bind; c connected; d connected");
    assert_eq!(host.turn("q/one bind").1.tenant(), "u");
    host.act(|manager| manager.set_privileges("q", Privileges::default()));
    host.expect("q/one unbind, unbind, destroy; c disconnected, binding-died; d disconnected, binding-died");
    assert_eq!(resolve(&mut host, "q/one"), "denied");
    host.end();
}

#[test]
fn r6_an_isolated_service_reaches_nothing_and_has_no_grant_but_can_stop_itself() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { isolated: true, ..spec("q/cell") }, spec("q/sibling")]);
    host.start("q/cell");
    let cell = host.client("q/cell");
    assert_eq!(host.start_as(&cell, "q/sibling").unwrap_err().kind(), "denied");
    assert_eq!(host.bind_as(&cell, "c", "q/sibling", AUTO).unwrap_err().kind(), "denied");
    assert_eq!(host.act(|manager| manager.stop(&cell, &"q/sibling".into())).unwrap_err().kind(), "denied");
    assert_eq!(host.start_foreground("q/cell").unwrap_err().kind(), "denied");
    assert!(host.stop_self("q/cell", None));
    host.expect("q/cell create, start id=1, destroy");
    host.end();
}

#[test]
fn r7_an_external_service_is_only_bound_with_the_flag_and_each_package_gets_its_own() {
    let mut host = Host::new();
    host.install(vec![ServiceSpec { external: true, exported: true, isolated: true, ..spec("q/x") }]);
    assert_eq!(resolve(&mut host, "q/x"), "denied");
    assert_eq!(host.bind_as(&application(), "c", "q/x", AUTO).unwrap_err().kind(), "denied");
    assert_eq!(host.bind_as(&application(), "c", "p/a", EXTERNAL).unwrap_err().kind(), "denied");
    host.start("p/a");
    host.start("p/b");
    host.lines();
    host.bind("c", "q/x", EXTERNAL);
    host.bind_from("p/a", "d", "q/x", EXTERNAL);
    host.bind_from("p/b", "e", "q/x", EXTERNAL);
    host.expect(
        "q/x create, bind; q/x[p] create, bind; c connected; d connected; e connected;
         p/a hears connected; p/b hears connected",
    );
    host.end();
}
