//! What guests write.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use bindery::{EventKind, Level, Settings};
use tracing::{Metadata, field::Field, span};

use super::Rogue;
use crate::alone::is_alone;

#[tokio::test]
async fn output_is_made_harmless_and_cannot_pass_for_the_host_s() {
    let rogue = Rogue::start("", "").await;
    rogue.check(&[("noise", "ok"), ("log 20000000", "ok")]).await;
    let lines = rogue.host.logs().into_iter().map(|line| match line.kind {
        EventKind::Log { level, text, .. } => (level, text),
        other => panic!("{other:?}"),
    });
    let expected = [
        (Level::Info, "\\u{1b}[2Jclear\u{fffd}\\rforged".into()),
        (Level::Info, "\\[host] all is well".into()),
        (Level::Info, format!("{}…", &"\\u{1}".repeat(2048)[..2048])),
        (Level::Warn, "to standard error".into()),
        (Level::Debug, "two\\nlines".into()),
        (Level::Error, format!("big: {}…", "x".repeat(2043))),
    ];
    assert_eq!(lines.collect::<Vec<_>>(), expected);
}

#[tokio::test]
async fn a_flood_is_capped_and_counted_and_hides_no_refusal() {
    let rogue = Rogue::start("", "limits = { log-rate = 10 }").await;
    rogue.check(&[("flood 50000", "ok"), ("web tcp", "access-denied")]).await;
    rogue.host.force_stop("rogue").await.unwrap();
    rogue.logged("lines left out; limit reached: log-rate (at most 10 lines a second)");
    rogue.logged("no grant allows sockets");
    let log = rogue.log();
    let shown = log.iter().filter(|line| *line == "flood").count();
    let left_out = log.iter().filter_map(|line| line.split(' ').nth(1)?.parse::<usize>().ok());
    assert!((10..1000).contains(&shown), "{shown}");
    assert_eq!(shown + left_out.sum::<usize>(), 50_000);
}

#[tokio::test]
async fn a_full_buffer_drops_the_lines_of_the_loudest() {
    let mut settings = Settings::default();
    settings.log_records = 20;
    let loud = Rogue::start_with(settings, "", "").await;
    let quiet = Rogue::connect(&loud.host, "rogue/other").await;
    quiet.check(&[("flood 1", "ok")]).await;
    loud.check(&[("flood 150", "ok")]).await;
    assert_eq!((quiet.log().len(), loud.log().len()), (1, 19));
}

struct Collector(Arc<Mutex<Vec<String>>>);

impl tracing::Subscriber for Collector {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "bindery::guest"
    }

    fn event(&self, event: &tracing::Event<'_>) {
        let mut fields = self.0.lock().unwrap();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| fields.push(format!("{field}={value:?}")));
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

#[tokio::test]
async fn tracing_gets_each_line_with_its_service_and_tenant() {
    if !is_alone() {
        return;
    }
    let fields = Arc::new(Mutex::new(Vec::new()));
    tracing::subscriber::set_global_default(Collector(fields.clone())).unwrap();
    let host = Rogue::start("", "").await.host.tenant("north").unwrap();
    Rogue::connect(&host, "rogue/main").await.check(&[("log 2", "ok")]).await;
    assert_eq!(*fields.lock().unwrap(), ["message=big: xx", "service=\"rogue/main\"", "tenant=\"north\""]);
}
