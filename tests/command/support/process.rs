//! Waiting for a process, and checking what it has said.

use std::{
    io::{Read, Write},
    process::{Child, Command, Output, Stdio},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

/// Only ends a test that would hang. It is no measure of speed.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// Repeats an attempt until it succeeds. Its error says what it found instead.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let began = Instant::now();
    loop {
        match attempt() {
            Ok(found) => return found,
            Err(instead) => assert!(began.elapsed() < PATIENCE, "waited in vain: {instead}"),
        }
        thread::sleep((began.elapsed() / 10).clamp(Duration::from_millis(2), Duration::from_millis(200)));
    }
}

/// A process that is killed if the test ends first.
pub struct Running {
    child: Child,
    stdout: Pipe,
    stderr: Pipe,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (stdout, stderr) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        Self { child, stdout: Pipe::read(stdout), stderr: Pipe::read(stderr) }
    }

    /// Standard error so far, and then standard output.
    pub fn said(&self) -> String {
        text(&self.stderr.bytes()) + &text(&self.stdout.bytes())
    }

    /// Waits until it has said `wanted`, however long ago.
    #[track_caller]
    pub fn says(&mut self, wanted: &str) {
        self.wait_until(wanted, |running| running.said().contains(wanted));
    }

    /// Waits for a line that contains `wanted`, later in its stream than any line that this has found.
    #[track_caller]
    pub fn says_next(&mut self, wanted: &str) {
        self.wait_until(wanted, |running| {
            running.stdout.skip_past(wanted) || running.stderr.skip_past(wanted)
        });
    }

    #[track_caller]
    fn wait_until(&mut self, wanted: &str, mut is_said: impl FnMut(&mut Self) -> bool) {
        let found = eventually(|| match (self.is_silent(), is_said(self)) {
            (false, false) => Err(format!("no `{wanted}` in:\n{}", self.said())),
            (_, found) => Ok(found),
        });
        assert!(found, "it ended without saying `{wanted}`:\n{}", self.said());
    }

    fn is_silent(&self) -> bool {
        self.stdout.reader.is_finished() && self.stderr.reader.is_finished()
    }

    /// Writes to its standard input, and closes that.
    pub fn answer(&mut self, input: &[u8]) {
        // It need not have read any of it.
        let _ = self.child.stdin.take().unwrap().write_all(input);
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let status = eventually(|| {
            let status = self.child.try_wait().unwrap().filter(|_| self.is_silent());
            status.ok_or_else(|| format!("it still runs:\n{}", self.said()))
        });
        Output { status, stdout: self.stdout.bytes(), stderr: self.stderr.bytes() }.into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// One stream of a process. A thread reads it, so that the process never waits.
struct Pipe {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
    lines_skipped: usize,
}

impl Pipe {
    fn read(mut stream: impl Read + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let kept = bytes.clone();
        let reader = thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = stream.read(&mut buffer) {
                kept.lock().unwrap().extend_from_slice(&buffer[..count]);
            }
        });
        Self { bytes, reader, lines_skipped: 0 }
    }

    fn bytes(&self) -> Vec<u8> {
        self.bytes.lock().unwrap().clone()
    }

    fn skip_past(&mut self, wanted: &str) -> bool {
        let found =
            text(&self.bytes()).lines().skip(self.lines_skipped).position(|line| line.contains(wanted));
        self.lines_skipped += found.map_or(0, |index| index + 1);
        found.is_some()
    }
}

#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub stdout_bytes: Vec<u8>,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
        Self { code: output.status.code(), stdout, stderr, stdout_bytes: output.stdout }
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, Some(code), "{}", self.all());
        self
    }

    /// Standard output has these, in this order.
    #[track_caller]
    pub fn prints(&self, wanted: &[&str]) -> &Self {
        self.has_in_order(&self.stdout, wanted)
    }

    /// Standard error has these, in this order.
    #[track_caller]
    pub fn tells(&self, wanted: &[&str]) -> &Self {
        self.has_in_order(&self.stderr, wanted)
    }

    #[track_caller]
    fn has_in_order(&self, mut rest: &str, wanted: &[&str]) -> &Self {
        for piece in wanted {
            let Some((_, after)) = rest.split_once(piece) else { panic!("no `{piece}` in {}", self.all()) };
            rest = after;
        }
        self
    }

    fn all(&self) -> String {
        format!("\n--- stdout\n{}--- stderr\n{}", self.stdout, self.stderr)
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
