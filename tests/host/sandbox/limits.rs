//! The limits that take more than one command to trip, and the page that lists them all.

use bindery::{Package, Settings};

use super::{Rogue, rogue};
use crate::support::builder;

const PAGE: &str = include_str!("../../../docs/security.md");

#[tokio::test]
async fn a_chain_of_calls_ends_at_its_depth() {
    let rogue = Rogue::start("", "limits = { call-depth = 2 }").await;
    let first = Rogue::connect(&rogue.host, "rogue/other").await;
    rogue.host.install(&super::named("last", "", "exported = true"), []).await.unwrap();
    rogue.check(&[("call through last/main ping", "pong")]).await;
    first
        .check(&[(
            "call through rogue/main call through last/main ping",
            "limit reached: call-depth (at most 2)",
        )])
        .await;
}

#[tokio::test]
async fn a_limit_that_wasi_has_no_words_for_is_named_in_the_log() {
    let rogue = Rogue::start("", "limits = { open-files = 3, io-buffers = '128KiB' }").await;
    rogue
        .check(&[
            ("file write /data/a x", "ok"),
            ("file hoard streams /data/a", "2, then insufficient-memory"),
        ])
        .await;
    rogue.logged("limit reached: io-buffers (at most 128 KiB)");
    // The streams keep their file open.
    rogue.check(&[("file hoard descriptors /data/a", "2, then quota")]).await;
    rogue.logged("limit reached: open-files (at most 3)");
}

#[tokio::test]
async fn a_component_over_its_size_is_refused() {
    let host = builder().build().await.unwrap();
    let error = host.install(&rogue("", "limits = { component-size = '10KiB' }"), []).await.unwrap_err();
    assert!(error.to_string().contains("limit reached: component-size (at most 10 KiB)"), "{error}");
}

#[tokio::test]
async fn all_memories_and_tables_count_together() {
    let component = wat::parse_str(
        r#"(component
            (core module $part (memory 1) (table 0 funcref)
                (func (export "pages") (param i32) (result i32) (i32.ne (memory.grow (local.get 0)) (i32.const -1)))
                (func (export "slots") (param i32) (result i32)
                    (i32.ne (table.grow (ref.null func) (local.get 0)) (i32.const -1))))
            (core instance $one (instantiate $part))
            (core instance $two (instantiate $part))
            (func (export "first") (param "n" u32) (result bool) (canon lift (core func $one "pages")))
            (func (export "second") (param "n" u32) (result bool) (canon lift (core func $two "pages")))
            (func (export "table") (param "n" u32) (result bool) (canon lift (core func $two "slots"))))"#,
    );
    let manifest =
        "[package]\nname='a'\nversion='1.0.0'\n[service.main]\ncomponent='a'\nlimits={memory='1MiB'}";
    let host = builder().build().await.unwrap();
    host.install(&Package::from_parts(manifest, [("a", &*component.unwrap())]).unwrap(), []).await.unwrap();
    let (_connection, binder) = crate::support::connect(&host, "a/main").await;
    for (call, fits) in [
        ("first(10)", true),
        ("second(10)", false),
        ("table(40000)", false),
        ("table(30000)", true),
        ("second(1)", false),
    ] {
        assert_eq!(binder.call_wave(call).await.unwrap().to_string(), fits.to_string(), "{call}");
    }
}

#[tokio::test]
async fn every_limit_on_the_page_has_the_ceiling_that_it_says() {
    let host = builder().build().await.unwrap();
    let table = PAGE.split_once("| Limit | Default | Ceiling |").unwrap().1.split("\n\n").next().unwrap();
    let rows: Vec<Vec<_>> = table
        .lines()
        .skip(2)
        .map(|row| row.split('|').map(|it| it.trim_matches([' ', '`'])).collect())
        .collect();
    assert_eq!(rows.len(), format!("{:?}", Settings::default().limits).matches(':').count());
    for row in rows {
        let (name, ceiling) = (row[1], row[3]);
        let error =
            host.install(&rogue("", &format!("limits = {{ {name} = 99999999999 }}")), []).await.unwrap_err();
        assert!(error.to_string().contains(&format!("and this host allows {ceiling}")), "{error}");
    }
}

#[tokio::test]
async fn a_real_guest_imports_each_family_of_standard_interfaces_and_another_draft_is_refused() {
    let host = builder().build().await.unwrap();
    let info = host.inspect(&rogue("", "")).await.unwrap();
    for wanted in [
        "wasi:config/store@0.2.0-rc.1",
        "wasi:keyvalue/atomics@0.2.0-draft",
        "wasi:keyvalue/batch@0.2.0-draft",
        "wasi:keyvalue/store@0.2.0-draft",
        "wasi:logging/logging@0.1.0-draft",
        "wasi:http/outgoing-handler@0.2.",
    ] {
        assert!(info.services[0].imports.iter().any(|import| import.name.starts_with(wanted)), "{wanted}");
    }
    let install = async |interface: &str| {
        let text = format!(
            r#"(component (import "{interface}" (instance (export "get-random-u64" (func (result u64)))))
                (core module $m (func (export "run"))) (core instance $i (instantiate $m))
                (func (export "run") (canon lift (core func $i "run"))))"#
        );
        let manifest = "[package]\nname='a'\nversion='1.0.0'\n[service.main]\ncomponent='a'";
        host.install(&Package::from_parts(manifest, [("a", &*wat::parse_str(text).unwrap())]).unwrap(), [])
            .await
    };
    install("wasi:random/random@0.2.0").await.unwrap();
    for unknown in ["wasi:random/random@0.3.0", "wasi:keyvalue/store@0.2.0-draft2"] {
        let error = install(unknown).await.unwrap_err().to_string();
        assert!(error.contains(unknown.split('@').next().unwrap()), "{error}");
    }
}
