//! The example and test guests, as `bindery-fixtures` builds them.

use std::fs;

use wasmparser::{Parser, Payload};

#[test]
fn a_built_guest_is_a_component_that_keeps_its_function_names() {
    let component = fs::read(bindery_fixtures::package("probe").join("probe.wasm")).unwrap();
    assert!(Parser::is_component(&component));
    let names_the_probe = |payload| match payload {
        Payload::CustomSection(section) if section.name() == "name" => {
            String::from_utf8_lossy(section.data()).contains("answer")
        }
        _ => false,
    };
    assert!(Parser::new(0).parse_all(&component).map(Result::unwrap).any(names_the_probe));
}

#[test]
#[should_panic(expected = "no guest is named `prob`; there are: ")]
fn asking_for_an_unknown_guest_lists_the_known_ones() {
    bindery_fixtures::package("prob");
}
