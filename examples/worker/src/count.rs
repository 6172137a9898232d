//! Counting primes with a segmented sieve, a slice at a time.

use std::fs;

const SLICE: u32 = 100_000;

/// Every package has a private `/data` that outlives its instances. Jobs run in turn, so one file will do.
const CHECKPOINT: &str = "/data/checkpoint";

pub struct Count {
    pub below: u32,
    pub found: u32,
    next: u32,
}

impl Count {
    pub fn new(below: u32) -> Self {
        Self { below, found: 0, next: 0 }
    }

    pub fn percent(&self) -> u64 {
        u64::from(self.next) * 100 / u64::from(self.below)
    }

    pub fn advance(&mut self) {
        let end = self.next.saturating_add(SLICE).min(self.below);
        self.found += primes_between(self.next.into(), end.into());
        self.next = end;
    }

    pub fn save(&self, job: u32) {
        let Self { below, found, next } = self;
        if let Err(error) = fs::write(CHECKPOINT, format!("v1 {job} {below} {next} {found}\n")) {
            eprintln!("job {job}: could not save a checkpoint: {error}");
        }
    }

    /// A checkpoint that is missing, cut short or another job's only means starting again.
    pub fn saved(job: u32, below: u32) -> Option<Self> {
        let checkpoint = fs::read_to_string(CHECKPOINT).ok()?;
        let progress = checkpoint.strip_prefix(&format!("v1 {job} {below} "))?.strip_suffix('\n')?;
        let (next, found) = progress.split_once(' ')?;
        let next = next.parse().ok().filter(|&next| next <= below)?;
        Some(Self { below, found: found.parse().ok()?, next })
    }
}

fn primes_between(start: u64, end: u64) -> u32 {
    let mut is_prime: Vec<bool> = (start..end).map(|number| number >= 2).collect();
    for factor in 2..=end.isqrt() {
        let first = start.next_multiple_of(factor).max(factor * factor);
        for multiple in (first..end).step_by(factor as usize) {
            is_prime[(multiple - start) as usize] = false;
        }
    }
    is_prime.into_iter().map(u32::from).sum()
}
