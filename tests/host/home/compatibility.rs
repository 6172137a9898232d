//! The frozen files of `tests/compatibility`, which every version must open.

use std::path::{Path, PathBuf};

use bindery::{DropReason, Error, Intent, Package};

use super::Home;
use crate::{
    ledger::{ask, first, installed, job, settled},
    support::grant,
};

fn frozen(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compatibility").join(name)
}

#[tokio::test]
async fn a_home_of_format_1_opens_with_all_that_it_holds() {
    let home = Home::copy_of(&frozen("home-1"));
    let host = home.builder().build().await.unwrap();
    let (ann, bob) = (host.tenant("ann").unwrap(), host.tenant("bob").unwrap());
    assert_eq!(host.status().memory_budget, 1 << 30);
    assert_eq!(
        settled(&host.tenant("default").unwrap()).await,
        ["1 job kept redelivery", "3 job also kept redelivery"]
    );
    assert_eq!(settled(&ann).await, ["3 no intent"]);
    assert_eq!(settled(&bob).await, ["1 job relayed redelivery"]);

    let grants =
        ["permission:music.control", "foreground", "http:https://example.com", "env:LANG"].map(grant);
    assert_eq!(installed(&host), Some(("1.2.0".into(), grants.into())));
    assert_eq!(ask(&host, "foreground").await.unwrap(), "allowed");
    assert_eq!(ask(&host, "config colour").await.unwrap(), "red");
    assert_eq!(ask(&host, "read").await.unwrap(), "everyone's everyone's");
    assert_eq!(ask(&ann, "read").await.unwrap(), "ann's ann's");
    assert!(matches!(host.start("ledger/spare").await, Err(Error::NotFound(_))));
    assert!(host.packages().iter().any(|it| it.name == "stopped"));
    assert!(host.status().services.iter().all(|it| it.service != "stopped/main"));

    let [letter] = host.dead_letters().try_into().unwrap();
    let intent = job("keep", "dropped").data("file:///a.ogg").category("music").extra("count", -7);
    let intent: Intent = intent.extra("gain", f64::INFINITY).extra("loop", true).extra("bytes", vec![0, 255]);
    assert_eq!(
        (letter.id, letter.start_id, letter.reason, letter.intent),
        (1, 1, DropReason::ForceStopped, intent)
    );

    host.retry(letter.id).await.unwrap();
    host.install(&first(), []).await.unwrap();
    let host = home.reopen(host).await;
    assert!(settled(&host).await.contains(&"4 job dropped redelivery".into()));
}

#[test]
fn an_archive_of_version_1_opens() {
    let package = Package::open(frozen("archive-1.bindery")).unwrap();
    assert_eq!((package.name(), &*package.version()), ("stopped", "1.0.0"));
}
