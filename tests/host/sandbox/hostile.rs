//! One misdeed after another, each beside a neighbour that has to keep answering.

use std::env;

use bindery::Settings;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{Rogue, named, rogue};
use crate::alone::is_alone;
use crate::support::{builder, connect, install, package, soon};

/// The service's `limits`, what it does, and how that ends.
#[rustfmt::skip]
const MISDEEDS: &[(&str, &str, &str)] = &[
    ("memory = '16MiB'", "hoard memory", "died: limit reached: memory (at most 16 MiB)"),
    ("", "recurse", "died: limit reached: stack (at most 512 KiB)"),
    ("call-timeout = '300ms'", "spin", "died: it did not return within 300ms"),
    ("call-timeout = '300ms'", "sleep", "died: it did not return within 300ms"),
    ("", "hoard pollables", "died: limit reached: handles (at most 10000)"),
    ("", "hoard buckets", "died: limit reached: handles (at most 10000)"),
    ("", "call hoard binders", "died: limit reached: handles (at most 10000)"),
    ("", "poll 10001", "died: limit reached: handles (at most 10000)"),
    ("", "poll 100", "100"),
    ("host-call-bytes = '1MiB'", "log 2000000", "died: limit reached: host-call-bytes (at most 1 MiB)"),
    ("", "random 18446744073709551615", "died: limit reached: host-call-bytes (at most 32 MiB)"),
    ("", "insecure-random 4000000000", "died: limit reached: host-call-bytes (at most 32 MiB)"),
    ("", "random 100000", "100000 256"),
    ("message-size = '1MiB'", "call bytes rogue/other 2000000", "limit reached: message-size (at most 1 MiB)"),
    ("", "call handles rogue/other 257", "limit reached: message-handles (at most 256)"),
    ("", "call intent rogue/other 70000", "limit reached: intent-size (at most 64 KiB)"),
    ("queued-bytes = '1MiB'", "call hoard letters", "limit reached: queued-bytes (at most 1 MiB)"),
    ("", "call hoard commands rogue/main", "1024, then limit reached: pending-commands (at most 1024)"),
    ("", "call hoard bindings rogue/other", "64, then limit reached: bindings (at most 64)"),
    ("", "call hoard connections rogue/other", "256, then limit reached: connections (at most 256)"),
    ("", "call hoard timers", "256, then limit reached: timers (at most 256)"),
    ("", "file hoard descriptors /data/a", "64, then quota"),
    ("", "file hoard listings /data/.", "63, then quota"),
    ("", "file hoard streams /data/a", "256, then insufficient-memory"),
    ("", "file too-many-zeroes /data/a", "died: cannot write more zeroes than `check_write` allows"),
    ("", "file append /data/a 18446744073709551615", "quota"),
    ("", "web hoard fields", "died: limit reached: io-buffers (at most 16 MiB)"),
    ("", "web hoard paths", "died: limit reached: io-buffers (at most 16 MiB)"),
    ("", "web hoard bodies", "died: limit reached: io-buffers (at most 16 MiB)"),
    ("", "web large field", "died: limit reached: header-size (at most 32 KiB)"),
    ("", "web large method", "died: limit reached: header-size (at most 32 KiB)"),
    ("", "flood 200000", "ok"),
];

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_misdeed_ends_in_its_error_while_a_neighbour_answers_and_memory_stays_bounded() {
    if !is_alone() {
        return;
    }
    let host = builder().build().await.unwrap();
    install(&host, &named("neighbour", "", "")).await;
    let neighbour = Rogue::connect(&host, "neighbour/main").await;
    #[cfg(target_os = "linux")]
    let before = crate::alone::kib("VmHWM");
    let mut count = 0;
    for (limits, command, ending) in MISDEEDS {
        install(&host, &rogue("disk = '4MiB'", &format!("limits = {{ {limits} }}"))).await;
        let rogue = Rogue::connect(&host, "rogue/main").await;
        if limits.is_empty() {
            rogue.check(&[("file write /data/a x", "ok")]).await;
        }
        let (step, finished) = ([(*command, *ending)], std::cell::Cell::new(false));
        let misdeed = async {
            rogue.check(&step).await;
            finished.set(true);
        };
        // Once more when it is over, while the rogue still holds all that it took.
        let answering = async {
            let mut is_last = false;
            while !is_last {
                (is_last, count) = (finished.get(), count + 1);
                neighbour
                    .check(&[("key b add n 1", &count.to_string()), ("file write /data/a x", "ok")])
                    .await;
            }
        };
        tokio::join!(misdeed, answering);
        host.force_stop("rogue").await.unwrap();
        host.uninstall("rogue").await.unwrap();
    }
    assert!(host.crash_reports().iter().all(|report| report.service != "neighbour/main"));
    #[cfg(target_os = "linux")]
    {
        let grown = (crate::alone::kib("VmHWM") - before) / 1024;
        println!("the peak of resident memory grew by {grown} MiB");
        assert!(grown < 128);
    }
}

#[tokio::test]
async fn one_package_cannot_take_all_descriptors() {
    let mut settings = Settings::default();
    settings.descriptor_budget = Some(40);
    let rogue = Rogue::start_with(settings, "", "").await;
    rogue.check(&[("file hoard descriptors /data/.", "20, then quota")]).await;
    rogue.logged("limit reached: descriptor-budget (at most 20 of the host's 40");
    let elsewhere = Rogue::connect(&rogue.host.tenant("north").unwrap(), "rogue/other").await;
    elsewhere.check(&[("file hoard descriptors /data/.", "0, then quota")]).await;

    install(&rogue.host, &named("neighbour", "", "")).await;
    let neighbour = Rogue::connect(&rogue.host, "neighbour/main").await;
    neighbour.check(&[("file hoard descriptors /data/.", "10, then quota")]).await;
    rogue.again().await.check(&[("file hoard descriptors /data/.", "15, then quota")]).await;
}

#[tokio::test]
async fn idle_instances_hold_no_descriptors_and_temporary_storage_ends_with_the_host() {
    if !is_alone() {
        return;
    }
    let host = builder().build().await.unwrap();
    install(&host, &rogue("", "")).await;
    install(&host, &package("hello")).await;
    setrlimit(Resource::Nofile, Rlimit { current: Some(100), ..getrlimit(Resource::Nofile) }).unwrap();
    let (mut running, mark) = (Vec::new(), format!("tenant-of-{}", std::process::id()));
    for index in 0..150 {
        let rogue = Rogue::connect(&host.tenant(&format!("{mark}-{index}")).unwrap(), "rogue/main").await;
        rogue.check(&[("file write /data/a x", "ok"), ("key b add n 1", "1")]).await;
        running.push(rogue);
    }
    for rogue in &running {
        rogue.check(&[("file read /data/a", "x"), ("key b add n 1", "2")]).await;
    }
    running[0].check(&[("file nest 300", "ok")]).await;
    assert_eq!(connect(&host, "hello/main").await.1.transact(0, "you").await.unwrap().text(), "Hello, you!");

    let mut folders = std::fs::read_dir(env::temp_dir()).unwrap().map(|entry| entry.unwrap().path());
    let storage = folders.find(|it| it.join(format!("packages/rogue/{mark}-0")).exists()).unwrap();
    drop(folders);
    soon(host.shutdown()).await;
    assert!(!storage.exists());
}
