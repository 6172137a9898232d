//! Where guests' files and keys are kept: `packages/PACKAGE/TENANT/`, under one folder.

mod area;
mod databases;
mod layout;
mod tree;

use std::{
    collections::HashMap,
    fs::Permissions,
    io, mem,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;

use self::{
    area::Area,
    databases::Databases,
    layout::{check_format, package_folder},
};
pub(super) use self::{
    area::{Disk, Root},
    databases::used_bytes,
    layout::make_private,
    tree::{NAME_BYTES, content_bytes, inode},
};
use super::commons::turn;
use crate::{Error, Result, identity::check_name, runtime::Instance};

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
        areas.iter().flat_map(HashMap::values).for_each(|area| area.close());
        let Some(root) = self.root.lock().clone() else { return Ok(()) };
        let folder = package_folder(&root, name);
        self.databases.close(&folder);
        tree::remove(&folder)
            .map_err(|error| Error::Other(format!("cannot delete the data of `{name}`: {error}")))
    }

    /// For when every instance has ended. Blocks until the operations under way have, too.
    pub fn close(&self) {
        let areas = mem::take(&mut *self.areas.lock());
        areas.values().flat_map(HashMap::values).for_each(|area| area.close());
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
        let area = driver.storage.area(package, instance.identity.shared_tenant());
        let (turn, instance) = (turn(area.queue.clone()).await, instance.clone());
        let work = move || {
            let (_turn, mut ledger) = (turn, area.ledger.lock());
            let ledger = ledger.as_mut().filter(|_| !instance.is_dead()).ok_or(io::ErrorKind::NotFound)?;
            let root = instance.driver.storage.root()?;
            let folder =
                package_folder(&root, &instance.service.manifest.name).join(instance.identity.tenant());
            Ok(work(&mut Disk { instance: &instance, folder, ledger }))
        };
        driver.commons.disk_threads.run(package, work).await
    }

    fn area(&self, package: &str, tenant: Arc<str>) -> Arc<Area> {
        self.areas.lock().entry(package.into()).or_default().entry(tenant).or_default().clone()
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

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn removing_a_package_leaves_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let storage = Storage::open(folder.path()).unwrap();
        let data = |package: &str| package_folder(folder.path(), package).join("default/data");
        for package in ["a", "b"] {
            make_private(&data(package)).unwrap();
            fs::write(data(package).join("file"), "text").unwrap();
        }
        std::os::unix::fs::symlink(data("b"), data("a").join("link")).unwrap();
        storage.remove_package("a").unwrap();
        storage.remove_package("a").unwrap();
        assert!(matches!(storage.remove_package(".."), Err(Error::Invalid(_))));
        assert!(!package_folder(folder.path(), "a").exists());
        assert!(data("b").join("file").exists());
    }
}
