//! A player with a typed interface, `acme:music/api`. It keeps time and reports it, but makes no sound.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use bindery_guest::{Binder, Error, Result, Service, Timer, calling_identity, service};

use crate::{acme::music::listener, exports::acme::music::api};

wit_bindgen::generate!({
    path: ["../../wit", "wit"],
    world: "acme:music/provider",
    with: {
        "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
        "bindery:service/types@0.1.0": bindery_guest::wit::types,
    },
});

const TRACKS: [(&str, u32); 3] = [("prelude", 1_000), ("nocturne", 3_000), ("symphony", 60_000)];
const TICK_MS: u32 = 250;

/// The default `on_bind` answers with a binder, which is all that a typed interface needs.
#[derive(Default)]
struct Music;

impl Service for Music {}

impl api::Guest for Music {
    type Player = Player;
    type Playback = Playback;
}

struct Player {
    client: String,
}

impl api::GuestPlayer for Player {
    fn new(_service: &Binder) -> Self {
        Self { client: calling_identity().service.unwrap_or_else(|| "the application".into()) }
    }

    fn tracks(&self) -> Result<Vec<api::Track>> {
        Ok(TRACKS.map(|(title, length_ms)| api::Track { title: title.into(), length_ms }).into())
    }

    fn play(&self, title: String, from_ms: u32, listener: Binder) -> Result<api::Playback> {
        let Some((_, length_ms)) = TRACKS.into_iter().find(|(known, _)| *known == title) else {
            return Err(Error::NotFound(format!("no track is called {title:?}")));
        };
        let position_ms = Cell::new(from_ms.min(length_ms));
        println!("playing {title} from {} ms for {}", position_ms.get(), self.client);
        let deck = Rc::new(Deck { listener, length_ms, position_ms, ticker: RefCell::default() });
        deck.run()?;
        Ok(api::Playback::new(Playback(deck)))
    }
}

/// Dropped when the client drops its handle, or dies.
struct Playback(Rc<Deck>);

impl api::GuestPlayback for Playback {
    fn position_ms(&self) -> Result<u32> {
        Ok(self.0.position_ms.get())
    }

    fn set_paused(&self, paused: bool) -> Result<()> {
        if paused {
            self.0.halt();
            return Ok(());
        }
        self.0.run()
    }
}

struct Deck {
    listener: Binder,
    length_ms: u32,
    position_ms: Cell<u32>,
    ticker: RefCell<Option<Timer>>,
}

impl Deck {
    fn run(self: &Rc<Self>) -> Result<()> {
        // Weak, so that dropping the playback drops the deck and with it the timer.
        let deck = Rc::downgrade(self);
        let ticker = Timer::every(Duration::from_millis(TICK_MS.into()), move || {
            if let Some(deck) = deck.upgrade() {
                deck.tick();
            }
        })?;
        self.ticker.borrow_mut().get_or_insert(ticker);
        Ok(())
    }

    fn halt(&self) {
        self.ticker.take();
    }

    fn tick(&self) {
        if !self.listener.is_alive() {
            return self.halt();
        }
        let position_ms = (self.position_ms.get() + TICK_MS).min(self.length_ms);
        self.position_ms.set(position_ms);
        listener::progress(&self.listener, position_ms, self.length_ms);
        if position_ms == self.length_ms {
            listener::finished(&self.listener);
            self.halt();
        }
    }
}

service!(Music);
export!(Music);
