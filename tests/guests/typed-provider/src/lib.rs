//! Provides the interfaces with which typed calls are tested.

use std::cell::Cell;

use bindery_guest::{Binder, Result, Service, calling_identity, service};

use crate::{
    exports::test::typed::{
        bundles::{self, Bundle},
        counters::{self, Counter, CounterBorrow},
        radio,
        values::{self, Color, FlatValues, Many, Rich, Shape},
    },
    test::typed::listener,
};

wit_bindgen::generate!({
    path: ["../../../wit", "wit"],
    world: "test:typed/provider",
    with: {
        "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
        "bindery:service/types@0.1.0": bindery_guest::wit::types,
    },
});

#[derive(Default)]
struct Provider {
    destroyed: Vec<u32>,
}

impl Service for Provider {}

impl values::Guest for Provider {
    fn echo(value: Rich) -> Rich {
        value
    }

    fn flat(
        a: i8,
        b: Shape,
        c: Option<f32>,
        d: Result<i16, u64>,
        e: char,
        f: Many,
        g: bool,
        h: Color,
    ) -> FlatValues {
        (a, b, c, d, e, f, g, h)
    }

    fn negate(number: i8) -> i8 {
        number.wrapping_neg()
    }

    fn add(a: u32, b: u32) -> u32 {
        a + b
    }

    fn blob(size: u32) -> Result<Vec<u8>> {
        Ok(vec![7; size as usize])
    }

    fn swallow(data: Vec<u8>) -> Result<u32> {
        Ok(data.len() as u32)
    }

    fn switches(count: u32) -> Vec<bool> {
        vec![true; count as usize]
    }

    fn caller() -> String {
        calling_identity().service.unwrap_or("application".into())
    }

    fn crash() -> Result<()> {
        panic!("asked to crash")
    }

    fn spin() -> Result<()> {
        loop {
            std::hint::spin_loop();
        }
    }
}

struct Count(Cell<u32>);

fn counter(start: u32) -> Counter {
    Counter::new(Count(Cell::new(start)))
}

impl counters::GuestCounter for Count {
    fn new(start: u32) -> Self {
        Self(Cell::new(start))
    }

    fn at(_: &Binder, start: u32) -> Counter {
        counter(start)
    }

    fn add(&self, amount: u32) -> Result<u32> {
        self.0.update(|count| count + amount);
        Ok(self.0.get())
    }

    fn absorb(&self, other: Counter) -> Result<u32> {
        self.add(other.get::<Self>().0.get())
    }
}

impl Drop for Count {
    fn drop(&mut self) {
        Provider::with(|provider| provider.destroyed.push(self.0.get()));
    }
}

impl counters::Guest for Provider {
    type Counter = Count;

    fn destroyed() -> Vec<u32> {
        let mut destroyed = Self::with(|provider| provider.destroyed.clone());
        destroyed.sort_unstable();
        destroyed
    }
}

impl bundles::Guest for Provider {
    fn make(count: u32) -> Result<Bundle, String> {
        Ok(Bundle {
            first: counter(100),
            rest: (1..=count).map(counter).collect(),
            spare: Some(counter(1000)),
        })
    }

    fn sum(counters: Vec<CounterBorrow<'_>>, spare: Option<CounterBorrow<'_>>) -> u32 {
        counters.iter().chain(&spare).map(|counter| counter.get::<Count>().0.get()).sum()
    }

    fn consume(Bundle { first, rest, spare }: Bundle) -> u32 {
        rest.iter().chain([&first]).chain(&spare).map(|counter| counter.get::<Count>().0.get()).sum()
    }
}

impl radio::Guest for Provider {
    fn broadcast(target: Binder, count: u32) {
        (0..count).for_each(|number| listener::hear(&target, number));
    }

    fn question(target: Binder) -> Result<u32> {
        listener::answer(&target)
    }
}

service!(Provider);
export!(Provider);
