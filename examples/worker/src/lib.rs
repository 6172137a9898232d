//! A job worker. Each start is a job: count the primes below the extra `below`.
//!
//! The work happens in slices on a timer, so the service stays responsive. The host keeps each command
//! until the worker acknowledges it, so a job that is killed half way comes back and finishes.

mod count;

use std::{collections::VecDeque, time::Duration};

use bindery_guest::{Intent, Service, StartFlags, StartMode, Timer, service, stop_self};

use crate::count::Count;

const PAUSE: Duration = Duration::from_millis(50);
const DEFAULT_BELOW: u32 = 1_000_000;

struct Job {
    id: u32,
    /// None for a malformed command. It still waits its turn, because acknowledging a command
    /// acknowledges all earlier ones.
    count: Option<Count>,
}

#[derive(Default)]
struct Worker {
    jobs: VecDeque<Job>,
    ticker: Option<Timer>,
}

impl Service for Worker {
    fn on_start_command(&mut self, intent: Option<Intent>, flags: StartFlags, id: u32) -> StartMode {
        let count = intent.as_ref().and_then(below).map(|below| match Count::saved(id, below) {
            Some(count) if flags.contains(StartFlags::REDELIVERY) => count,
            _ => Count::new(below),
        });
        match &count {
            Some(count) if count.percent() > 0 => println!("job {id}: resuming at {}%", count.percent()),
            Some(count) => println!("job {id}: counting the primes below {}", count.below),
            None => eprintln!("job {id}: `below` must be a whole number from 1 to {}", u32::MAX),
        }
        self.jobs.push_back(Job { id, count });

        if self.ticker.is_none() {
            let ticker = Timer::every(PAUSE, || Self::with(Self::work));
            self.ticker = Some(ticker.expect("the worker has one timer"));
        }
        StartMode::RedeliverIntent
    }
}

impl Worker {
    fn work(&mut self) {
        let Some(Job { id, count }) = self.jobs.front_mut() else { return };
        let id = *id;
        if let Some(count) = count {
            let tenths = count.percent() / 10;
            count.advance();
            if count.percent() < 100 {
                if count.percent() / 10 > tenths {
                    count.save(id);
                    println!("job {id}: {}%", count.percent());
                }
                return;
            }
            println!("job {id}: {} primes below {}", count.found, count.below);
        }

        self.jobs.pop_front();
        if self.jobs.is_empty() {
            self.ticker = None;
        }
        // Stops the service only if no later command has come, even one that is still on its way.
        stop_self(Some(id));
    }
}

fn below(intent: &Intent) -> Option<u32> {
    match intent.get("below") {
        None => Some(DEFAULT_BELOW),
        Some(_) => intent.integer("below")?.try_into().ok().filter(|&below| below > 0),
    }
}

service!(Worker);
