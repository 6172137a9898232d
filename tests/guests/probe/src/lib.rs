//! A service that does as its intents and calls tell it, for the lifecycle scenarios.

use bindery_guest::{
    Binder, Failure, Intent, Parcel, Service, StartFlags, StartMode, service, start_foreground,
    stop_foreground, stop_self,
};

#[derive(Default)]
struct Probe;

impl Service for Probe {
    fn on_start_command(&mut self, intent: Option<Intent>, flags: StartFlags, _: u32) -> StartMode {
        let extra = |key| intent.as_ref()?.text(key);
        match extra("trap") {
            Some("always") => panic!("asked to trap always"),
            Some("once") if !flags.contains(StartFlags::RETRY) => panic!("asked to trap once"),
            _ => {}
        }
        match extra("mode") {
            None | Some("sticky") => StartMode::Sticky,
            Some("sticky-compatibility") => StartMode::StickyCompatibility,
            Some("not-sticky") => StartMode::NotSticky,
            Some("redeliver-intent") => StartMode::RedeliverIntent,
            Some(other) => panic!("`{other}` is not a start mode"),
        }
    }

    fn on_bind(&mut self, intent: Intent) -> Option<Binder> {
        (!intent.has_action("null")).then(|| Binder::publish(answer))
    }

    fn on_unbind(&mut self, intent: Intent) -> bool {
        intent.has_action("rebind")
    }
}

fn answer(_code: u32, request: Parcel) -> Result<Parcel, Failure> {
    let reply = match request.data.as_slice() {
        b"stop-self" => stop_self(None).to_string(),
        b"foreground" => {
            start_foreground("probing")?;
            "ok".into()
        }
        b"background" => {
            stop_foreground();
            "ok".into()
        }
        b"trap" => panic!("asked to trap"),
        other => match id_to_stop(other) {
            Some(id) => stop_self(Some(id)).to_string(),
            None => return Ok(request),
        },
    };
    Ok(Parcel::new(reply))
}

fn id_to_stop(request: &[u8]) -> Option<u32> {
    str::from_utf8(request.strip_prefix(b"stop-self ")?).ok()?.parse().ok()
}

service!(Probe);
