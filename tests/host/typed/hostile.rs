//! Values that no bindings generator would produce.

use bindery::{Error, Package, Value};

use super::{Stage, wave, written};
use crate::support::{connect, host_with, install};

/// Exports `get`, which returns `ty` from the core value `answer`, with `data` at address 0.
fn returning(ty: &str, answer: i32, data: &str, options: &str) -> Package {
    let component = format!(
        r#"(component
            (core module $m
                (memory (export "memory") 20)
                (data (i32.const 0) "{data}")
                (func (export "get") (result i32) (i32.const {answer})))
            (core instance $i (instantiate $m))
            (func (export "get") (result {ty}) (canon lift (core func $i "get") (memory (core memory $i "memory")) {options})))"#
    );
    written("odd", "", &component)
}

fn pair(address: u32, length: u32) -> String {
    [address, length]
        .iter()
        .flat_map(|number| number.to_le_bytes())
        .map(|byte| format!("\\{byte:02x}"))
        .collect()
}

async fn get(package: &Package) -> String {
    let host = host_with(&[]).await;
    install(&host, package).await;
    let (_connection, odd) = connect(&host, "odd/main").await;
    match odd.call("get", ()).await {
        Err(Error::DeadObject) => format!("trap: {}", host.crash_reports()[0].message),
        answer => answer.unwrap().to_string(),
    }
}

#[tokio::test]
async fn a_malformed_value_ends_the_guest_that_made_it() {
    for (ty, answer, data, fault) in [
        ("string", -4, String::new(), "out of bounds"),
        ("string", 2, String::new(), "not aligned"),
        ("string", 0, pair(u32::MAX, u32::MAX), "out of bounds"),
        ("string", 0, pair(8, 2) + "\\c3\\28", "utf-8"),
        ("(list u64)", 0, pair(8, u32::MAX), "out of bounds"),
        ("(list u64)", 0, pair(12, 1), "not aligned"),
        ("(list char)", 0, pair(8, 1) + "\\00\\d8", "out of range"),
        ("(option u8)", 0, "\\02".into(), "the case 2"),
        ("(result)", 256, String::new(), "the case 256"),
    ] {
        let outcome = get(&returning(ty, answer, &data, "")).await;
        assert!(outcome.starts_with("trap: ") && outcome.contains(fault), "{ty}: {outcome}");
    }
}

#[tokio::test]
async fn bits_that_mean_nothing_do_not_cross() {
    assert_eq!(get(&returning("bool", 256, "", "")).await, "true");
    assert_eq!(get(&returning("u8", 0x1ff, "", "")).await, "255");
    assert_eq!(get(&returning("(list bool)", 0, &(pair(8, 2) + "\\07\\00"), "")).await, "[true, false]");
}

#[tokio::test]
async fn lists_that_share_their_items_cannot_multiply_in_the_host() {
    // A thousand lists of a thousand lists of the same megabyte.
    let data = pair(8, 1000) + &pair(8008, 1000).repeat(1000) + &pair(0, 1 << 20).repeat(1000);
    let outcome = get(&returning("(list (list (list u8)))", 0, &data, "")).await;
    assert_eq!(outcome, "trap: limit reached: host-call-bytes (at most 32 MiB)");
}

#[tokio::test]
async fn deep_nesting_is_paid_for() {
    let ty = format!("(list {}bool{})", "(tuple ".repeat(40), ")".repeat(40));
    let outcome = get(&returning(&ty, 0, &pair(8, 1 << 20), "")).await;
    assert_eq!(outcome, "trap: limit reached: host-call-bytes (at most 32 MiB)");
}

#[tokio::test]
async fn a_small_component_cannot_name_types_without_bound() {
    let doubling: String = (0..14).map(|n| format!("(type $t{} (tuple $t{n} $t{n}))", n + 1)).collect();
    let functions: String = (0..20).map(|n| format!(r#"(export "f{n}" (func (param "a" $t14)))"#)).collect();
    let component =
        format!(r#"(component (import "a:b/c" (instance (type $t0 (tuple u8)) {doubling} {functions})))"#);
    let error = host_with(&[]).await.install(&written("huge", "", &component), []).await.unwrap_err();
    assert!(error.cause.contains("too large") || error.cause.contains("type size exceeds"), "{error}");
}

#[tokio::test]
async fn text_crosses_to_and_from_other_encodings() {
    for encoding in ["utf16", "latin1+utf16"] {
        let component = format!(
            r#"(component
                (core module $m
                    (memory (export "memory") 1)
                    (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 64))
                    (func (export "echo") (param i32 i32) (result i32)
                        (i32.store (i32.const 0) (local.get 0))
                        (i32.store (i32.const 4) (local.get 1))
                        (i32.const 0)))
                (core instance $i (instantiate $m))
                (func (export "echo") (param "text" string) (result string)
                    (canon lift (core func $i "echo") (memory (core memory $i "memory"))
                        (realloc (core func $i "realloc")) string-encoding={encoding})))"#
        );
        let host = host_with(&[]).await;
        install(&host, &written("odd", "", &component)).await;
        let (_connection, odd) = connect(&host, "odd/main").await;
        for text in ["café", "ü𝄞"] {
            assert_eq!(odd.call("echo", (text,)).await, Ok(Value::from(text)), "{encoding}");
        }
    }
}

#[tokio::test]
async fn a_forged_handle_ends_the_forger_and_reaches_no_provider() {
    let component = r#"(component
        (import "test:typed/counters@1.2.0" (instance $api
            (export "counter" (type $counter (sub resource)))
            (export "[constructor]counter" (func (param "start" u32) (result (own $counter))))))
        (alias export $api "counter" (type $counter))
        (core func $new (canon lower (func $api "[constructor]counter")))
        (core func $drop (canon resource.drop $counter))
        (core module $m
            (import "" "new" (func $new (param i32) (result i32)))
            (import "" "drop" (func $drop (param i32)))
            (func (export "drop-twice") (local $handle i32)
                (call $drop (local.tee $handle (call $new (i32.const 9))))
                (call $drop (local.get $handle))))
        (core instance $i (instantiate $m (with "" (instance (export "new" (func $new)) (export "drop" (func $drop))))))
        (func (export "drop-twice") (canon lift (core func $i "drop-twice"))))"#;
    let stage = Stage::new().await;
    stage.run("new 1").await;
    install(&stage.host, &written("odd", "uses = { 'test:typed/counters' = 'provider/main' }", component))
        .await;
    let (_connection, odd) = connect(&stage.host, "odd/main").await;
    assert!(wave(&odd, "drop-twice()").await.starts_with("dead object"));
    assert_eq!(stage.destroyed().await, [9]);
    assert_eq!(stage.run("add 1").await, "Ok(2)");
}
