//! A service that reaches for others and misbehaves on request, for the scenarios that the probe cannot play.

use std::{hint::black_box, process};

use bindery_guest::{
    BindFlags, Binder, Connection, Failure, Intent, Parcel, Result, Service, StartFlags, StartMode,
    calling_identity, service, start_foreground, start_service, stop_self, stop_service,
};

#[derive(Default)]
struct Agent;

impl Service for Agent {
    fn on_start_command(&mut self, intent: Option<Intent>, _: StartFlags, _: u32) -> StartMode {
        if let Some(intent) = intent.filter(|intent| intent.has_action("start-again")) {
            start_service(&intent).expect("a service may start itself");
        }
        StartMode::Sticky
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::publish(answer))
    }
}

fn answer(code: u32, mut request: Parcel) -> Result<Parcel, Failure> {
    let text = request.text()?.to_owned();
    let (verb, rest) = text.split_once(' ').unwrap_or((&text, ""));
    let target = Intent::new(rest);
    let bind = |flags| verdict(Connection::bind_with(&target, flags).map(Connection::detach));
    Ok(Parcel::new(match verb {
        "start" => verdict(start_service(&target)),
        "stop" => verdict(stop_service(&target)),
        "bind" => bind(BindFlags::AUTO_CREATE),
        "bind-external" => bind(BindFlags::AUTO_CREATE | BindFlags::EXTERNAL),
        "foreground" => verdict(start_foreground("acting")),
        "stop-self" => stop_self(None).to_string(),
        "tenant" => calling_identity().tenant,
        "code" => code.to_string(),
        "say" => {
            println!("{rest}");
            "ok".into()
        }
        "object" => return Ok(Parcel::new("ok").with_binder(Binder::publish(answer))),
        "relay" => return Ok(request.take_binder()?.transact(0, Parcel::new(rest))?),
        "bytes" => return Ok(Parcel::new(b"\x1b[2J\xff\n$ start")),
        "never-rest" => verdict(send_again()),
        "exit" => process::exit(3),
        "grow" => black_box(vec![1_u8; 1 << 30]).len().to_string(),
        "spin" => spin(),
        _ => return Err(format!("no such verb: {verb}").into()),
    }))
}

/// `ok`, or the kind of the error.
fn verdict<T>(outcome: Result<T>) -> String {
    let Err(error) = outcome else { return "ok".into() };
    error.to_string().split(':').next().unwrap_or_default().into()
}

fn spin() -> ! {
    println!("spinning");
    loop {
        black_box(());
    }
}

fn send_again() -> Result<()> {
    Binder::publish(|_, request| Ok(send_again().map(|()| request)?)).send(0, Parcel::new(""))
}

service!(Agent);
