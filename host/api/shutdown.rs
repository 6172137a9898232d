//! The end of a host, in good order or at once.

use std::{sync::Arc, time::Instant};

use super::{Host, Shared};
use crate::{
    DropReason,
    runtime::{Driver, Instance, sleep_until},
};

impl Host {
    /// Destroys every instance, clients before their providers, and refuses further requests.
    ///
    /// For half of [`shutdown_timeout`](crate::Settings::shutdown_timeout), commands that are already
    /// queued may still run. At its end, what is left is killed.
    ///
    /// With a [home](crate::HostBuilder::home), started services and unfinished commands stay in it, and
    /// the next host may open it as soon as this returns.
    pub async fn shutdown(&self) {
        let driver = self.driver();
        let (began, allowed) = (Instant::now(), driver.settings.shutdown_timeout);
        for (patient, time) in [(true, allowed / 2), (false, allowed)] {
            let ending: Vec<_> = driver.with(|state| {
                state.closed = true;
                state.manager.shut_down(patient);
                state.instances.values().cloned().collect()
            });
            wait_for_ends(&ending, began.checked_add(time)).await;
        }
        abort(driver);
        if let Some(home) = self.shared.home.clone() {
            drop(self.blocking(move |_| home.close()).await);
        }
    }
}

pub(super) async fn wait_for_ends(instances: &[Arc<Instance>], deadline: Option<Instant>) {
    tokio::select! {
        () = async { for instance in instances { instance.died().await } } => {}
        () = sleep_until(deadline) => {}
    }
}

fn abort(driver: &Arc<Driver>) {
    driver.with(|state| {
        state.closed = true;
        state.manager.shut_down(false);
        state.manager.abort(|_| true, DropReason::ShutDown);
    });
    // From here on the manager knows less than the journal does.
    driver.inspect(|state| state.journal.iter().for_each(|journal| journal.seal()));
    driver.registry.clear();
    driver.storage.close();
    driver.observers.subscribers.close();
}

impl Drop for Shared {
    fn drop(&mut self) {
        abort(&self.driver);
        self.home.iter().for_each(|home| home.close());
        // A binder or a connection can keep the driver, but need not keep the code.
        drop(self.driver.with(|state| std::mem::take(&mut state.packages)));
    }
}
