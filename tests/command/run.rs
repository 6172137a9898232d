//! `bindery run`.

use std::{fs, process::Stdio};

use rustix::process::Signal;

use crate::support::{Running, Scratch, bindery, package, run};

#[test]
fn a_raw_call_prints_only_its_reply_on_standard_output() {
    let finished = run(&["run", &package("hello"), "--text", "world", "--text", "again"]);
    finished.exits(0).tells(&[
        "hello/main",
        "create",
        "bind",
        "connected (application)",
        "unbind",
        "destroy",
    ]);
    assert_eq!(finished.stdout, "Hello, world!\nHello, again!\n");
}

#[test]
fn a_reply_cannot_steer_the_terminal() {
    let finished = run(&["run", &package("agent"), "--bind", "agent/main", "--text", "bytes"]);
    assert_eq!(finished.exits(0).stdout, "\\u{1b}[2J\\xff\n$ start\n");
}

#[test]
fn typed_calls_take_wave_and_follow_resources() {
    let sum = run(&["run", &package("typed-provider"), "--bind", "provider/main", "--call", "add(1, 2)"]);
    assert_eq!(sum.exits(0).stdout, "3\n");
    let tracks = run(&["run", &package("player"), "--call", "player()", "--call", "tracks()"]);
    tracks.exits(0).prints(&["<player>\n", "ok([{title: \"prelude\""]);
}

#[test]
fn a_typed_error_is_printed_and_fails_the_command() {
    let calls = ["--bind", "counters/main", "--call", "counter(1)", "--call", "add(0)", "--call", "add(1)"];
    let finished = run(&[&["run", &package("counters")], &calls[..]].concat());
    assert_eq!(finished.exits(1).stdout, "<counter>\nerr(failed(\"nothing to add\"))\n");
}

#[test]
fn a_plain_component_runs_from_its_file() {
    let tidy = format!("{}/tidy.wasm", package("tidy"));
    assert_eq!(run(&["run", &tidy, "--call", "process(\"a   b\")"]).exits(0).stdout, "ok(\"a b\")\n");
}

#[test]
fn a_job_runs_until_it_has_stopped() {
    let flags = ["--start", "worker", "--action", "count-primes", "--extra", "below=1000", "--until-stopped"];
    let finished = run(&[&["run", &package("worker")], &flags[..]].concat());
    finished.exits(0).prints(&["create", "start id=1", "│ job 1: 168 primes below 1000", "destroy"]);
}

#[test]
fn a_dropped_command_is_a_failure() {
    let scratch = Scratch::new();
    let manifest =
        "[package]\nname = 'p'\nversion = '1.0.0'\n[service.a]\ncomponent = 'guest.wasm'\nmax-crashes = 1";
    let frail = scratch.package("p", "probe", manifest);
    run(&["run", &frail, "--start", "p/a", "--extra", "trap=always", "--until-stopped"])
        .exits(1)
        .prints(&["dropped id=1 (gave-up)"])
        .tells(&["the host dropped 1 command"]);
}

#[test]
fn a_crash_shows_its_panic_once_and_its_backtrace() {
    let finished = run(&["run", &package("probe"), "--bind", "probe/a", "--text", "trap"]);
    finished.exits(1).tells(&[
        "asked to trap",
        "died cause=trap",
        "at probe::answer",
        "error: cannot call probe/a",
    ]);
    assert_eq!(finished.stderr.matches("asked to trap").count(), 1);
}

#[test]
fn a_signal_shuts_the_host_down_in_good_order() {
    for signal in [Signal::INT, Signal::TERM] {
        let mut running = Running::start(&mut bindery(&["run", &package("probe"), "--start", "probe/a"]));
        running.says_next("start id=1");
        running.signal(signal);
        running.finish().exits(0).prints(&["start id=1", "destroy"]);
    }
}

#[test]
fn a_second_signal_does_not_wait_for_a_guest() {
    let arguments = ["run", &package("agent"), "--bind", "agent/main", "--text", "spin"];
    let mut running = Running::start(&mut bindery(&arguments));
    running.says_next("spinning");
    running.signal(Signal::INT);
    running.says_next("shutting down");
    running.signal(Signal::INT);
    assert!(!running.finish().exits(130).stderr.contains("died"));
}

#[test]
fn it_ends_when_nobody_reads_the_timeline() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = bindery(&["run", &package("probe"), "--start", "probe/a"]);
    assert!(command.stdout(writer).stderr(Stdio::null()).status().unwrap().success());
}

