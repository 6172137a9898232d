//! The driver's side of installing: keeps its packages, the manager's and the journal's in step (U2, U3).

use std::{collections::BTreeSet, sync::Arc};

use tokio::sync::oneshot;

use super::{Installed, Instance, Service, State};
use crate::{
    Error, Grant, Result,
    journal::{Address, Edit, Entry, Receipt},
    lifecycle::Verdict,
    package::Manifest,
};

/// The receipt for the new version, or why the package is as it was before.
pub(super) type Outcome = Result<Receipt, String>;

pub(super) struct Upgrade {
    previous: Arc<Installed>,
    /// The grants without those that came with the new version. A rollback or a crash leaves these.
    previous_grants: BTreeSet<Grant>,
    /// Stored when the new version has proved itself.
    entry: Option<Entry>,
    pub last_crash: String,
    done: oneshot::Sender<Outcome>,
}

impl State {
    pub fn package(&self, name: &str) -> Result<&Arc<Installed>> {
        self.packages.get(name).ok_or_else(|| Error::no_package(name))
    }

    pub fn service(&self, name: &str) -> Option<&Arc<Service>> {
        let (package, service) = name.split_once('/')?;
        self.packages.get(package)?.services.get(service)
    }

    /// The SHA-256 of every component that runs, or that a rollback would run.
    pub fn components(&self) -> impl Iterator<Item = &String> {
        let previous = self.upgrades.values().map(|upgrade| &upgrade.previous);
        self.packages.values().chain(previous).flat_map(|package| &package.components)
    }

    /// Here and in `upgrade`, the caller sees to it that no other change to this package is under way.
    pub fn install(&mut self, new: Arc<Installed>) {
        let name = &new.manifest.name;
        self.packages.insert(name.clone(), new.clone());
        self.manager.install(name, new.specs(), new.privileges());
        self.manager.autostart(name);
    }

    pub fn upgrade(
        &mut self,
        new: Arc<Installed>,
        granted: BTreeSet<Grant>,
        entry: Option<Entry>,
    ) -> oneshot::Receiver<Outcome> {
        let (done, outcome) = oneshot::channel();
        let name = &new.manifest.name;
        let Some(installed) = self.packages.get_mut(name).filter(|_| !self.closed) else { return outcome };
        let previous = std::mem::replace(installed, new.clone());
        let previous_grants = new.grants.read().clone();
        granted.into_iter().for_each(|grant| grant.add_to(&mut new.grants.write()));
        let upgrade = Upgrade { previous, previous_grants, entry, last_crash: String::new(), done };
        self.upgrades.insert(name.clone(), upgrade);
        self.manager.upgrade(name, new.specs(), new.privileges());
        outcome
    }

    pub(super) fn conclude_upgrade(&mut self, name: &str, verdict: Verdict) {
        let Some(upgrade) = self.upgrades.remove(name) else { return };
        let Upgrade { previous, previous_grants, entry, last_crash, done } = upgrade;
        let failure = match verdict {
            Verdict::Settled => {
                // Or a later version could ask for one again, and have it without the operator's word.
                let manifest = &self.packages[name].manifest;
                previous.grants.write().retain(|grant| manifest.asks_for(grant));
                self.save_grants(name);
                entry.into_iter().for_each(|entry| self.save(Edit::Put(entry)));
                self.manager.autostart(name);
                return self.settled.push(done);
            }
            Verdict::Failed { key, instance: Some(_), cause } => Some(format!(
                "the new `{}` died ({cause}) before on-create returned: {last_crash}",
                key.service
            )),
            Verdict::Failed { key, .. } => {
                Some(format!("the new `{}` does not fit the host's memory budget", key.service))
            }
            // The waiter then hears nothing, as when it asks after the shutdown.
            Verdict::Interrupted => None,
        };
        *previous.grants.write() = previous_grants;
        if !self.closed {
            self.manager.install(name, previous.specs(), previous.privileges());
        }
        self.packages.insert(name.into(), previous);
        if let Some(failure) = failure {
            drop(done.send(Err(failure)));
        }
    }

    /// During an upgrade, `change` is also applied to what a rollback would leave, if it accepts that version.
    pub fn change_grants<T>(
        &mut self,
        name: &str,
        change: impl Fn(&Manifest, &mut BTreeSet<Grant>) -> Result<T>,
    ) -> Result<T> {
        let package = self.package(name)?.clone();
        let answer = change(&package.manifest, &mut package.grants.write())?;
        if let Some(Upgrade { previous, previous_grants, .. }) = self.upgrades.get_mut(name) {
            drop(change(&previous.manifest, previous_grants));
        }
        self.manager.set_privileges(name, package.privileges());
        self.save_grants(name);
        Ok(answer)
    }

    fn save_grants(&mut self, name: &str) {
        let grants = match self.upgrades.get(name) {
            Some(upgrade) => upgrade.previous_grants.clone(),
            None => self.packages[name].grants.read().clone(),
        };
        self.save(Edit::Put(Entry::Grants { package: name.into(), grants }));
    }

    /// Answers with the operator's previous value.
    pub fn set_config(&mut self, name: &str, key: &str, value: Option<String>) -> Result<Option<String>> {
        let overrides = self.package(name)?.overrides.clone();
        let mut values = overrides.write();
        let before = match value {
            Some(value) => values.insert(key.into(), value),
            None => values.remove(key),
        };
        self.save(Edit::Put(Entry::Config { package: name.into(), values: values.clone() }));
        Ok(before)
    }

    /// Deletes the package's stored grants and config.
    pub fn forget_choices(&mut self, name: &str) {
        self.save(Edit::Delete(Address::Grants(name.into())));
        self.save(Edit::Delete(Address::Config(name.into())));
    }

    /// Answers with the instances that have yet to end.
    pub fn uninstall(&mut self, name: &str) -> Vec<Arc<Instance>> {
        self.packages.remove(name);
        self.manager.uninstall(name);
        self.instances.values().filter(|it| it.identity.package() == Some(name)).cloned().collect()
    }
}
