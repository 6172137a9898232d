//! Every scenario file of the repository passes.

use std::fs;

use crate::support::{Finished, package, root, run};

fn test(guests: &[&str], folder: &str) -> Finished {
    let packages: Vec<_> = guests.iter().map(|guest| format!("--install={}", package(guest))).collect();
    let packages = packages.iter().map(String::as_str);
    run(&["test", folder].into_iter().chain(packages).collect::<Vec<_>>())
}

#[test]
fn the_lifecycle_transcripts_pass() {
    test(&["probe"], "tests/scenarios").exits(0).prints(&["10 passed, 0 failed"]);
}

#[test]
fn the_transcripts_of_the_further_rules_pass() {
    test(&["probe", "agent", "outsider"], "tests/scenarios/rules").exits(0);
}

#[test]
fn the_transcripts_of_the_further_commands_pass() {
    test(&["probe", "agent", "player", "typed-provider"], "tests/scenarios/commands").exits(0);
}

#[test]
fn each_rust_guest_passes_its_own_scenarios() {
    let mut tested = Vec::new();
    for guest in bindery_fixtures::names() {
        for folder in ["examples", "tests/guests"].map(|parent| format!("{parent}/{guest}")) {
            let has = |name| fs::exists(root().join(&folder).join(name)).unwrap();
            if has("Cargo.toml") && has("tests") {
                let guests = if guest == "listener" { vec!["player", guest] } else { vec![guest] };
                test(&guests, &format!("{folder}/tests")).exits(0);
                tested.push(guest);
            }
        }
    }
    assert!(["hello", "listener", "rust-sdk", "worker"].iter().all(|it| tested.contains(it)), "{tested:?}");
}