#[test]
fn nothing_is_granted_or_refused_without_a_word() {
    let (player, listener) = (package("player"), package("listener"));
    let play = |grants: &[&str]| {
        run(&[&["run", &player, &listener, "--start", "listener/main", "--until-stopped"], grants].concat())
    };
    play(&[])
        .tells(&["listener is refused", "add --grant permission:music.control"])
        .prints(&["cannot play"]);
    for grants in
        ["--grant-all", "--grant=permission:music.control", "--grant=listener=permission:music.control"]
    {
        play(&[grants])
            .exits(0)
            .tells(&["listener is granted `permission:music.control`"])
            .prints(&["finished"]);
    }
    play(&["--grant=player=permission:music.control"]).exits(2).tells(&["`player` does not request"]);
}

#[test]
fn several_origins_can_be_granted_within_one_request() {
    let grants = ["--grant=http:http://localhost:1", "--grant=http:http://localhost:2+private"];
    run(&["run", &package("fetcher"), grants[0], grants[1], "--text", "/page"]).exits(1).tells(&[
        "fetcher is granted `http:http://localhost:1`",
        "fetcher is granted `http:http://localhost:2+private`",
        "this needs the grant http:http://localhost:8000",
    ]);
}

#[test]
fn a_folder_is_granted_only_by_name() {
    let scratch = Scratch::new();
    let manifest = "[package]\nname = 'p'\nversion = '1.0.0'\n[requests]\ndirs = [{ guest = '/in' }]\n\
                    [service.a]\ncomponent = 'guest.wasm'";
    let folder = scratch.package("p", "hello", manifest);
    let with = |grant: &str| run(&["run", &folder, "--text", "x", grant]);
    with("--grant-all").exits(0).tells(&["p is refused `dir:/in`", "dir:/in=FOLDER"]);
    with(&format!("--grant=dir:/in={folder}")).exits(0).tells(&["p is granted `dir:/in=/"]);
    with(&format!("--grant=dir:/in={folder}:rw")).exits(2).tells(&["no package requests"]);
    with(&format!("--grant=dir:/in={folder}/gone")).exits(2).tells(&["cannot find the folder"]);
    with("--grant=dir:/in").exits(2).tells(&["name the folder"]);
}

#[test]
fn colour_is_for_terminals_and_yields_to_no_color() {
    let is_coloured = |variables: &[&str]| {
        let mut command = bindery(&["run", &package("hello"), "--text", "x"]);
        Running::start(command.envs(variables.iter().map(|name| (name, "1"))))
            .finish()
            .stderr
            .contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&["CLICOLOR_FORCE"]));
    assert!(!is_coloured(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn compiled_code_is_kept_in_the_cache_and_an_unusable_cache_costs_only_time() {
    let scratch = Scratch::new();
    for cache in [scratch.path("cache"), scratch.write("file", "")] {
        let mut command = bindery(&["run", &package("hello"), "--text", "x"]);
        Running::start(command.env("BINDERY_CACHE", cache)).finish().exits(0);
    }
    let kept = fs::read_dir(scratch.path("cache/code")).unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(kept.filter(|file| file.extension().is_some_and(|it| it == "code")).count(), 1);
}

#[test]
fn a_faulty_request_says_what_would_be_right() {
    let (probe, player) = (package("probe"), package("player"));
    for (arguments, code, message) in [
        (&[&probe, "--start", "probe/z"][..], 2, "name one of probe/a, probe/b"),
        (&[&probe, "--text", "x"], 2, "add --bind with one of probe/a"),
        (&[&probe, "--action", "x"], 2, "the intent has no target"),
        (&[&probe, "--grant", "root"], 2, "is not a grant"),
        (&[&probe, "--grant", "nobody=foreground"], 2, "no package is named `nobody`"),
        (&[&probe, &probe], 2, "are both the package `probe`"),
        (&[&probe, "--bind", "probe/a", "--action", "null", "--text", "x"], 1, "with no binder"),
        (&[&player, "--call", "playr()"], 1, "the nearest is `player`"),
        (&[&player, "--call", "player"], 1, "write it like `add(1, 2)`"),
    ] {
        run(&[&["run"], arguments].concat()).exits(code).tells(&["error: ", message]);
    }
}

#[test]
fn what_guests_store_is_gone_when_the_command_ends() {
    let (scratch, worker) = (Scratch::new(), package("worker"));
    let left_behind = || fs::read_dir(scratch.path("")).unwrap().count();
    let start = |arguments: &[&str]| Running::start(bindery(arguments).env("TMPDIR", scratch.path("")));

    let mut running = start(&["run", &worker, "--start", "worker/main"]);
    running.says_next("10%");
    assert_ne!(left_behind(), 0);
    running.signal(Signal::TERM);
    running.finish().exits(0);
    start(&["test", "--install", &worker, "examples/worker/tests"]).finish().exits(0);
    assert_eq!(left_behind(), 0);
}
