//! Where guests' files and keys are kept: `packages/PACKAGE/TENANT/`, under one folder.

mod tree;

use std::{
    fs, io,
    io::Write,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempDir};

use crate::{Error, Result, identity::check_name, text::quoted};

const FORMAT: u32 = 1;
const FORMAT_FILE: &str = "format";
const PACKAGES: &str = "packages";

pub(crate) struct Storage {
    root: Root,
}

enum Root {
    Temporary(Mutex<Option<TempDir>>),
    Kept(PathBuf),
}

impl Storage {
    /// In a folder that is made when a guest first needs it, and removed with the host.
    pub fn temporary() -> Self {
        Self { root: Root::Temporary(Mutex::default()) }
    }

    /// In this folder, which is made if need be. Blocks.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let failed = |error| Error::Other(format!("cannot use {} for storage: {error}", folder.display()));
        make_private(folder).and_then(|()| check_format(folder)).map_err(failed)?;
        Ok(Self { root: Root::Kept(folder.canonicalize().map_err(failed)?) })
    }

    /// Deletes a package's files and keys, in every tenant. Blocks.
    pub fn remove_package(&self, name: &str) -> Result<()> {
        check_name("package", name).map_err(Error::Invalid)?;
        let root = match &self.root {
            Root::Temporary(folder) => folder.lock().as_ref().map(|folder| folder.path().to_owned()),
            Root::Kept(folder) => Some(folder.clone()),
        };
        root.map_or(Ok(()), |root| tree::remove(&root.join(PACKAGES).join(name)))
            .map_err(|error| Error::Other(format!("cannot delete the data of `{name}`: {error}")))
    }
}

fn make_private(folder: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

fn check_format(folder: &Path) -> io::Result<()> {
    let path = folder.join(FORMAT_FILE);
    let written = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let mut draft = NamedTempFile::new_in(folder)?;
            writeln!(draft, "{FORMAT}")?;
            draft.as_file().sync_all()?;
            return draft.persist(path).map(drop).map_err(|error| error.error);
        }
        written => written?,
    };
    let written = String::from_utf8_lossy(&written);
    Err(io::Error::other(match written.trim().parse() {
        Ok(FORMAT) => return Ok(()),
        Ok(other) => {
            format!("it has storage format {other}, and this Bindery reads {FORMAT}; upgrade Bindery")
        }
        Err(_) => format!("its file `{FORMAT_FILE}` holds {}, not a version", quoted(written.trim())),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        Storage::open(folder.path()).unwrap();
        Storage::open(folder.path()).unwrap();
        fs::write(folder.path().join(FORMAT_FILE), "2\n").unwrap();
        let error = Storage::open(folder.path()).err().unwrap().to_string();
        assert!(error.contains("storage format 2, and this Bindery reads 1"), "{error}");
    }

    #[test]
    fn removing_a_package_leaves_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let storage = Storage::open(folder.path()).unwrap();
        let data = |package: &str| folder.path().join(PACKAGES).join(package).join("default/data");
        for package in ["a", "b"] {
            make_private(&data(package)).unwrap();
            fs::write(data(package).join("file"), "text").unwrap();
        }
        std::os::unix::fs::symlink(data("b"), data("a").join("link")).unwrap();
        storage.remove_package("a").unwrap();
        storage.remove_package("a").unwrap();
        assert!(matches!(storage.remove_package(".."), Err(Error::Invalid(_))));
        assert!(!folder.path().join(PACKAGES).join("a").exists());
        assert!(data("b").join("file").exists());
    }
}
