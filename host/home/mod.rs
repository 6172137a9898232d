//! The folder in which a host keeps all that outlives it. `docs/home.md` shows the layout.

mod lock;
mod reserve;
mod settings;
mod shelf;

use std::{
    fs::{self, DirBuilder, File},
    io,
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::{RwLock, RwLockReadGuard};

use self::lock::Lock;
use crate::{
    Error, Result, Settings,
    error::advice,
    journal::{Contents, JOURNAL_FILE, Journal, LOG_FILE, RECOVERY, private_file},
};

const PACKAGES: &str = "packages";

pub(crate) struct Home {
    pub journal: Arc<Journal>,
    path: PathBuf,
    /// `None` once the home is closed.
    lock: RwLock<Option<Lock>>,
}

impl Home {
    /// Makes the home if there is none, and locks it. Blocks, as does all in this module.
    pub fn open(path: &Path) -> Result<(Self, Contents)> {
        let unusable = |error| Error::Other(advice(path, error, "name a folder that this user can write to"));
        make_private(path).map_err(unusable)?;
        let path = &path.canonicalize().map_err(unusable)?;
        if path.metadata().map_err(unusable)?.permissions().mode() & 0o002 != 0 {
            let cause = "anyone may write to this folder, and the host runs code that it finds there";
            return Err(Error::Invalid(advice(path, cause, "use another folder, or `chmod o-w` this one")));
        }
        let lock = Lock::take(path)?;
        check_journal_is_there(path)?;
        let (journal, contents) = Journal::open(path)?;
        let home = Self { journal: Arc::new(journal), path: path.clone(), lock: RwLock::new(Some(lock)) };
        Ok((home, contents))
    }

    /// The defaults, changed as the settings file says.
    pub fn settings(&self) -> Result<Settings> {
        settings::read(&self.path.join("settings.toml"))
    }

    pub fn cache_folder(&self) -> PathBuf {
        self.path.join("cache")
    }

    pub fn data_folder(&self) -> PathBuf {
        self.path.join("data")
    }

    /// Keeps the home from being closed, so that work on its files never overlaps another host's.
    pub fn hold(&self) -> Result<impl Sized + '_> {
        let held: RwLockReadGuard<'_, _> = self.lock.read_recursive();
        held.is_some().then_some(held).ok_or_else(|| Error::Other("the host has shut down".into()))
    }

    /// Makes the journal durable, and leaves the home to the next host.
    pub fn close(&self) {
        self.journal.close();
        self.lock.write().take();
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.close();
    }
}

/// A new journal beside the remains of an old one would have the host delete them.
fn check_journal_is_there(home: &Path) -> Result<()> {
    let has_packages = fs::read_dir(home.join(PACKAGES)).is_ok_and(|mut entries| entries.next().is_some());
    let journal = home.join(JOURNAL_FILE);
    if journal.exists() || !(has_packages || home.join(LOG_FILE).exists()) {
        return Ok(());
    }
    Err(Error::Invalid(advice(&journal, "the journal is missing from a folder that is in use", RECOVERY)))
}

/// Makes a folder and its parents, for this user alone, so that they survive a power cut.
fn make_private(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    let folder = std::path::absolute(folder)?;
    let parent = folder.parent().ok_or(io::ErrorKind::NotFound)?;
    make_private(parent)?;
    DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
    File::open(parent)?.sync_all()
}
