//! Two processes that echo 64 bytes over a Unix socket, both on one core, which is their best case.

use std::{
    io::{Read, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    process::{Child, Command},
    time::Duration,
};

use anyhow::{Context, Result};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::measure::timed;

/// The argument that makes this program the other process.
pub const SERVER: &str = "echo-server";

pub struct Socket {
    stream: UnixStream,
    server: Child,
}

impl Socket {
    pub fn new() -> Result<Self> {
        let (stream, other) = UnixStream::pair()?;
        let server =
            Command::new(std::env::current_exe()?).arg(SERVER).stdin(OwnedFd::from(other)).spawn()?;
        Ok(Self { stream, server })
    }

    pub fn echo(&mut self, count: u32) -> Result<Duration> {
        let (all, mut data) = (pin()?, [7; 64]);
        let taken = timed(count, || {
            Ok(self.stream.write_all(&data).and_then(|()| self.stream.read_exact(&mut data))?)
        });
        sched_setaffinity(None, &all)?;
        taken
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.server.kill().and_then(|()| self.server.wait());
    }
}

pub fn serve() -> Result<()> {
    pin()?;
    let (mut stream, mut data) = (UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?), [0; 64]);
    while stream.read_exact(&mut data).is_ok() {
        stream.write_all(&data)?;
    }
    Ok(())
}

/// Moves this thread to the first core that it may use, and answers with those that it had.
fn pin() -> Result<CpuSet> {
    let (all, mut one) = (sched_getaffinity(None)?, CpuSet::new());
    one.set((0..CpuSet::MAX_CPU).find(|core| all.is_set(*core)).context("no core")?);
    sched_setaffinity(None, &one)?;
    Ok(all)
}
