//! Running the real binary.

use std::{
    fs,
    io::{BufRead, BufReader, Read},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Only ends a test that would hang. It is no measure of speed.
pub const PATIENCE: Duration = Duration::from_secs(300);

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The command, in the root of the checkout. All tests share one cache, so each guest is compiled once.
pub fn bindery(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bindery"));
    command.args(arguments).current_dir(root()).env("BINDERY_CACHE", env!("CARGO_TARGET_TMPDIR"));
    command.env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE");
    command
}

/// Runs the command to its end.
pub fn run(arguments: &[&str]) -> Finished {
    Running::start(&mut bindery(arguments)).finish()
}

/// The folder of a built guest. Change only a [`Scratch::package`] of it.
pub fn package(name: &str) -> String {
    text_of(bindery_fixtures::package(name))
}

fn text_of(path: PathBuf) -> String {
    path.into_os_string().into_string().unwrap()
}

/// A temporary folder. Its paths are text, ready to be arguments.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        text_of(self.0.path().join(name))
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// A folder with a guest's component under another manifest, which calls it `guest.wasm`.
    pub fn package(&self, folder: &str, guest: &str, manifest: impl AsRef<[u8]>) -> String {
        let component = bindery_fixtures::package(guest).join(format!("{}.wasm", guest.replace('-', "_")));
        self.write(&format!("{folder}/guest.wasm"), fs::read(component).unwrap());
        self.write(&format!("{folder}/bindery.toml"), manifest);
        self.path(folder)
    }
}

#[derive(Debug, Default)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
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

/// A process that is killed if the test ends first.
pub struct Running {
    child: Child,
    /// With whether the line is from standard error.
    lines: Receiver<(bool, String)>,
    so_far: Finished,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (sender, lines) = mpsc::channel();
        forward(child.stdout.take().unwrap(), false, sender.clone());
        forward(child.stderr.take().unwrap(), true, sender);
        Self { child, lines, so_far: Finished::default() }
    }

    /// Skips to the next line, on either stream, that contains `wanted`.
    #[track_caller]
    pub fn wait_for(&mut self, wanted: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        while let Some(line) = self.next_line(deadline) {
            if line.contains(wanted) {
                return line;
            }
        }
        panic!("it ended without saying `{wanted}`:{}", self.so_far.all());
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let deadline = Instant::now() + PATIENCE;
        while self.next_line(deadline).is_some() {}
        Finished { code: self.child.wait().unwrap().code(), ..std::mem::take(&mut self.so_far) }
    }

    #[track_caller]
    fn next_line(&mut self, deadline: Instant) -> Option<String> {
        assert!(Instant::now() < deadline, "it never ends:{}", self.so_far.all());
        match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok((is_error, line)) => {
                let stream = if is_error { &mut self.so_far.stderr } else { &mut self.so_far.stdout };
                stream.extend([&line, "\n"]);
                Some(line)
            }
            Err(RecvTimeoutError::Disconnected) => None,
            Err(RecvTimeoutError::Timeout) => panic!("it hangs:{}", self.so_far.all()),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn forward(stream: impl Read + Send + 'static, is_error: bool, lines: Sender<(bool, String)>) {
    thread::spawn(move || {
        let mut read = BufReader::new(stream).split(b'\n').map_while(Result::ok);
        read.try_for_each(|line| lines.send((is_error, String::from_utf8_lossy(&line).into_owned())))
    });
}
