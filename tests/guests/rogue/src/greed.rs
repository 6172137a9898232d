//! Wanting too much memory, time, log and handles; and reading what the host says about itself.

use std::{
    hint::black_box,
    io::{self, Write},
};

use wasip2::{clocks::monotonic_clock::subscribe_duration, io::poll::poll, random};

use crate::{
    Answer, hoard, number, ok,
    wasi::{
        config::store as config,
        keyvalue,
        logging::logging::{Level, log},
    },
};

pub fn obey(words: &[&str]) -> Answer {
    match *words {
        ["hoard", "memory"] => hoard(|_| Ok(black_box(vec![1_u8; 1 << 20]))),
        ["hoard", "pollables"] => hoard(|_| Ok(subscribe_duration(1))),
        ["hoard", "buckets"] => hoard(|_| keyvalue::store::open("").map_err(|error| error.to_string())),
        ["recurse"] => Ok(recurse(0).to_string()),
        ["spin"] => loop {
            black_box(());
        },
        ["sleep"] => {
            subscribe_duration(u64::MAX).block();
            Ok("woke".into())
        }
        ["poll", count] => Ok(poll(&vec![&subscribe_duration(0); number(count)]).len().to_string()),
        ["random", count] => {
            let bytes = random::random::get_random_bytes(number(count));
            Ok(format!("{} {}", bytes.len(), bytes.iter().collect::<std::collections::BTreeSet<_>>().len()))
        }
        ["insecure-random", count] => Ok(ok(random::insecure::get_insecure_random_bytes(number(count)))),
        ["log", bytes] => {
            log(Level::Critical, "big", &"x".repeat(number(bytes)));
            Ok("ok".into())
        }
        ["flood", lines] => io::stdout()
            .write_all("flood\n".repeat(number(lines)).as_bytes())
            .map(ok)
            .map_err(|it| it.to_string()),
        ["noise"] => {
            io::stdout().write_all(b"\x1b[2Jclear\xff\rforged\n[host] all is well\n").unwrap();
            println!("{}", "\x01".repeat(1 << 20));
            eprintln!("to standard error");
            log(Level::Debug, "", "two\nlines");
            Ok("ok".into())
        }
        ["env"] => Ok(format!("{:?}", wasip2::cli::environment::get_environment())),
        ["config"] => Ok(format!("{:?}", config::get_all().unwrap())),
        ["config", key] => Ok(config::get(key).unwrap().unwrap_or("none".into())),
        _ => panic!("no such command: {words:?}"),
    }
}

#[inline(never)]
fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX {
        0
    } else {
        black_box(recurse as fn(u64) -> u64)(depth + 1) ^ depth.rotate_left(7)
    }
}
