//! Versions and types that match, and those that do not.

use bindery::{Host, Package, Supplier};

use super::{host_builder, wave, written};
use crate::support::{connect, host_with, install, package, repackage};

/// Exports `add` on numbers of this WIT type, and knows nothing of Bindery.
fn adder(version: &str, number: &str) -> Package {
    let component = format!(
        r#"(component
            (core module $m (func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1))))
            (core instance $i (instantiate $m))
            (func $add (param "a" {number}) (param "b" {number}) (result {number}) (canon lift (core func $i "add")))
            (instance $api (export "add" (func $add)))
            (export "acme:math/api@{version}" (instance $api)))"#
    );
    written("adder", "", &component)
}

/// Exports `double`, which adds a number to itself.
fn doubler(version: &str, keys: &str) -> Package {
    doubler_of("u32", version, keys)
}

fn doubler_of(number: &str, version: &str, keys: &str) -> Package {
    let component = format!(
        r#"(component
            (import "acme:math/api@{version}" (instance $api (export "add" (func (param "x" {number}) (param "y" {number}) (result {number})))))
            (core func $add (canon lower (func $api "add")))
            (core module $m
                (import "" "add" (func $add (param i32 i32) (result i32)))
                (func (export "double") (param i32) (result i32) (call $add (local.get 0) (local.get 0))))
            (core instance $i (instantiate $m (with "" (instance (export "add" (func $add))))))
            (func (export "double") (param "n" u32) (result u32) (canon lift (core func $i "double"))))"#
    );
    written("doubler", keys, &component)
}

const USES: &str = "uses = { 'acme:math/api' = 'adder/main' }";
const MISMATCH: &str = "`acme:math/api.add` is imported as `func(x: u32, y: u32) -> u32`, \
                        but `adder/main` exports `func(a: s32, b: s32) -> s32`";

async fn double(host: &Host) -> String {
    let (_connection, doubler) = connect(host, "doubler/main").await;
    wave(&doubler, "double(21)").await
}

#[tokio::test]
async fn compatible_versions_link() {
    for (provided, imported) in [("1.4.0", "1.0.2"), ("1.0.0", "1.3.0"), ("0.2.1", "0.2.9")] {
        let host = host_with(&[]).await;
        install(&host, &adder(provided, "u32")).await;
        install(&host, &doubler(imported, USES)).await;
        assert_eq!(double(&host).await, "42");
    }
}

#[tokio::test]
async fn an_incompatible_version_is_found_at_install() {
    let host = host_with(&[]).await;
    install(&host, &adder("2.0.0", "u32")).await;
    let error = host.install(&doubler("1.0.0", USES), []).await.unwrap_err();
    assert_eq!(
        error.cause,
        "`adder/main` does not export `add` of `acme:math/api@1.0.0`; it has `acme:math/api@2.0.0`"
    );
    assert_eq!((error.line, host.packages().len()), (Some(7), 1));
}

#[tokio::test]
async fn a_mismatch_at_install_names_the_function_and_both_types() {
    let host = host_with(&[]).await;
    install(&host, &adder("1.0.0", "s32")).await;
    assert_eq!(host.install(&doubler("1.0.0", USES), []).await.unwrap_err().cause, MISMATCH);
}

#[tokio::test]
async fn a_mismatch_with_a_provider_that_comes_later_is_found_at_first_use() {
    let host = host_with(&[]).await;
    install(&host, &doubler("1.0.0", USES)).await;
    install(&host, &adder("1.0.0", "s32")).await;
    assert!(double(&host).await.starts_with("dead object"));
    let reports = host.crash_reports();
    assert!(
        reports.len() == 1 && reports[0].service == "doubler/main" && reports[0].message.ends_with(MISMATCH),
        "{reports:?}"
    );
}

#[tokio::test]
async fn a_binder_whose_owner_lacks_the_function_is_an_error_at_the_call() {
    let stage = super::Stage::new().await;
    install(&stage.host, &package("hello")).await;
    let (_connection, hello) = connect(&stage.host, "hello/main").await;
    assert!(super::run(&stage.client, "new-at 1", [&hello]).await.is_err());
    assert!(
        stage
            .last_crash()
            .ends_with("`hello/main` does not export `counter.at` of `test:typed/counters@1.2.0`")
    );
    assert!(hello.is_alive());
}

