//! Installing, upgrading and uninstalling.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Weak},
    time::Instant,
};

use parking_lot::Mutex;

use super::{Host, grants::check_requested, shutdown::wait_for_ends};
use crate::{DropReason, Error, Grant, Package, PackageError, Result};

/// Changes to one package take turns. Those to different packages do not wait for each other.
#[derive(Default)]
pub(super) struct PackageLocks(Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>);

impl PackageLocks {
    async fn lock(&self, name: &str) -> tokio::sync::OwnedMutexGuard<()> {
        let lock = {
            let mut locks = self.0.lock();
            locks.retain(|_, lock| lock.strong_count() > 0);
            let lock = locks.get(name).and_then(Weak::upgrade).unwrap_or_default();
            locks.insert(name.into(), Arc::downgrade(&lock));
            lock
        };
        lock.lock_owned().await
    }
}

impl Host {
    /// Installs a package with these grants, and starts its `autostart` services. Pass
    /// [`package.requests()`](Package::requests) to grant all that it asks for.
    ///
    /// Over an installed package this is a live upgrade: connections and commands carry over, as do
    /// the grants that it still requests. If the new version crashes in `on-create`, the previous one
    /// comes back. After an error, nothing has changed. Once begun, it finishes even if it is cancelled.
    pub async fn install(
        &self,
        package: &Package,
        grants: impl IntoIterator<Item = Grant>,
    ) -> Result<(), PackageError> {
        let (host, own, grants) = (self.clone(), package.clone(), grants.into_iter().collect());
        let installing = self.driver().spawn(async move { host.install_now(&own, grants).await });
        installing
            .await
            .unwrap_or_else(|error| Err(PackageError::new(&package.manifest.file, error, "try again")))
    }

    async fn install_now(&self, package: &Package, granted: BTreeSet<Grant>) -> Result<(), PackageError> {
        let manifest = &package.manifest;
        granted.iter().try_for_each(|grant| check_requested(manifest, grant)).map_err(|error| {
            PackageError::new(
                &manifest.file,
                error.detail(),
                "leave that grant out, or add it under [requests]",
            )
        })?;
        let _turn = self.shared.package_locks.lock(&manifest.name).await;
        let driver = self.driver();
        let (grants, overrides) = driver
            .inspect(|state| {
                state.packages.get(&manifest.name).map(|it| (it.grants.clone(), it.overrides.clone()))
            })
            .unwrap_or_default();
        let installed = self
            .compile_with(package, move |shared, package| shared.prepare(package, &grants, &overrides))
            .await?;
        let outcome = driver.with(|state| state.install(Arc::new(installed), granted));
        let outcome = outcome.await.unwrap_or_else(|_| Err("the host has shut down".into()));
        driver.enforce_grants();
        outcome.map_err(|cause| {
            PackageError::new(&manifest.file, cause, "mend that and install it again; nothing has changed")
        })
    }

    /// Removes a package. Its services are brought down, and killed if they take longer than
    /// [`shutdown_timeout`](crate::Settings::shutdown_timeout).
    pub async fn uninstall(&self, package: &str) -> Result<()> {
        let (host, name) = (self.clone(), package.to_owned());
        let removing = self.driver().spawn(async move { host.uninstall_now(&name).await });
        removing.await.unwrap_or_else(|error| Err(Error::Other(error.to_string())))
    }

    async fn uninstall_now(&self, name: &str) -> Result<()> {
        let _turn = self.shared.package_locks.lock(name).await;
        let driver = self.driver();
        let ending = driver.with(|state| state.uninstall(name))?;
        wait_for_ends(&ending, Instant::now().checked_add(driver.settings.shutdown_timeout)).await;
        driver.with(|state| state.manager.abort(|key| key.service.package() == name, DropReason::Removed));
        Ok(())
    }
}
