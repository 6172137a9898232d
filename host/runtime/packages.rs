//! The driver's side of installing: keeps its packages and the manager's in step (U2, U3).

use std::{collections::BTreeSet, sync::Arc};

use tokio::sync::oneshot;

use super::{Installed, Instance, Service, State};
use crate::{Error, Grant, Result, lifecycle::Verdict, text::quoted};

/// The error says why the package is as it was before.
type Outcome = Result<(), String>;

pub(super) struct Upgrade {
    previous: Arc<Installed>,
    /// The grants that came with the new version, and those that they took the place of.
    added: BTreeSet<Grant>,
    replaced: BTreeSet<Grant>,
    pub last_crash: String,
    done: oneshot::Sender<Outcome>,
}

impl State {
    pub fn package(&self, name: &str) -> Result<&Arc<Installed>> {
        self.packages
            .get(name)
            .ok_or_else(|| Error::NotFound(format!("no package {} is installed", quoted(name))))
    }

    pub fn service(&self, name: &str) -> Option<&Arc<Service>> {
        let (package, service) = name.split_once('/')?;
        self.packages.get(package)?.services.get(service)
    }

    /// The caller sees to it that no other change to this package is under way.
    pub fn install(&mut self, new: Arc<Installed>, granted: BTreeSet<Grant>) -> oneshot::Receiver<Outcome> {
        let (done, outcome) = oneshot::channel();
        if self.closed {
            return outcome;
        }
        let name = &new.manifest.name;
        let before = new.grants.read().clone();
        granted.into_iter().for_each(|grant| grant.add_to(&mut new.grants.write()));
        let after = new.grants.read().clone();
        match self.packages.insert(name.clone(), new.clone()) {
            Some(previous) => {
                let (added, replaced) = (&after - &before, &before - &after);
                self.upgrades.insert(
                    name.clone(),
                    Upgrade { previous, added, replaced, last_crash: String::new(), done },
                );
                self.manager.upgrade(name, new.specs(), new.privileges());
            }
            None => {
                self.manager.install(name, new.specs(), new.privileges());
                self.manager.autostart(name);
                let _ = done.send(Ok(()));
            }
        }
        outcome
    }

    pub(super) fn conclude_upgrade(&mut self, name: &str, verdict: Verdict) {
        let Some(Upgrade { previous, added, replaced, last_crash, done }) = self.upgrades.remove(name) else {
            return;
        };
        let outcome = match verdict {
            Verdict::Settled => Ok(()),
            Verdict::Failed { key, instance: Some(_), cause } => Err(format!(
                "the new `{}` died ({cause}) before on-create returned: {last_crash}",
                key.service
            )),
            Verdict::Failed { key, .. } => {
                Err(format!("the new `{}` does not fit the host's memory budget", key.service))
            }
            Verdict::Interrupted => Err("the host has shut down".into()),
        };
        if outcome.is_ok() {
            let requests = &self.packages[name].manifest.requests;
            previous.grants.write().retain(|grant| requests.iter().any(|request| grant.answers(request)));
            self.manager.autostart(name);
        } else {
            let mut grants = previous.grants.write();
            *grants = &(&*grants - &added) | &replaced;
            drop(grants);
            if !self.closed {
                self.manager.install(name, previous.specs(), previous.privileges());
            }
            self.packages.insert(name.into(), previous);
        }
        let _ = done.send(outcome);
    }

    /// Answers with the instances that have yet to end.
    pub fn uninstall(&mut self, name: &str) -> Result<Vec<Arc<Instance>>> {
        self.package(name)?;
        self.packages.remove(name);
        self.manager.uninstall(name);
        Ok(self
            .instances
            .values()
            .filter(|instance| instance.identity.package() == Some(name))
            .cloned()
            .collect())
    }
}
