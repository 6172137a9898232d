//! The SQLite files of the key-value stores. Only the last few used stay open.

use std::{
    collections::VecDeque,
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::make_private;

const FORMAT: u32 = 1;
/// Each takes three descriptors.
const KEPT_OPEN: usize = 16;
/// A write-ahead log that one large write has left longer than this is emptied at once.
const LONG_LOG: u64 = 2 << 20;

/// Deleting gives pages back to the system, so the file's size is what the store holds.
const SCHEMA: &str = "
    BEGIN;
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY, bucket TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL,
        UNIQUE (bucket, key)
    );
    CREATE INDEX listing ON entries (bucket, id);
    PRAGMA user_version = 1;
    COMMIT;";
const TUNING: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA wal_autocheckpoint = 256;
    PRAGMA cache_size = -1024;
    PRAGMA temp_store = MEMORY;";

pub(crate) struct Databases {
    /// Whether they must outlast a loss of power intact.
    durable: bool,
    idle: Mutex<VecDeque<(PathBuf, Connection)>>,
}

impl Databases {
    pub(super) fn new(durable: bool) -> Self {
        Self { durable, idle: Mutex::default() }
    }

    /// Makes the database if need be. The caller has the turn of its area.
    pub fn with<T>(&self, file: &Path, work: impl FnOnce(&mut Connection) -> T) -> io::Result<T> {
        let mut database = self.take(file).map_or_else(|| self.open(file), Ok)?;
        let answer = work(&mut database);
        if file.with_extension("sqlite-wal").metadata().is_ok_and(|log| log.len() > LONG_LOG)
            && let Err(error) = database.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
        {
            tracing::warn!("cannot shorten the log of {}: {error}", file.display());
        }
        let mut idle = self.idle.lock();
        idle.push_front((file.into(), database));
        let oldest = if idle.len() > KEPT_OPEN { idle.pop_back() } else { None };
        // Closing writes to the disk.
        drop(idle);
        drop(oldest);
        Ok(answer)
    }

    pub(super) fn size(&self, file: &Path) -> io::Result<u64> {
        if !file.try_exists()? {
            return Ok(0);
        }
        self.with(file, |database| Self::size_of(database))?.map_err(Self::failure)
    }

    pub fn size_of(database: &Connection) -> rusqlite::Result<u64> {
        let read = |pragma| database.prepare_cached(pragma)?.query_row([], |row| row.get::<_, i64>(0));
        let pages = read("PRAGMA page_count")? - read("PRAGMA freelist_count")?;
        Ok((pages * read("PRAGMA page_size")?).unsigned_abs())
    }

    /// Without SQLite's own message, which can hold a path of the host.
    pub fn failure(error: rusqlite::Error) -> io::Error {
        tracing::warn!("a key-value store failed: {error}");
        io::Error::other(error.sqlite_error().map_or("it is damaged".into(), ToString::to_string))
    }

    /// Closes those under this folder.
    pub(super) fn close(&self, folder: &Path) {
        self.idle.lock().retain(|(file, _)| !file.starts_with(folder));
    }

    fn take(&self, file: &Path) -> Option<Connection> {
        let mut idle = self.idle.lock();
        let index = idle.iter().position(|(other, _)| other.as_os_str() == file.as_os_str())?;
        idle.remove(index).map(|(_, database)| database)
    }

    fn open(&self, file: &Path) -> io::Result<Connection> {
        file.parent().map_or(Ok(()), make_private)?;
        let flags = OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI;
        let database = Connection::open_with_flags(file, flags).map_err(Self::failure)?;
        let set_up = || {
            database.busy_timeout(Duration::from_secs(10))?;
            let format: u32 = database.query_row("PRAGMA user_version", [], |row| row.get(0))?;
            if format <= FORMAT {
                database.pragma_update(None, "synchronous", if self.durable { "NORMAL" } else { "OFF" })?;
                if format == 0 {
                    database.pragma_update(None, "auto_vacuum", "FULL")?;
                }
                database.execute_batch(TUNING)?;
                if format == 0 {
                    database.execute_batch(SCHEMA)?;
                }
            }
            Ok(format)
        };
        match set_up().map_err(Self::failure)? {
            ..=FORMAT => Ok(database),
            newer => Err(io::Error::other(format!(
                "it has key-value format {newer}, and this Bindery reads {FORMAT}; upgrade Bindery"
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let (file, databases) = (folder.path().join("keys.sqlite"), Databases::new(true));
        databases.with(&file, |database| database.pragma_update(None, "user_version", 2)).unwrap().unwrap();
        databases.close(folder.path());
        let error = databases.with(&file, |_| ()).unwrap_err().to_string();
        assert!(error.contains("key-value format 2, and this Bindery reads 1"), "{error}");
    }
}
