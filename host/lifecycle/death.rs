//! Death and restart (section D), and task removal (section T).

use std::{mem, time::Duration};

use super::{
    Callback, Cause, Command, DropReason, Importance, Instance, InstanceId, Manager, RecordId, Report,
    StartMode, Timer, command::Standing, record::Phase,
};
use crate::{Caller, Intent, Result};

/// How an instance left a record that may live on.
#[derive(Clone, Copy)]
pub(super) enum Ending {
    Died {
        cause: Cause,
        lived: Duration,
        memory: u64,
    },
    /// Destroyed for an upgrade or a shutdown, or never begun. No fault of its own, and no backoff.
    Replaced,
}

impl<B: Clone> Manager<B> {
    /// `in_call` is how long the call in which it died had been running.
    pub fn died(&mut self, id: InstanceId, cause: Cause, in_call: Duration) {
        let Some(instance) = self.instances.get(&id) else { return };
        let lived = (self.now - instance.created).saturating_sub(in_call);
        let (key, memory) = (instance.key.clone(), instance.memory);
        let was_replacing =
            instance.record.is_some_and(|record| self.records[&record].phase == Phase::Replacing(id));
        self.report(&key, Report::Died(id, cause));
        let ending = if was_replacing { Ending::Replaced } else { Ending::Died { cause, lived, memory } };
        self.end_instance(id, ending);
    }

    /// Kills the service's instances in the tenant, and answers whether it had any.
    pub fn kill(&mut self, caller: &Caller, intent: &Intent) -> Result<bool> {
        let spec = self.catalog.find(intent)?.clone();
        let victims = self.instances_where(|instance| {
            instance.key.service == spec.name
                && (spec.single_tenant || *instance.key.tenant == *caller.tenant())
        });
        let running: Vec<_> = victims.into_iter().filter(|id| self.may_run(*id)).collect();
        for id in &running {
            self.died(*id, Cause::Killed, Duration::ZERO);
        }
        Ok(!running.is_empty())
    }

    pub(super) fn instances_where(&self, wanted: impl Fn(&Instance<B>) -> bool) -> Vec<InstanceId> {
        let mut found: Vec<_> =
            self.instances.iter().filter(|(_, it)| wanted(it)).map(|(id, _)| *id).collect();
        found.sort();
        found
    }

    pub(super) fn destroyed(&mut self, id: InstanceId) {
        self.end_instance(id, Ending::Replaced);
    }

    pub(super) fn end_instance(&mut self, id: InstanceId, ending: Ending) {
        let mut instance = self.remove_instance(id);
        let unfinished = instance.take_commands();
        let Some(record_id) = instance.record else {
            let forced = matches!(ending, Ending::Died { cause: Cause::ForceStopped, .. });
            let reason = if forced { DropReason::ForceStopped } else { DropReason::Stopped };
            for command in unfinished {
                self.drop_command(&instance.key, command, reason);
            }
            return;
        };
        let record = self.record(record_id);
        record.phase = Phase::Idle;
        let mut commands = mem::take(&mut record.kept);
        commands.extend(unfinished);
        commands.extend(mem::take(&mut record.waiting));
        self.reset_bindings(record_id);
        self.unrated.push(record_id);
        self.recover(record_id, commands, ending);
    }

    /// D2 to D5: decides what becomes of a record and its commands when it has lost its instance.
    pub(super) fn recover(&mut self, id: RecordId, commands: Vec<Command>, ending: Ending) {
        let key = self.records[&id].key.clone();
        let gives_up = self.judge(id, ending);
        let mut dropped_for_limit = false;
        for command in commands {
            let over_limit = if command.attempts >= self.settings.max_attempts {
                Some(DropReason::TooManyAttempts)
            } else {
                (command.redeliveries >= self.settings.max_redeliveries)
                    .then_some(DropReason::TooManyRedeliveries)
            };
            if command.standing != Standing::Open || command.intent.is_none() {
                self.drop_command(&key, command, DropReason::Stopped);
            } else if let Some(reason) = over_limit.or(gives_up.then_some(DropReason::GaveUp)) {
                dropped_for_limit = true;
                self.drop_command(&key, command, reason);
            } else {
                self.record(id).waiting.push_back(command);
            }
        }
        if gives_up {
            return self.give_up(id);
        }

        let record = self.record(id);
        let is_done = matches!(record.last_result, Some(StartMode::NotSticky | StartMode::RedeliverIntent));
        if record.waiting.is_empty() && (is_done || dropped_for_limit || record.deferred_stop) {
            record.started = false;
            record.deferred_stop = false;
        }
        match ending {
            _ if !record.is_needed() => self.bring_down(id, DropReason::Stopped),
            Ending::Replaced => self.bring_up(id, false),
            Ending::Died { cause, memory, .. } => {
                record.reclaimed = (cause == Cause::Reclaimed).then_some(memory);
                self.schedule_restart(id);
            }
        }
    }

    /// D3: counts the death, and answers whether the host gives up.
    fn judge(&mut self, id: RecordId, ending: Ending) -> bool {
        let Ending::Died { cause, lived, .. } = ending else { return false };
        let settings = self.settings.clone();
        let record = self.record(id);
        if lived > settings.healthy_after {
            record.crashes = 0;
            record.backoff = None;
        }
        record.crashes = record.crashes.saturating_add(cause.is_crash().into());
        cause.is_crash() && record.crashes >= record.spec.max_crashes.unwrap_or(settings.max_crashes)
    }

    fn give_up(&mut self, id: RecordId) {
        let key = self.records[&id].key.clone();
        let until = self.now.saturating_add(self.settings.give_up_for);
        self.report(&key, Report::GaveUp);
        self.given_up.insert(key.clone(), until);
        self.timers.set(until, Timer::Forgive(key));
        self.bring_down(id, DropReason::GaveUp);
    }

    fn schedule_restart(&mut self, id: RecordId) {
        let record = self.records.get_mut(&id).expect("the caller holds the record");
        let delay = record.backoff.map(|previous| previous.saturating_mul(self.settings.restart_factor));
        let delay = delay.unwrap_or(self.settings.restart_delay).min(self.settings.max_restart_delay);
        record.backoff = Some(delay);
        record.phase = Phase::Restarting(self.timers.set(self.now.saturating_add(delay), Timer::Restart(id)));
        let key = record.key.clone();
        self.report(&key, Report::RestartIn(delay));
    }

    pub fn remove_task(&mut self, caller: &Caller, package: &str) -> Result<()> {
        self.catalog.package(package)?;
        let in_task = |key: &super::Key| key.service.package() == package && *key.tenant == *caller.tenant();
        for id in self.records_where(in_task) {
            let record = &self.records[&id];
            match record.phase {
                _ if !record.started => {}
                _ if record.spec.stop_with_task => self.stop_record(id),
                Phase::Running(instance) => {
                    self.enqueue(instance, Callback::TaskRemoved, caller.clone(), true)
                }
                _ => {}
            }
        }
        let remaining = self.instances_where(|instance| in_task(&instance.key) && instance.record.is_some());
        if remaining.iter().all(|id| self.instances[id].foreground.is_none()) {
            self.marked.extend(remaining);
        }
        Ok(())
    }

    pub(super) fn kill_one_marked(&mut self) -> bool {
        let due = self.marked.iter().copied().find(|id| {
            let instance = &self.instances[id];
            instance.importance < Importance::Visible && !instance.has_lifecycle_callbacks()
        });
        due.inspect(|id| self.died(*id, Cause::Killed, Duration::ZERO)).is_some()
    }
}
