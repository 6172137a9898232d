//! Exercises the Rust SDK. Each call sets something up, and `journal` tells what has happened since.

use std::{cell::Cell, mem, rc::Rc, time::Duration};

use bindery_guest::{
    BindFlags, Binder, Connection, ConnectionEvent, Failure, Intent, Parcel, Result, Service, Timer, service,
};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Subject {
    journal: Vec<String>,
    connection: Option<Connection>,
}

impl Service for Subject {
    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::publish(|_, request| Ok(Parcel::new(run(request.text()?)?))))
    }
}

fn run(command: &str) -> Result<String, Failure> {
    match command {
        "journal" => {
            let mut journal = Subject::with(|subject| mem::take(&mut subject.journal));
            // The host promises no order between different kinds of event.
            journal.sort();
            return Ok(if journal.is_empty() { "nothing".into() } else { journal.join(",") });
        }
        "extras" => read_extras(),
        "timers" => set_timers()?,
        "objects" => publish_objects()?,
        "watch" => watch_peer()?,
        "watch-passively" => watch_peer_passively()?,
        "unbind" => Subject::with(|subject| subject.connection = None),
        "nest" => Subject::with(|_| Subject::with(|_| ())),
        other => return Err(format!("no such command: {other}").into()),
    }
    Ok("ok".into())
}

fn note(entry: &str) {
    Subject::with(|subject| subject.journal.push(entry.into()));
}

/// Uses the SDK from its destructor.
struct Witness(&'static str);

impl Drop for Witness {
    fn drop(&mut self) {
        note(self.0);
        drop(Timer::after(SECOND, || note("WRONG-timer-of-a-destructor")));
        drop(Binder::for_value(()));
    }
}

fn read_extras() {
    let typed = Intent::new("").extra("number", 2).extra("flag", true).extra("blob", vec![255u8]);
    assert_eq!((typed.integer("number"), typed.float("number")), (Some(2), Some(2.0)));
    assert_eq!((typed.boolean("flag"), typed.bytes("blob")), (Some(true), Some(&[255][..])));
    assert_eq!((typed.text("number"), typed.boolean("number"), typed.float("absent")), (None, None, None));

    let spelled = Intent::new("").extra("number", "2.5").extra("flag", "false");
    assert_eq!((spelled.integer("number"), spelled.float("number")), (None, Some(2.5)));
    assert_eq!((spelled.boolean("flag"), spelled.bytes("flag")), (Some(false), Some(&b"false"[..])));
}

fn set_timers() -> Result<()> {
    let witness = Witness("closure-dropped");
    drop(Timer::after(SECOND, move || {
        note("WRONG-dropped-timer");
        drop(witness);
    })?);

    let victim = Timer::after(SECOND, || note("WRONG-victim"))?;
    let canceller = Timer::after(SECOND / 2, move || {
        drop(victim);
        Timer::after(SECOND, || note("nested")).expect("room for a timer").detach();
    })?;
    canceller.detach();

    let (own, mut ticks) = (Rc::new(Cell::new(None)), 0);
    own.clone().set(Some(Timer::every(SECOND, move || {
        ticks += 1;
        note(&format!("tick-{ticks}"));
        if ticks == 2 {
            own.set(None);
        }
    })?));
    Ok(())
}

fn publish_objects() -> Result<()> {
    let inner = Binder::for_value(Witness("value-released"));
    let copy = inner.clone();
    assert_eq!(copy, inner);
    assert_ne!(copy, Binder::for_value(()));
    assert!(copy.value::<Witness>().is_some() && copy.value::<u32>().is_none());

    // Releasing the outer object drops the last handle to the inner one, and a timer.
    let timer = Timer::after(SECOND, || note("WRONG-timer-of-an-object"))?;
    drop(Binder::publish(move |_, request| {
        let _held = &timer;
        Ok(request.with_binder(inner.clone()))
    }));
    Ok(())
}

fn watch_peer() -> Result<()> {
    let connection = Connection::bind(&Intent::new("rust-sdk/peer"))?.on_event(|event| {
        note(name(&event));
        if let ConnectionEvent::Connected { binder, .. } = event {
            binder.on_death(|| note("died")).expect("a live peer").detach();
            drop(binder.on_death(|| note("WRONG-dropped-link")));
            let refusal = binder.transact(0, Parcel::new("fail")).expect_err("an unknown command");
            assert_eq!(refusal.to_string(), "failed: no such command: fail");
        }
    });
    Subject::with(|subject| subject.connection = Some(connection));
    Ok(())
}

fn watch_peer_passively() -> Result<()> {
    let connection = Connection::bind_with(&Intent::new("rust-sdk/peer"), BindFlags::empty())?;
    let witness = Witness("handler-dropped");
    let connection = connection.on_event(move |event| {
        let _held = &witness;
        note(name(&event));
    });
    connection.detach();
    Ok(())
}

fn name(event: &ConnectionEvent) -> &'static str {
    match event {
        ConnectionEvent::Connected { .. } => "connected",
        ConnectionEvent::Disconnected => "disconnected",
        ConnectionEvent::BindingDied => "binding-died",
        _ => "WRONG-event",
    }
}

service!(Subject);
