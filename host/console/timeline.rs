//! A host's events, guest output and crash reports, one line each as they happen.

use std::{collections::VecDeque, pin::pin, time::SystemTime};

use bindery::{ConnectionChange, CrashReport, Event, EventKind, Events, Host, Level};

use super::{
    output::Stream,
    style::{BAD, BOLD, DIM, GOOD, NAME, PLAIN, WARNING, paint},
};

const TIME_WIDTH: usize = 9;
/// More than a crash report holds.
const RECENT_LINES: usize = 64;

pub struct Timeline {
    host: Host,
    events: Events,
    stream: Stream,
    began: SystemTime,
    name_width: usize,
    /// What guests wrote last, which a crash report need not repeat.
    recent: VecDeque<String>,
}

impl Timeline {
    pub fn new(host: &Host, stream: Stream) -> Self {
        let (events, began) = (host.events(), SystemTime::now());
        Self { host: host.clone(), events, stream, began, name_width: 14, recent: VecDeque::new() }
    }

    /// Shows events until the host has shut down or nobody reads them. Cancelling it loses nothing.
    pub async fn follow(&mut self) {
        while let Some(event) = self.events.next().await {
            if self.show(&event).is_err() {
                return;
            }
        }
    }

    /// Shows events while `work` runs, up to the last one that it caused.
    pub async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let done = tokio::select! {
            done = &mut work => done,
            () = self.follow() => work.await,
        };
        let ended = SystemTime::now();
        while let Some(event) = self.events.try_next() {
            if self.show(&event).is_err() || event.time > ended {
                break;
            }
        }
        done
    }

    fn show(&mut self, event: &Event) -> std::io::Result<()> {
        let seconds = event.time.duration_since(self.began).unwrap_or_default().as_secs_f64();
        let subject = subject(event);
        self.name_width = self.name_width.max(subject.len());
        let time = paint(DIM, format_args!("{:>TIME_WIDTH$}", format!("{seconds:.3}s")));
        let name = paint(NAME, format_args!("{subject:0$}", self.name_width));
        self.stream.line(format_args!("{time}  {name}  {}", describe(&event.kind)))?;

        if let EventKind::Log { text, .. } = &event.kind {
            if self.recent.len() == RECENT_LINES {
                self.recent.pop_front();
            }
            self.recent.push_back(text.clone());
        }
        let Some(report) = self.crash_report(event) else { return Ok(()) };
        let panic = report.panic.iter().flat_map(|panic| panic.lines());
        let unseen = panic.filter(|line| !self.recent.iter().any(|seen| seen == line));
        // Rust's machinery for panicking fills the top ten frames.
        let machinery = report.backtrace.iter().rposition(|frame| frame.starts_with("core::panicking::"));
        let frames = report.backtrace.iter().skip(machinery.map_or(0, |last| last + 1));
        let frames = frames.map(|frame| paint(DIM, format_args!("at {frame}")));
        let indent = TIME_WIDTH + self.name_width + 6;
        let mut lines = unseen.map(|line| paint(WARNING, line)).chain(frames);
        lines.try_for_each(|line| self.stream.line(format_args!("{:indent$}{line}", "")))
    }

    fn crash_report(&self, event: &Event) -> Option<CrashReport> {
        let EventKind::Died { .. } = event.kind else { return None };
        self.host.crash_reports().into_iter().rfind(|report| {
            report.service == event.service && report.tenant == event.tenant && report.time <= event.time
        })
    }
}

/// `package/service`, with `@tenant` outside the default tenant.
pub fn subject(event: &Event) -> String {
    match event.tenant.as_str() {
        "default" => event.service.clone(),
        tenant => format!("{}@{tenant}", event.service),
    }
}

/// What happened, in colour. A guest's own words follow a bar, so that they cannot pass for the host's.
pub fn describe(kind: &EventKind) -> String {
    match kind {
        EventKind::Log { level, text, .. } => {
            let style = match level {
                Level::Trace | Level::Debug => DIM,
                Level::Info => PLAIN,
                Level::Warn => WARNING,
                Level::Error => BAD,
            };
            format!("{} {}", paint(DIM, "│"), paint(style, text))
        }
        EventKind::Connection { client, change, .. } => {
            let style = if *change == ConnectionChange::Connected { GOOD } else { WARNING };
            format!("{} ({})", paint(style, change), client.as_deref().unwrap_or("application"))
        }
        EventKind::Died { message, .. } if !message.is_empty() => {
            format!("{}: {message}", paint(BAD.bold(), kind))
        }
        EventKind::Dropped { reason, .. } => format!("{} ({reason})", paint(BAD.bold(), kind)),
        EventKind::Died { .. } | EventKind::GaveUp => paint(BAD.bold(), kind),
        EventKind::Lagged { missed, .. } => {
            paint(WARNING, format_args!("{missed} events came too fast to be shown"))
        }
        EventKind::RestartIn { .. } | EventKind::Delayed | EventKind::WaitingForRoom => paint(WARNING, kind),
        _ => paint(BOLD, kind),
    }
}
