//! Calls `typed-provider` as it is told. It also exports `values`, and passes those calls on.

use bindery_guest::{Binder, Result, Service, service};

use crate::{
    exports::test::typed::{driver, keeper as own_keeper, listener, values as own_values},
    test::typed::{
        application, bundles,
        counters::{self, Counter},
        keeper, radio,
        values::{self, Color, FlatValues, Many, Rich, Shape},
    },
};

wit_bindgen::generate!({
    path: ["../../../wit", "../typed-provider/wit"],
    world: "test:typed/client",
    merge_structurally_equal_types: true,
    with: {
        "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
        "bindery:service/types@0.1.0": bindery_guest::wit::types,
    },
});

#[derive(Default)]
struct Client {
    held: Vec<Counter>,
    heard: Vec<u32>,
}

impl Service for Client {}

impl driver::Guest for Client {
    fn run(step: String, others: Vec<Binder>) -> String {
        let (step, text) = step.split_once(' ').unwrap_or((&step, ""));
        let number = text.parse().unwrap_or(0);
        let hold = |counter| Self::with(|client| client.held.push(counter));
        let take = || Self::with(|client| client.held.pop()).expect("a counter is held");
        let with_held = |action: &dyn Fn(&Counter) -> String| {
            let counter = take();
            let answer = action(&counter);
            hold(counter);
            answer
        };
        match step {
            "new" => hold(Counter::new(number)),
            "new-at" => hold(Counter::at(&others[0], number)),
            "drop" => drop(take()),
            "give" => keeper::keep(&others[0], take()),
            "get-back" => hold(keeper::give_back(&others[0]).expect("it keeps one")),
            "broadcast" => radio::broadcast(Binder::for_value(()), number),
            "tell" => application::tell(text),
            "add" => return with_held(&|counter| format!("{:?}", counter.add(number))),
            "lend" => return with_held(&|counter| keeper::bump(&others[0], counter).to_string()),
            "absorb" => {
                let (other, counter) = (take(), take());
                return format!("{:?}", (counter.absorb(other), hold(counter)).0);
            }
            "bundle" => {
                let bundle = bundles::make(number).expect("it never fails");
                let sum = bundles::sum(&Vec::from_iter(&bundle.rest), bundle.spare.as_ref());
                return format!("{sum} {}", bundles::consume(bundle));
            }
            "churn" => {
                (0..number).for_each(|start| drop(Counter::new(start)));
                return counters::destroyed().len().to_string();
            }
            "question" => return format!("{:?}", radio::question(Binder::for_value(()))),
            "heard" => return format!("{:?}", Self::with(|client| client.heard.clone())),
            "ask" => return format!("{:?}", application::ask(text)),
            "blob" => return format!("{:?}", values::blob(number).map(|blob| blob.len())),
            "swallow" => return format!("{:?}", values::swallow(&vec![0; number as usize])),
            other => panic!("there is no step `{other}`"),
        }
        "done".into()
    }
}

impl own_keeper::Guest for Client {
    fn keep(_: &Binder, counter: Counter) {
        Self::with(|client| client.held.push(counter));
    }

    fn bump(_: &Binder, counter: &Counter) -> u32 {
        counter.add(1).expect("its owner lives")
    }

    fn give_back(_: &Binder) -> Option<Counter> {
        Self::with(|client| client.held.pop())
    }
}

impl listener::Guest for Client {
    fn hear(_: &Binder, number: u32) {
        Self::with(|client| client.heard.push(number));
    }

    fn answer(_: &Binder) -> Result<u32> {
        Ok(42)
    }
}

impl own_values::Guest for Client {
    fn echo(value: Rich) -> Rich {
        values::echo(&value)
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
        values::flat(a, &b, c, d, e, f, g, h)
    }

    fn negate(number: i8) -> i8 {
        values::negate(number)
    }

    fn add(a: u32, b: u32) -> u32 {
        values::add(a, b)
    }

    fn blob(size: u32) -> Result<Vec<u8>> {
        values::blob(size)
    }

    fn swallow(data: Vec<u8>) -> Result<u32> {
        values::swallow(&data)
    }

    fn switches(count: u32) -> Vec<bool> {
        values::switches(count)
    }

    fn caller() -> String {
        values::caller()
    }

    fn crash() -> Result<()> {
        values::crash()
    }

    fn spin() -> Result<()> {
        values::spin()
    }
}

service!(Client);
export!(Client);
