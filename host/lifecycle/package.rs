//! What happens to records when their package is installed, changed, force-stopped or removed.

use std::{mem, sync::Arc, time::Duration};

use super::{Cause, Client, DropReason, Key, Manager, Privileges, RecordId, ServiceSpec, record::Phase};
use crate::{Caller, Error, Intent, Result, identity::DEFAULT_TENANT, text::quoted};

impl<B: Clone> Manager<B> {
    /// Adds a package, or replaces it and moves its records to the new version (U2).
    pub fn install(&mut self, name: &str, services: Vec<Arc<ServiceSpec>>, privileges: Privileges) {
        let package = self.catalog.packages.entry(name.into()).or_default();
        let by_name = services.iter().map(|spec| (spec.name.service().to_owned(), spec.clone()));
        let previous = mem::replace(&mut package.services, by_name.collect());
        for spec in previous.values() {
            self.room.retire_code(spec.footprint.code);
        }
        for spec in &services {
            self.room.install_code(&spec.footprint);
        }
        self.given_up.retain(|key, _| key.service.package() != name);
        self.set_privileges(name, privileges);
        for id in self.records_of(name) {
            let record = &self.records[&id];
            let package = &self.catalog.packages[name];
            // A service that changes how its records are keyed is a different service.
            let successor = package.services.get(record.key.service.service()).filter(|new| {
                package.is_enabled(new)
                    && (new.external, new.single_tenant) == (record.spec.external, record.spec.single_tenant)
            });
            match successor.cloned() {
                Some(spec) => self.upgrade_record(id, spec),
                None => self.bring_down(id, DropReason::Removed),
            }
        }
    }

    fn upgrade_record(&mut self, id: RecordId, spec: Arc<ServiceSpec>) {
        let record = self.record(id);
        record.spec = spec;
        record.crashes = 0;
        record.backoff = None;
        match record.phase {
            Phase::Running(_) => self.replace_instance(id),
            Phase::Restarting(_) => self.bring_up(id, false),
            _ => {}
        }
    }

    /// Has the instance finish its call and be destroyed, while the record and its commands stay.
    pub(super) fn replace_instance(&mut self, id: RecordId) {
        let Phase::Running(instance) = self.records[&id].phase else { return };
        self.enqueue_teardown(id, instance);
        let commands = self.instance(instance).take_queued_commands();
        let record = self.record(id);
        record.waiting.extend(commands);
        record.phase = Phase::Replacing(instance);
        self.reset_bindings(id);
    }

    /// Starts the package's `autostart` services that are not started, unless it is force-stopped.
    pub fn autostart(&mut self, name: &str) {
        let Some(package) = self.catalog.packages.get(name).filter(|package| !package.stopped) else {
            return;
        };
        let wanted: Vec<_> =
            package.enabled().filter(|spec| spec.autostart).map(|spec| spec.name.clone()).collect();
        let client =
            Client::Application { caller: Caller::new(None, DEFAULT_TENANT.into()), foreground: true };
        for service in wanted {
            let key = Key { service, tenant: DEFAULT_TENANT.into(), client: None };
            if !self.by_key.get(&key).is_some_and(|id| self.records[id].started) {
                // It can only be refused for want of a grant, and then stays down like any other.
                let _ = self.start(&client, Intent::new(key.service.as_str()));
            }
        }
    }

    /// Brings the package's services down. Their instances are destroyed in their own time.
    pub fn uninstall(&mut self, name: &str) {
        for id in self.records_of(name) {
            self.bring_down(id, DropReason::Removed);
        }
        self.given_up.retain(|key, _| key.service.package() != name);
        for spec in self.catalog.packages.remove(name).iter().flat_map(|package| package.services.values()) {
            self.room.retire_code(spec.footprint.code);
        }
    }

    /// What the package loses, it loses at once.
    pub fn set_privileges(&mut self, name: &str, privileges: Privileges) {
        let Some(package) = self.catalog.packages.get_mut(name) else { return };
        package.privileges = privileges.clone();
        for id in self.instances_where(|instance| instance.key.service.package() == name) {
            if !privileges.foreground {
                self.stop_foreground(id);
            }
        }
        for id in self.records_of(name) {
            if self.records[&id].spec.single_tenant && !privileges.single_tenant {
                self.bring_down(id, DropReason::Removed);
            }
        }
    }

    pub fn set_enabled(&mut self, target: &str, enabled: bool) -> Result<()> {
        let missing = || Error::NotFound(format!("there is no service {}", quoted(target)));
        let (package, service) = target.split_once('/').ok_or_else(missing)?;
        let package = self.catalog.packages.get_mut(package);
        let package = package.filter(|package| package.services.contains_key(service)).ok_or_else(missing)?;
        package.switched.insert(service.into(), enabled);
        for id in self.records_where(|key| !enabled && key.service.as_str() == target) {
            self.bring_down(id, DropReason::Removed);
        }
        Ok(())
    }

    /// D8, in every tenant.
    pub fn force_stop(&mut self, name: &str) -> Result<()> {
        self.catalog.package(name)?;
        self.catalog.packages.get_mut(name).expect("it was just found").stopped = true;
        self.abort(|key| key.service.package() == name, DropReason::ForceStopped);
        Ok(())
    }

    /// Ends instances with no callback and no restart, and their records with them.
    pub fn abort(&mut self, wanted: impl Fn(&Key) -> bool, reason: DropReason) {
        let instances = self.instances_where(|instance| wanted(&instance.key));
        // Detached first, so that a client's death cannot give its provider a graceful end.
        let mut unfinished = Vec::new();
        for id in self.records_where(&wanted) {
            let record = self.record(id);
            let mut commands = mem::take(&mut record.kept);
            let waiting = mem::take(&mut record.waiting);
            let (key, instance) = (record.key.clone(), record.instance());
            if let Some(instance) = instance {
                commands.extend(self.instance(instance).take_commands());
            }
            commands.extend(waiting);
            unfinished.extend(commands.into_iter().map(|command| (key.clone(), command)));
            self.bring_down(id, reason);
        }
        for id in instances {
            self.died(id, Cause::ForceStopped, Duration::ZERO);
        }
        for (key, command) in unfinished {
            self.drop_command(&key, command, reason);
        }
    }

    fn records_of(&self, package: &str) -> Vec<RecordId> {
        self.records_where(|key| key.service.package() == package)
    }
}