#[tokio::test]
async fn an_import_that_nothing_supplies_is_refused_at_install_and_shown_by_inspect() {
    let host = host_with(&[]).await;
    let error = host.install(&doubler("1.0.0", ""), []).await.unwrap_err();
    assert_eq!(error.cause, "it imports `acme:math/api@1.0.0`, which nothing supplies");
    assert!(error.remedy.contains(r#"uses = { "acme:math/api" = "package/service" }"#));
    let service = host.inspect(&doubler("1.0.0", "")).await.unwrap().services.remove(0);
    assert_eq!(service.imports[0].supplier, Supplier::Missing);
    assert_eq!(service.exports[0].functions, ["double: func(n: u32) -> u32"]);
}

#[tokio::test]
async fn inspect_says_who_serves_each_import() {
    let host = host_builder().build().await.unwrap();
    let service = host.inspect(&package("typed-client")).await.unwrap().services.remove(0);
    let supplier =
        |name: &str| service.imports.iter().find(|it| it.name.starts_with(name)).unwrap().supplier.clone();
    assert_eq!(supplier("bindery:service/binders"), Supplier::Host);
    assert_eq!(supplier("test:typed/application"), Supplier::Application);
    assert_eq!(supplier("test:typed/keeper"), Supplier::Owners);
    assert_eq!(supplier("test:typed/values"), Supplier::Provider("provider/main".into()));
}

#[tokio::test]
async fn oneway_must_name_a_function_that_has_no_result() {
    let host = host_with(&[]).await;
    let with = |entry: &str| {
        let service =
            format!("service.main = {{ component = 'guest.wasm', oneway = ['test:typed/{entry}'] }}");
        repackage("typed-provider", &format!("package = {{ name = 'p', version = '1.0.0' }}\n{service}"))
    };
    let error = host.install(&with("listener.answer"), []).await.unwrap_err();
    assert_eq!(
        (error.line, &*error.cause),
        (Some(2), "`test:typed/listener.answer` has a result, so it cannot be one-way")
    );
    let error = host.install(&with("listener.here"), []).await.unwrap_err();
    assert!(error.remedy.ends_with("the nearest function is `test:typed/listener.hear`"), "{error}");
}

#[tokio::test]
async fn a_resource_of_wasi_cannot_cross() {
    let component = r#"(component
        (import "wasi:io/poll@0.2.0" (instance $poll (export "pollable" (type (sub resource)))))
        (alias export $poll "pollable" (type $pollable))
        (import "acme:leak/api" (instance
            (export "pollable" (type $p (eq $pollable)))
            (export "leak" (func (result (own $p)))))))"#;
    let package = written("leak", "uses = { 'acme:leak/api' = 'other/main' }", component);
    let error = host_with(&[]).await.install(&package, []).await.unwrap_err();
    assert_eq!(error.cause, "it imports `leak` of `acme:leak/api`, whose types cannot leave a sandbox");
}

#[tokio::test]
async fn a_provider_may_break_a_client_only_while_that_is_disabled() {
    let host = host_with(&[]).await;
    install(&host, &adder("1.0.0", "u32")).await;
    install(&host, &doubler("1.0.0", USES)).await;
    let (_connection, client) = connect(&host, "doubler/main").await;
    assert_eq!(wave(&client, "double(21)").await, "42");
    let moved = repackage(
        "hello",
        "package = { name = 'adder', version = '2.0.0' }\nservice.moved.component = 'guest.wasm'",
    );
    for (breaking, why) in [(adder("1.0.0", "s32"), "is imported as"), (moved, "has no service")] {
        let error = host.install(&breaking, []).await.unwrap_err();
        assert!(error.cause.contains("would break `doubler/main`") && error.cause.contains(why), "{error}");
    }
    install(&host, &adder("1.0.0", "u32")).await;
    assert_eq!(wave(&client, "double(21)").await, "42");

    host.set_enabled("doubler/main", false).await.unwrap();
    install(&host, &adder("1.0.0", "s32")).await;
    install(&host, &doubler_of("s32", "1.0.0", USES)).await;
    host.set_enabled("doubler/main", true).await.unwrap();
    let (_connection, client) = connect(&host, "doubler/main").await;
    assert_eq!(wave(&client, "double(21)").await, "42");
}
