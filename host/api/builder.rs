use std::{path::PathBuf, sync::Arc, time::Instant};

use super::{Compiler, Host, PackageLocks, Shared};
use crate::{
    Caller, Offer, Result, Settings,
    binder::typed::Offers,
    capability::Storage,
    identity::DEFAULT_TENANT,
    runtime::{Cache, Clock, Driver},
};

/// Sets up a [`Host`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct HostBuilder {
    settings: Settings,
    manual_clock: bool,
    offers: Offers,
    cache: Option<PathBuf>,
}

impl HostBuilder {
    /// Replaces the default settings.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Offers an interface to every guest that imports it.
    pub fn offer(mut self, offer: Offer) -> Self {
        self.offers.0.push(offer);
        self
    }

    /// Keeps compiled code in this folder, so that a component is compiled only once. Hosts may share it.
    ///
    /// The host runs what it finds there, so nobody else may be able to write to it.
    pub fn cache(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache: Some(folder.into()), ..self }
    }

    /// For tests: restarts, slots and timers wait for [`Host::advance`]. Deadlines still use real time.
    pub fn manual_clock(self) -> Self {
        Self { manual_clock: true, ..self }
    }

    /// Starts the host on the current tokio runtime.
    pub async fn build(self) -> Result<Host> {
        let clock =
            if self.manual_clock { Clock::Manual(Default::default()) } else { Clock::Real(Instant::now()) };
        let shared = Shared {
            driver: Driver::start(self.settings, clock, self.offers, Storage::temporary())?,
            compiler: Compiler::new(self.cache.map(Cache::new)),
            package_locks: PackageLocks::default(),
        };
        let caller = Caller::new(None, DEFAULT_TENANT.into());
        Ok(Host { shared: Arc::new(shared), caller, foreground: true, sees_all_tenants: true })
    }
}
