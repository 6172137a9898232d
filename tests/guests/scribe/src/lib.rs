//! Writes the extra `entry` of each command to a file, so that a test can tell what was delivered even
//! after the host was killed. A call reads the file.
//!
//! With the action `later`, the command is kept and written on a timer. With `trap`, it is never written.

use std::{fs, io::Write, time::Duration};

use bindery_guest::{Binder, Intent, Parcel, Service, StartFlags, StartMode, Timer, service, stop_self};

const FILE: &str = "/data/entries";

#[derive(Default)]
struct Scribe {
    kept: Vec<(u32, String)>,
    timer: Option<Timer>,
}

impl Service for Scribe {
    fn on_start_command(&mut self, intent: Option<Intent>, _: StartFlags, id: u32) -> StartMode {
        let intent = intent.expect("it is never sticky");
        assert!(!intent.has_action("trap"), "asked to trap");
        let entry = intent.text("entry").unwrap_or_default();
        if !intent.has_action("later") {
            write(entry);
            return StartMode::NotSticky;
        }
        self.kept.push((id, entry.into()));
        if self.timer.is_none() {
            self.timer = Some(Timer::after(Duration::from_millis(30), || Self::with(Self::settle)).unwrap());
        }
        StartMode::RedeliverIntent
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::publish(|_, _| Ok(Parcel::new(fs::read(FILE).unwrap_or_default()))))
    }
}

impl Scribe {
    fn settle(&mut self) {
        self.timer = None;
        for (id, entry) in self.kept.drain(..) {
            write(&entry);
            stop_self(Some(id));
        }
    }
}

fn write(entry: &str) {
    let mut file = fs::File::options().create(true).append(true).open(FILE).unwrap();
    file.write_all(format!("{entry}\n").as_bytes()).unwrap();
    println!("{entry}");
}

service!(Scribe);
