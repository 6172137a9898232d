//! Both sides of `test:counters` in Rust, for the probes in the other languages to talk to.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use bindery_guest::{Binder, Connection, Error, Failure, Intent, Service, service};

use crate::{
    exports::test::counters::{client, counters as provided, listener as listening},
    test::counters::{counters, listener},
};

wit_bindgen::generate!({
    path: ["../../../wit", "wit"],
    world: "test:counters/peer",
    with: {
        "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
        "bindery:service/types@0.1.0": bindery_guest::wit::types,
    },
});

thread_local!(static LIVE: Cell<u32> = const { Cell::new(0) });

#[derive(Default)]
struct Peer {
    kept: Option<(counters::Counter, Binder, Connection)>,
    heard: String,
}

impl Service for Peer {}

struct Counter {
    total: Cell<i64>,
    listener: RefCell<Option<Binder>>,
}

impl Counter {
    fn starting_at(start: i64) -> Self {
        LIVE.set(LIVE.get() + 1);
        Self { total: start.into(), listener: RefCell::default() }
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        LIVE.set(LIVE.get() - 1);
    }
}

impl provided::GuestCounter for Counter {
    fn new(_: &Binder, start: i64) -> Self {
        Self::starting_at(start)
    }

    fn add(&self, amount: i64) -> Result<i64, Error> {
        if amount == 0 {
            return Err(Error::Failed("nothing to add".into()));
        }
        self.total.set(self.total.get() + amount);
        if let Some(binder) = &*self.listener.borrow() {
            listener::changed(binder, self.total.get());
        }
        Ok(self.total.get())
    }

    fn fork(&self) -> Vec<provided::Counter> {
        vec![provided::Counter::new(Self::starting_at(self.total.get()))]
    }

    fn exceeds(&self, other: provided::CounterBorrow<'_>) -> bool {
        self.total > other.get::<Self>().total
    }

    fn absorb(&self, other: provided::Counter) -> i64 {
        self.total.set(self.total.get() + other.get::<Self>().total.get());
        self.total.get()
    }

    fn watch(&self, listener: Option<Binder>) {
        self.listener.replace(listener);
    }
}

impl provided::Guest for Peer {
    type Counter = Counter;

    fn live(_: &Binder) -> u32 {
        LIVE.get()
    }

    fn echo(_: &Binder, number: u32) -> u32 {
        number
    }

    fn halve(_: &Binder, number: f64) -> f64 {
        number / 2.0
    }
}

impl listening::Guest for Peer {
    fn changed(listener: &Binder, total: i64) {
        let name = listener.value::<&str>().expect("one of our own binders");
        Self::with(|peer| peer.heard += &format!("{name}={total};"));
    }
}

impl client::Guest for Peer {
    fn begin(provider: String) -> Result<String, String> {
        begin(provider).map_err(|failure| failure.to_string())
    }

    fn heard() -> String {
        Self::with(|peer| {
            let (_, binder, _) = peer.kept.as_ref().expect("`begin` came first");
            format!("{} live={}", std::mem::take(&mut peer.heard), counters::live(binder))
        })
    }

    fn churn(times: u32) {
        Self::with(|peer| {
            let (counter, binder, _) = peer.kept.as_ref().expect("`begin` came first");
            (0..times).for_each(|_| _ = counter.absorb(counters::Counter::new(binder, 0)));
        });
    }

    fn finish() -> String {
        let (counter, _binder, _connection) =
            Self::with(|peer| peer.kept.take()).expect("`begin` came first");
        outcome(counter.add(1))
    }
}

fn begin(provider: String) -> Result<String, Failure> {
    let connection = Connection::bind(&Intent::new(provider))?;
    let binder = connection.wait(Duration::from_secs(60))?.ok_or("a null binding")?;
    let first = counters::Counter::new(&binder, -5);
    first.watch(Some(Binder::for_value("first")));
    let mut seen = format!("add={} zero={}", first.add(-2)?, outcome(first.add(0)));
    drop(counters::Counter::new(&binder, 0));
    let second = first.fork().remove(0);
    seen += &format!(" fork={} exceeds={}", second.add(4)?, second.exceeds(&first));
    seen += &format!(" halve={}", counters::halve(&binder, 6.0));
    seen += &format!(" absorb={} echo={}", first.absorb(second), counters::echo(&binder, u32::MAX));
    Peer::with(|peer| peer.kept = Some((first, binder, connection)));
    Ok(seen)
}

fn outcome(added: Result<i64, Error>) -> String {
    match added {
        Ok(total) => total.to_string(),
        Err(Error::Failed(why)) if why.ends_with("nothing to add") => "failed".into(),
        Err(Error::DeadObject) => "dead".into(),
        Err(other) => other.to_string(),
    }
}

service!(Peer);
export!(Peer);
