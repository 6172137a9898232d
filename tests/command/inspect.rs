//! `bindery inspect`, and the faulty packages that every command must refuse alike.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Scratch, package, run};

const MANIFEST: &str = "[package]\nname = 'p'\nversion = '1.0.0'\n[service.main]\ncomponent = 'guest.wasm'\n";

#[test]
fn it_shows_services_interfaces_and_who_may_reach_them() {
    run(&["inspect", &package("player")]).exits(0).prints(&[
        "player 1.0.0",
        "player/main  Player",
        "packages with permission:music.control",
        "music.play",
        "acme:music/api@1.0.0",
        "playback.position-ms: func(",
        "acme:music/listener@1.0.0  from the owners",
        "from the host",
    ]);
}

#[test]
fn it_shows_requests_and_an_import_that_keeps_a_package_from_running() {
    let redact = package("redact");
    run(&["inspect", &redact])
        .exits(0)
        .prints(&["permission:pipeline.host", "acme:pipeline/host@1.0.0  missing"]);
    run(&["run", &redact]).exits(2).tells(&["redact.wasm", "acme:pipeline/host", "help: "]);
}

#[test]
fn its_json_has_the_same_facts() {
    let info: Value =
        serde_json::from_str(&run(&["inspect", "--json", &package("redact")]).exits(0).stdout).unwrap();
    assert_eq!(info["requests"], json!(["permission:pipeline.host"]));
    let service = &info["services"][0];
    assert_eq!(service["exports"][0]["name"], "acme:pipeline/stage@1.0.0");
    let missing = json!({ "name": "acme:pipeline/host@1.0.0", "supplier": "missing" });
    assert!(service["imports"].as_array().unwrap().contains(&missing));
}

#[test]
fn a_manifests_words_cannot_steer_the_terminal() {
    let scratch = Scratch::new();
    let folder = scratch.package("p", "hello", format!("{MANIFEST}label = \"a\\u001b[2Jb\""));
    run(&["inspect", &folder]).exits(0).prints(&["a\\u{1b}[2Jb"]);
}

#[test]
fn every_command_names_the_file_of_a_faulty_package() {
    let scratch = Scratch::new();
    let whole = fs::read(format!("{}/hello.wasm", package("hello"))).unwrap();
    let with_component = |name: &str, bytes: &[u8]| {
        scratch.write(&format!("{name}/guest.wasm"), bytes);
        scratch.write(&format!("{name}/bindery.toml"), MANIFEST)
    };
    for (path, place) in [
        (scratch.path("nowhere"), "nowhere: "),
        (scratch.write("notes.txt", "x"), "notes.txt: "),
        (scratch.write("unbuilt/bindery.toml", MANIFEST), "unbuilt/guest.wasm: "),
        (with_component("empty", b""), "empty/guest.wasm: "),
        (with_component("cut", &whole[..whole.len() / 2]), "cut/guest.wasm: "),
        (with_component("core", b"\0asm\x01\0\0\0"), "core/guest.wasm: "),
        (scratch.package("slip", "hello", format!("{MANIFEST}exportd = true")), "slip/bindery.toml:6: "),
    ] {
        for command in [&["inspect"][..], &["run"], &["test", "tests/scenarios", "--install"]] {
            let finished = run(&[command, &[&path]].concat());
            finished.exits(2).tells(&["error: ", place, "\n  help: "]);
            assert_eq!((finished.stderr.matches("error: ").count(), &*finished.stdout), (1, ""));
        }
    }
}
