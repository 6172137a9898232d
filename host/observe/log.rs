//! One instance's output: cut into lines, made harmless, and held to its `log-rate`.

use std::{collections::VecDeque, mem, sync::Arc, time::Instant};

use parking_lot::Mutex;

use super::{Level, Observers};
use crate::{Caller, Error, text::excerpt};

/// The rest of a longer line is left out.
const LINE_BYTES: usize = 2048;
/// Kept for a crash report, whatever the rate. A traceback has to fit.
const LAST_LINES: usize = 40;

pub(crate) struct Log {
    observers: Arc<Observers>,
    writer: Caller,
    rate: u64,
    state: Mutex<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stream {
    Output,
    Error,
}

struct State {
    /// The unfinished line of each stream.
    partial: [Vec<u8>; 2],
    last: VecDeque<Line>,
    allowance: f64,
    refilled: Instant,
    suppressed: u64,
}

struct Line {
    written: Instant,
    stream: Option<Stream>,
    text: String,
}

#[derive(Default)]
pub(crate) struct LastWords {
    pub panic: Option<String>,
    pub lines: Vec<String>,
}

impl Log {
    pub fn new(observers: Arc<Observers>, writer: Caller, rate: u64) -> Arc<Self> {
        let state = State {
            partial: Default::default(),
            last: VecDeque::new(),
            allowance: rate as f64,
            refilled: Instant::now(),
            suppressed: 0,
        };
        Arc::new(Self { observers, writer, rate, state: Mutex::new(state) })
    }

    pub fn write(&self, stream: Stream, bytes: &[u8]) {
        let mut state = self.state.lock();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            let partial = &mut state.partial[stream as usize];
            // A little more than fits, so that the cut shows.
            partial.extend(piece.iter().take((LINE_BYTES + 8).saturating_sub(partial.len())));
            if piece.ends_with(b"\n") {
                self.end_line(&mut state, stream);
            }
        }
    }

    /// One whole record.
    pub fn record(&self, level: Level, text: &str) {
        self.add(&mut self.state.lock(), level, None, text);
    }

    /// Something that the host has to say about this instance. It counts against the same rate.
    pub fn host_warning(&self, text: &str) {
        self.record(Level::Warn, &format!("[host] {text}"));
    }

    /// The instance has ended.
    pub fn flush(&self) {
        let mut state = self.state.lock();
        self.end_line(&mut state, Stream::Output);
        self.end_line(&mut state, Stream::Error);
        self.report_suppressed(&mut state);
    }

    /// `fatal_call` is when the call began in which it crashed.
    pub fn last_words(&self, fatal_call: Option<Instant>) -> LastWords {
        self.flush();
        let is_panic = |line: &Line| {
            line.stream == Some(Stream::Error) && fatal_call.is_some_and(|it| line.written >= it)
        };
        let (panic, lines): (Vec<_>, _) =
            mem::take(&mut self.state.lock().last).into_iter().partition(is_panic);
        let texts = |lines: Vec<Line>| lines.into_iter().map(|line| line.text).collect::<Vec<_>>();
        LastWords { panic: (!panic.is_empty()).then(|| texts(panic).join("\n")), lines: texts(lines) }
    }

    fn end_line(&self, state: &mut State, stream: Stream) {
        let line = mem::take(&mut state.partial[stream as usize]);
        let line = line.trim_ascii_end();
        if !line.is_empty() {
            let level = if stream == Stream::Error { Level::Warn } else { Level::Info };
            self.add(state, level, Some(stream), &String::from_utf8_lossy(line));
        }
    }

    fn add(&self, state: &mut State, level: Level, stream: Option<Stream>, text: &str) {
        let (written, rate) = (Instant::now(), self.rate as f64);
        let text = excerpt(text, LINE_BYTES);
        let waited = written - mem::replace(&mut state.refilled, written);
        state.allowance = (state.allowance + waited.as_secs_f64() * rate).min(rate);
        // In a flood, the count of what was left out takes its turn like any line.
        let cost = if state.suppressed > 0 { rate.clamp(1.0, 2.0) } else { 1.0 };
        if state.allowance >= cost {
            state.allowance -= cost;
            self.report_suppressed(state);
            self.observers.log(&self.writer, level, text.clone());
        } else {
            state.suppressed += 1;
        }
        if state.last.len() == LAST_LINES {
            state.last.pop_front();
        }
        state.last.push_back(Line { written, stream, text });
    }

    fn report_suppressed(&self, state: &mut State) {
        let count = mem::take(&mut state.suppressed);
        if count > 0 {
            let limit = Error::limit("log-rate", format_args!("{} lines a second", self.rate));
            self.observers.log(&self.writer, Level::Warn, format!("[host] {count} lines left out; {limit}"));
        }
    }
}
