//! A home in a temporary folder, and the processes that work on it.

use std::{
    ffi::OsStr,
    fs,
    io::{Read, Write},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub use crate::support::PATIENCE;

pub const BINDERY: &str = env!("CARGO_BIN_EXE_bindery");

pub struct Home {
    pub path: PathBuf,
    /// The commands' working folder, which holds the home.
    pub folder: TempDir,
}

/// A process that is killed when the test is done with it.
pub struct Process {
    child: Child,
    output: [Arc<Mutex<Vec<u8>>>; 2],
    readers: Vec<JoinHandle<()>>,
}

#[derive(Debug)]
pub struct Ended {
    /// None if a signal ended it.
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
    pub bytes: Vec<u8>,
}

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

impl Home {
    pub fn new() -> Self {
        Self::at("home")
    }

    pub fn at(name: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join(name), folder }
    }

    /// A home with a daemon, and these guests installed with all that they request.
    pub fn serving(guests: &[&str]) -> (Self, Process) {
        let home = Self::new();
        let daemon = home.serve();
        for guest in guests {
            home.ok(&format!("install {} --grant-all", home.copy(guest)));
        }
        (home, daemon)
    }

    pub fn socket(&self) -> PathBuf {
        self.path.join("socket")
    }

    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder).env("BINDERY_HOME", &self.path).stdin(Stdio::null());
        command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR").env_remove("NOTIFY_SOCKET");
        command
    }

    /// The arguments split as in a shell.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(BINDERY);
        command.args(shell_words::split(arguments).unwrap());
        command
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        Process::spawn(&mut self.command(arguments))
    }

    pub fn serve(&self) -> Process {
        self.spawn("serve").listening()
    }

    pub fn run(&self, arguments: &str) -> Ended {
        self.spawn(arguments).end()
    }

    /// Runs a command with this on its standard input.
    pub fn feed(&self, arguments: &str, input: &[u8]) -> Ended {
        let mut process = Process::spawn(self.command(arguments).stdin(Stdio::piped()));
        process.answer(input);
        process.end()
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ended = self.run(arguments);
        assert_eq!(ended.code, Some(0), "{arguments}: {}", ended.err);
        ended.out
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str, cause: &str) {
        self.run(arguments).failed(1, cause);
    }

    /// The command fails, and blames its input.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, cause: &str) {
        self.run(arguments).failed(2, cause);
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    /// Repeats a command until its output has the text.
    #[track_caller]
    pub fn until(&self, arguments: &str, wanted: &str) -> String {
        eventually(|| {
            let out = self.ok(arguments);
            if out.contains(wanted) {
                Ok(out)
            } else {
                Err(format!("`{arguments}` lacks `{wanted}`:\n{out}"))
            }
        })
    }

    /// Copies a guest's package into the working folder, under its name.
    pub fn copy<'a>(&self, guest: &'a str) -> &'a str {
        let copy = self.folder.path().join(guest);
        fs::create_dir_all(&copy).unwrap();
        for file in fs::read_dir(bindery_fixtures::package(guest)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.join(file.file_name())).unwrap();
        }
        guest
    }

    /// Writes the package `app` into the working folder: a guest as `app/main`, and more of a manifest.
    pub fn write_app(&self, guest: &str, version: &str, more: &str) {
        let folder = self.folder.path().join("app");
        fs::create_dir_all(&folder).unwrap();
        fs::copy(component(guest), folder.join("guest.wasm")).unwrap();
        let manifest = format!(
            "[package]\nname = \"app\"\nversion = \"{version}\"\n[service.main]\ncomponent = \"guest.wasm\"\n{more}\n"
        );
        fs::write(folder.join("bindery.toml"), manifest).unwrap();
    }

    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }
}

pub fn component(guest: &str) -> PathBuf {
    bindery_fixtures::package(guest).join(format!("{guest}.wasm"))
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output: [Arc<Mutex<Vec<u8>>>; 2] = Default::default();
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        let readers = pipes.into_iter().zip(output.clone()).map(|(mut pipe, kept)| {
            thread::spawn(move || {
                let mut buffer = [0; 4096];
                while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                    kept.lock().unwrap().extend(&buffer[..count]);
                }
            })
        });
        Self { child, readers: readers.collect(), output }
    }

    #[track_caller]
    pub fn listening(mut self) -> Self {
        self.says("Listening on");
        self
    }

    /// Standard error so far, and then standard output.
    pub fn said(&self) -> String {
        self.output.iter().rev().map(|it| String::from_utf8_lossy(&it.lock().unwrap()).into_owned()).collect()
    }

    #[track_caller]
    pub fn says(&mut self, wanted: &str) {
        let is_silent_now = |process: &Self| process.readers.iter().all(JoinHandle::is_finished);
        let (said, found) = eventually(|| match (is_silent_now(self), self.said()) {
            (_, said) if said.contains(wanted) => Ok((said, true)),
            (true, said) => Ok((said, false)),
            (false, said) => Err(format!("no `{wanted}` in:\n{said}")),
        });
        assert!(found, "it ended without saying `{wanted}`:\n{said}");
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
    pub fn end(mut self) -> Ended {
        let status = eventually(|| self.child.try_wait().unwrap().ok_or_else(|| self.said()));
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        let [bytes, err] = self.output.each_ref().map(|it| it.lock().unwrap().clone());
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ended { code: status.code(), out: text(&bytes), err: text(&err), bytes }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Ended {
    #[track_caller]
    pub fn failed(&self, code: i32, cause: &str) {
        assert!(self.code == Some(code) && self.err.contains(cause), "not {code} with `{cause}`: {self:?}");
    }
}
