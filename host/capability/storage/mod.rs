//! Where guests' files and keys are kept: `packages/PACKAGE/TENANT/`, under one folder.

mod area;
mod databases;
mod tree;

use std::{
    collections::HashMap,
    fs::{self, Permissions},
    io::{self, Write},
    mem,
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use tempfile::NamedTempFile;

use self::area::Area;
pub(super) use self::{
    area::{Disk, Root},
    databases::Databases,
    tree::{NAME_BYTES, contents, inode},
};
use super::commons::turn;
use crate::{Error, Result, identity::check_name, runtime::Instance, text::quoted};

const FORMAT: u32 = 1;
const FORMAT_FILE: &str = "format";
const PACKAGES: &str = "packages";

type ByTenant = HashMap<Arc<str>, Arc<Area>>;

pub(crate) struct Storage {
    temporary: bool,
    /// `None` until a temporary one is needed.
    root: Mutex<Option<PathBuf>>,
    /// By package and tenant. They outlast instances, so that a crash does not clear what is counted.
    areas: Mutex<HashMap<String, ByTenant>>,
    pub(super) databases: Databases,
}

impl Storage {
    /// In a folder that is made when a guest first needs it, and removed with the host.
    pub fn temporary() -> Self {
        Self::new(None)
    }

    /// In this folder, which is made if need be. Blocks.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let failed = |error| Error::Other(format!("cannot use {} for storage: {error}", folder.display()));
        make_private(folder).and_then(|()| check_format(folder)).map_err(failed)?;
        Ok(Self::new(Some(folder.canonicalize().map_err(failed)?)))
    }

    fn new(root: Option<PathBuf>) -> Self {
        let (temporary, databases) = (root.is_none(), Databases::new(root.is_some()));
        Self { temporary, root: Mutex::new(root), areas: Mutex::default(), databases }
    }

    /// Deletes a package's files and keys, in every tenant. Its instances must have ended. Blocks.
    pub fn remove_package(&self, name: &str) -> Result<()> {
        check_name("package", name).map_err(Error::Invalid)?;
        let areas = self.areas.lock().remove(name);
        for area in areas.iter().flat_map(HashMap::values) {
            area.ledger.lock().take();
        }
        let Some(root) = self.root.lock().clone() else { return Ok(()) };
        let folder = root.join(PACKAGES).join(name);
        self.databases.close(&folder);
        tree::remove(&folder)
            .map_err(|error| Error::Other(format!("cannot delete the data of `{name}`: {error}")))
    }

    /// For when every instance has ended. Blocks until the operations under way have, too.
    pub fn close(&self) {
        let areas = mem::take(&mut *self.areas.lock());
        for area in areas.values().flat_map(HashMap::values) {
            area.ledger.lock().take();
        }
        let Some(root) = self.root.lock().clone() else { return };
        self.databases.close(&root);
        if self.temporary
            && let Err(error) = tree::remove(&root)
        {
            tracing::warn!("cannot remove {}: {error}", root.display());
        }
    }

    /// Does blocking work for an instance, in its turn among those of its package and tenant.
    pub(super) async fn run<T: Send + 'static>(
        instance: &Arc<Instance>,
        work: impl FnOnce(&mut Disk<'_>) -> T + Send + 'static,
    ) -> io::Result<T> {
        let (driver, package) = (&instance.driver, &instance.service.manifest.name);
        let area = {
            let mut areas = driver.storage.areas.lock();
            areas
                .entry(package.clone())
                .or_default()
                .entry(instance.identity.shared_tenant())
                .or_default()
                .clone()
        };
        let (turn, instance) = (turn(area.queue.clone()).await, instance.clone());
        let work = move || {
            let (_turn, mut ledger) = (turn, area.ledger.lock());
            let ledger = ledger.as_mut().filter(|_| !instance.is_dead()).ok_or(io::ErrorKind::NotFound)?;
            let mut folder = instance.driver.storage.root()?;
            folder.extend([PACKAGES, &instance.service.manifest.name, instance.identity.tenant()]);
            Ok(work(&mut Disk { instance: &instance, folder, ledger }))
        };
        driver.commons.disk_threads.run(package, work).await
    }

    fn root(&self) -> io::Result<PathBuf> {
        let mut root = self.root.lock();
        if let Some(root) = &*root {
            return Ok(root.clone());
        }
        let made =
            tempfile::Builder::new().prefix("bindery-").permissions(Permissions::from_mode(0o700)).tempdir();
        // Its message names the folder, and a guest may get to read this one.
        Ok(root.insert(made.map_err(|error| error.kind())?.keep()).clone())
    }
}

pub(super) fn make_private(folder: &Path) -> io::Result<()> {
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
