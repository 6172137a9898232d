//! The tour's voice. It prints what the application does, between the host's events.

use std::{
    env,
    io::{self, IsTerminal},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use bindery::{Event, EventKind, Events, Host};

const BOLD: u8 = 1;
const DIM: u8 = 2;
const RED: u8 = 31;
const CYAN: u8 = 36;

pub struct Guide {
    events: Events,
    chapters: u32,
}

impl Guide {
    pub fn new(host: &Host) -> Self {
        Self { events: host.events(), chapters: 0 }
    }

    pub fn chapter(&mut self, title: &str, lesson: &str) {
        self.catch_up();
        self.chapters += 1;
        println!("\n{}\n   {lesson}\n", paint(BOLD, &format!("{}. {title}", self.chapters)));
    }

    /// Says what the application does.
    pub fn act(&mut self, deed: &str) {
        self.catch_up();
        println!("   {}", paint(CYAN, &format!("> {deed}")));
    }

    /// Shows events, up to the service's first that contains `words`.
    pub async fn watch_until(&mut self, service: &str, words: &str) -> Result<()> {
        let watching = async {
            while let Some(event) = self.events.next().await {
                show(&event);
                if event.service == service && event.kind.to_string().contains(words) {
                    return Ok(());
                }
            }
            bail!("the host has shut down")
        };
        let watched = tokio::time::timeout(Duration::from_secs(120), watching).await;
        watched.with_context(|| format!("{service} never said `{words}`"))?
    }

    fn catch_up(&mut self) {
        while let Some(event) = self.events.try_next() {
            show(&event);
        }
    }
}

fn show(Event { service, kind, .. }: &Event) {
    let what = match kind {
        EventKind::Log { text, .. } => format!("{} {text}", paint(DIM, "│")),
        EventKind::Connection { client, .. } => {
            format!("{kind} ({})", client.as_deref().unwrap_or("application"))
        }
        EventKind::Died { .. } => paint(RED, &kind.to_string()),
        _ => kind.to_string(),
    };
    println!("     {} {what}", paint(DIM, &format!("{service:14}")));
}

fn paint(style: u8, text: &str) -> String {
    let wants_colour = io::stdout().is_terminal() && env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    if wants_colour { format!("\x1b[{style}m{text}\x1b[0m") } else { text.into() }
}
