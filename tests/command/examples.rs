//! The examples, run by the very commands that the docs give.

use std::process::Command;

use crate::support::{Finished, Running, Scratch, outside_cargo};

fn example(name: &str, arguments: &[&str]) -> Finished {
    let mut cargo = Command::new(env!("CARGO"));
    Running::start(
        outside_cargo(&mut cargo).args(["run", "--quiet", "--example", name, "--"]).args(arguments),
    )
    .finish()
}

#[test]
fn embed_greets_the_world() {
    assert_eq!(example("embed", &[]).exits(0).stdout, "Hello, world!\n");
}

#[test]
fn the_pipeline_carries_on_when_a_stage_crashes() {
    example("pipeline", &[]).exits(0).prints(&[
        "tidy/main",
        "calculate/main",
        "redact/main",
        "redact/main notes: hid 1 address",
        "out: Three tickets cost 42 euros. Write to [address 1]!",
        "calculate/main crashed",
        "out: Split between nobody, that is {{ price / 0 }} each, says [address 2].",
        "out: Two cost 28, as [address 1] will confirm.",
        "attempt to divide by zero",
    ]);
}

#[test]
fn the_pipeline_takes_further_plugins_and_trusts_none_of_them() {
    let scratch = Scratch::new();
    let plugin = |name: &str, guest| {
        let manifest = format!(
            "[package]\nname = '{name}'\nversion = '1.0.0'\n\
             [service.main]\ncomponent = 'guest.wasm'\nfilters = [{{ actions = ['pipeline.stage'] }}]"
        );
        scratch.package(name, guest, manifest)
    };
    // `a-thief` lacks the permission, so its first call to the application ends it.
    example("pipeline", &[&plugin("impostor", "hello"), &plugin("a-thief", "calculate")]).exits(0).prints(&[
        "Leaving out impostor/main",
        "a-thief/main crashed",
        "out: Three tickets cost 42 euros.",
        "`a-thief` needs the grant `permission:pipeline.host`",
    ]);
}

#[test]
fn the_tour_shows_all_that_it_promises() {
    let tour = example("tour", &[]);
    tour.exits(0).prints(&[
        "hello/main     bind",
        "get \"Hello, world!\"",
        "hello/main     destroy",
        "listener/main  start id=1",
        "playing prelude from 0 ms for listener/main",
        "prelude: finished",
        "died cause=killed",
        "disconnected (application)",
        " connected (application)",
        "start id=1 redelivery",
        "job 1: resuming at",
        "148933 primes below 2000000",
        "shut the host down",
        "listener/main  destroy",
        "player/main    destroy",
        "instances that are left: 0",
    ]);
    assert!(!tour.stdout.contains("could not"), "{}", tour.stdout);
}
