//! A client of the player. A start plays the extra `track` to its end, then the service stops.
//!
//! If the player dies, the connection brings its next instance, and the track goes on from where it was.

use std::{cell::Cell, rc::Rc};

use bindery_guest::{
    Binder, Connection, ConnectionEvent, Error, Intent, Result, Service, StartFlags, StartMode, service,
    stop_self,
};

use crate::{
    acme::music::api::{Playback, Player},
    exports::acme::music::listener,
};

wit_bindgen::generate!({
    path: ["../../wit", "../player/wit"],
    world: "acme:music/client",
    with: {
        "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
        "bindery:service/types@0.1.0": bindery_guest::wit::types,
    },
});

/// What one start asked for. The binder given to the player stands for it.
struct Request {
    start_id: u32,
    title: String,
    position_ms: Cell<u32>,
}

#[derive(Default)]
struct Listener {
    playback: Option<Playback>,
    connection: Option<Connection>,
}

impl Service for Listener {
    fn on_start_command(&mut self, intent: Option<Intent>, _: StartFlags, start_id: u32) -> StartMode {
        let title = intent.as_ref().and_then(|intent| intent.text("track")).unwrap_or("prelude");
        let request = Rc::new(Request { start_id, title: title.into(), position_ms: Cell::new(0) });
        // A new start takes over from the previous one.
        self.playback = None;
        if let Err(error) = self.connect(request.clone()) {
            request.give_up(&error);
        }
        StartMode::NotSticky
    }
}

impl Listener {
    fn connect(&mut self, request: Rc<Request>) -> Result<()> {
        let connection = Connection::bind(&Intent::new("player").action("music.play"))?;
        self.connection = Some(connection.on_event(move |event| {
            if let Err(error) = Self::with(|listener| listener.hear(event, &request)) {
                request.give_up(&error);
            }
        }));
        Ok(())
    }

    fn hear(&mut self, event: ConnectionEvent, request: &Rc<Request>) -> Result<()> {
        match event {
            ConnectionEvent::Connected { binder, .. } => {
                let callback = Binder::for_value(request.clone());
                match Player::new(&binder).play(&request.title, request.position_ms.get(), callback) {
                    // It died again already, and will be back.
                    Err(Error::DeadObject) => {}
                    playback => self.playback = Some(playback?),
                }
            }
            ConnectionEvent::Disconnected => {
                println!("lost the player at {} ms, waiting for it", request.position_ms.get());
                self.playback = None;
            }
            ConnectionEvent::BindingDied => self.connect(request.clone())?,
            ConnectionEvent::NullBinding => return Err(Error::Failed("the player gave no binder".into())),
            _ => {}
        }
        Ok(())
    }
}

impl Request {
    fn give_up(&self, error: &Error) {
        eprintln!("cannot play {}: {error}", self.title);
        stop_self(Some(self.start_id));
    }
}

impl listener::Guest for Listener {
    fn progress(listener: &Binder, position_ms: u32, length_ms: u32) {
        let Some(request) = listener.value::<Rc<Request>>() else { return };
        request.position_ms.set(position_ms);
        println!("{}: {position_ms} of {length_ms} ms", request.title);
    }

    fn finished(listener: &Binder) {
        let Some(request) = listener.value::<Rc<Request>>() else { return };
        println!("{}: finished", request.title);
        stop_self(Some(request.start_id));
    }
}

service!(Listener);
export!(Listener);
