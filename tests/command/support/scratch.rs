//! The files that a test works on.

use std::{
    fs,
    path::{Path, PathBuf},
};

use tempfile::TempDir;

/// The folder of a built guest. Change only a [`Scratch::package`] of it.
pub fn package(guest: &str) -> String {
    text_of(bindery_fixtures::package(guest))
}

pub fn component(guest: &str) -> PathBuf {
    bindery_fixtures::package(guest).join(format!("{}.wasm", guest.replace('-', "_")))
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
        self.write(&format!("{folder}/guest.wasm"), fs::read(component(guest)).unwrap());
        self.write(&format!("{folder}/bindery.toml"), manifest);
        self.path(folder)
    }
}
