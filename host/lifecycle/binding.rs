//! Connections, bindings and the binder cache (section B).

use std::{collections::BTreeSet, mem, sync::Arc};

use super::{
    Callback, Client, ConnectionId, DropReason, Effect, Importance, InstanceId, Manager, RecordId,
    catalog::Access, record::Phase,
};
use crate::{BindOptions, Caller, Error, Intent, Result, identity::ServiceName};

/// How many notices may wait for a guest on one connection before the stale ones go (B7).
const MAX_UNHEARD: usize = 8;

/// What a connection hears.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Notice<B> {
    Connected(ServiceName, B),
    Disconnected,
    NullBinding,
    BindingDied,
}

pub(super) struct Connection {
    pub client: Option<InstanceId>,
    pub caller: Caller,
    pub options: BindOptions,
    /// The record and the binding's number in it. `None` after `binding-died`.
    pub target: Option<(RecordId, usize)>,
    pub holds_binder: bool,
    /// Its notices in its client's queue.
    pub unheard: usize,
    /// The importance that it lends at present.
    pub lends: Importance,
}

/// An intent apart from its extras, in the client's tenant.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct BindingKey {
    tenant: Arc<str>,
    target: String,
    action: Option<String>,
    data: Option<String>,
    categories: BTreeSet<String>,
}

pub(super) struct Binding<B> {
    pub key: Arc<BindingKey>,
    pub intent: Arc<Intent>,
    /// Whoever bound last. The service sees them as the caller of this binding's callbacks.
    pub caller: Caller,
    pub connections: BTreeSet<ConnectionId>,
    /// While it has no connection, the client whose share it counts against.
    pub left_by: Option<Caller>,
    pub stage: Stage,
    /// The present instance's answer to `on-bind`, once it has given one.
    pub answer: Option<Option<B>>,
}

/// How far a binding is with the present instance, counting callbacks that are only queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Unasked,
    OwedUnbind,
    Unbinding,
    WantsRebind,
    /// `on-unbind` returned false.
    Silent,
}

impl<B: Clone> Manager<B> {
    pub fn bind(
        &mut self,
        client: &Client,
        intent: Intent,
        options: BindOptions,
    ) -> Result<(ConnectionId, ServiceName)> {
        let from = self.requester(client)?;
        let (key, spec) = self.admit(&from, &intent, Access::Bind { external: options.external })?;
        if let Some(client) = from.instance.map(|id| &self.instances[&id])
            && client.connections.len() as u64 >= client.spec.limits.connections
        {
            return Err(Error::limit("connections", client.spec.limits.connections));
        }
        let binding_key = BindingKey {
            tenant: from.caller.shared_tenant(),
            target: intent.target.clone(),
            action: intent.action.clone(),
            data: intent.data.clone(),
            categories: intent.categories.iter().cloned().collect(),
        };
        let existing = self.by_key.get(&key).and_then(|id| self.records.get_mut(id));
        let known = existing.as_ref().and_then(|record| record.binding_index.get(&binding_key)).copied();
        let has_place =
            existing.map_or(spec.limits.bindings > 0, |record| record.make_place(&from.caller, known));
        if !has_place && from.instance.is_some() {
            return Err(Error::limit("bindings", spec.limits.bindings));
        }

        let name = key.service.clone();
        let id = ConnectionId(self.serial());
        let record_id = self.record_for(&from, key, spec);
        let record = self.record(record_id);
        let index = known.unwrap_or(record.bindings_made);
        if known.is_none() {
            let key = Arc::new(binding_key);
            record.binding_index.insert(key.clone(), index);
            record.bindings_made += 1;
            record.bindings.insert(
                index,
                Binding {
                    key,
                    intent: Arc::new(intent),
                    caller: from.caller.clone(),
                    connections: BTreeSet::new(),
                    left_by: None,
                    stage: Stage::Unasked,
                    answer: None,
                },
            );
        }
        record.connections += 1;
        record.auto_connections += usize::from(!options.passive);
        record.join_binding(&from.caller, index);
        let binding = record.binding(index);
        binding.connections.insert(id);
        binding.caller = from.caller.clone();
        let cached = binding.answer.clone();
        let connection = Connection {
            client: from.instance,
            caller: from.caller,
            options,
            target: Some((record_id, index)),
            holds_binder: false,
            unheard: 0,
            lends: Importance::Background,
        };
        self.connections.insert(id, connection);
        if let Some(client) = from.instance {
            self.instance(client).connections.insert(id);
        }
        self.lend(id, from.instance.map_or(Importance::Visible, |client| self.instances[&client].importance));
        self.unrated.push(record_id);

        if let Some(answer) = cached {
            self.connect(id, name.clone(), answer);
        }
        self.request_binder(record_id, index, from.foreground);
        if !options.passive {
            self.keep_active(record_id);
            self.end_restart_wait(record_id);
            self.free_slot(record_id);
            self.bring_up(record_id, from.foreground);
        }
        Ok((id, name))
    }

    pub fn unbind(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get(&id) else { return };
        if let Some(client) = connection.client {
            let client = self.instance(client);
            client.connections.remove(&id);
            client
                .queue
                .retain(|turn| !matches!(turn.callback, Callback::Connection(about, _) if about == id));
        }
        self.release_connection(id, None);
    }

    /// The instance that has to act before this connection can hear an answer.
    pub fn awaited_instance(&self, id: ConnectionId) -> Option<InstanceId> {
        let (record, index) = self.connections.get(&id)?.target?;
        let record = &self.records[&record];
        let lineage = self.lineages.get(&record.key).filter(|_| record.bindings[&index].answer.is_none())?;
        lineage.front().copied()
    }

    /// `dying` is the record whose instance is ending, if any. Its own fate is decided afterwards.
    pub(super) fn release_connection(&mut self, id: ConnectionId, dying: Option<RecordId>) {
        self.detach(id, dying);
        self.connections.remove(&id);
    }

    /// Ends a connection that R4 would no longer allow.
    pub(super) fn sever_if_denied(&mut self, id: ConnectionId) {
        let connection = &self.connections[&id];
        let Some((record, _)) = connection.target else { return };
        if self.catalog.check_exported(&connection.caller, &self.records[&record].spec).is_err() {
            self.disconnect(id);
            self.notify(id, Notice::BindingDied);
            self.detach(id, None);
        }
    }

    fn detach(&mut self, id: ConnectionId, dying: Option<RecordId>) {
        self.lend(id, Importance::Background);
        let connection = self.connections.get_mut(&id).expect("the caller holds the connection");
        let Some((record_id, index)) = connection.target.take() else { return };
        let (caller, passive) = (connection.caller.clone(), connection.options.passive);
        let record = self.record(record_id);
        record.connections -= 1;
        record.auto_connections -= usize::from(!passive);
        record.binding(index).connections.remove(&id);
        record.leave_binding(&caller, index);
        self.unrated.push(record_id);
        if dying == Some(record_id) {
            return;
        }
        if self.records[&record_id].bindings[&index].connections.is_empty() {
            self.unbind_if_owed(record_id, index);
        }
        let record = &self.records[&record_id];
        if !record.is_needed() && (record.connections == 0 || !passive) {
            self.bring_down(record_id, DropReason::Stopped);
        }
    }

    /// Oldest first.
    pub(super) fn binding_indexes(&self, id: RecordId) -> Vec<usize> {
        self.records[&id].bindings.keys().copied().collect()
    }

    /// Queues `on-bind` or `on-rebind`, if the binding has a connection and is due either.
    pub(super) fn request_binder(&mut self, id: RecordId, index: usize, foreground: bool) {
        let record = self.record(id);
        let Phase::Running(instance) = record.phase else { return };
        let binding = record.binding(index);
        let callback = match binding.stage {
            _ if binding.connections.is_empty() => return,
            Stage::Unasked => Callback::Bind(index, binding.intent.clone()),
            Stage::WantsRebind => Callback::Rebind(index, binding.intent.clone()),
            Stage::OwedUnbind | Stage::Unbinding | Stage::Silent => return,
        };
        binding.stage = Stage::OwedUnbind;
        let caller = binding.caller.clone();
        self.enqueue(instance, callback, caller, foreground);
    }

    pub(super) fn unbind_if_owed(&mut self, id: RecordId, index: usize) {
        let record = self.record(id);
        let (phase, binding) = (record.phase, record.binding(index));
        if let (Phase::Running(instance), Stage::OwedUnbind) = (phase, binding.stage) {
            binding.stage = Stage::Unbinding;
            let (callback, caller) =
                (Callback::Unbind(index, binding.intent.clone()), binding.caller.clone());
            self.enqueue(instance, callback, caller, false);
        }
    }

    /// The record, if this instance still answers for it.
    fn served_by(&self, instance: InstanceId) -> Option<RecordId> {
        self.instances[&instance].record.filter(|id| self.records[id].phase == Phase::Running(instance))
    }

    pub(super) fn bind_returned(&mut self, instance: InstanceId, index: usize, answer: Option<B>) {
        let Some(id) = self.served_by(instance) else { return };
        let record = self.record(id);
        let name = record.key.service.clone();
        record.binding(index).answer = Some(answer.clone());
        for connection in record.binding(index).connections.clone() {
            self.connect(connection, name.clone(), answer.clone());
        }
    }

    pub(super) fn unbind_returned(&mut self, instance: InstanceId, index: usize, wants_rebind: bool) {
        let Some(id) = self.served_by(instance) else { return };
        let record = self.record(id);
        record.binding(index).stage = if wants_rebind { Stage::WantsRebind } else { Stage::Silent };
        // Whoever bound meanwhile is no longer on record, but has lent its importance.
        let foreground = record.importance >= Importance::Visible;
        self.request_binder(id, index, foreground);
    }

    fn connect(&mut self, id: ConnectionId, name: ServiceName, answer: Option<B>) {
        self.notify(id, answer.map_or(Notice::NullBinding, |binder| Notice::Connected(name, binder)));
    }

    fn notify(&mut self, id: ConnectionId, notice: Notice<B>) {
        let connection = self.connections.get_mut(&id).expect("bindings list only live connections");
        connection.holds_binder = matches!(notice, Notice::Connected(..));
        let client = connection.client;
        self.effects.push_back(Effect::Notify(id, notice.clone()));
        // A client that is ending has left the table, but may not have unbound everything yet.
        if let Some(client) = client.filter(|client| self.instances.contains_key(client)) {
            if !matches!(notice, Notice::Disconnected) {
                self.skip_stale_notices(client, id);
            }
            self.connections.get_mut(&id).expect("it was just read").unheard += 1;
            self.enqueue_unasked(client, Callback::Connection(id, notice));
        }
    }

    /// B7: a client that is far behind skips the instances that have come and gone meanwhile.
    fn skip_stale_notices(&mut self, client: InstanceId, id: ConnectionId) {
        let connection = self.connections.get_mut(&id).expect("the caller holds the connection");
        if connection.unheard < MAX_UNHEARD {
            return;
        }
        let mut is_first = true;
        self.instances.get_mut(&client).expect("the caller holds the client").queue.retain(|turn| {
            let Callback::Connection(about, notice) = &turn.callback else { return true };
            // A first `disconnected` is about the binder that the client did get.
            let stays = *about != id || (mem::take(&mut is_first) && matches!(notice, Notice::Disconnected));
            connection.unheard -= usize::from(!stays);
            stays
        });
    }

    /// D1: the instance's binders are gone, and every binding starts afresh on the next one.
    pub(super) fn reset_bindings(&mut self, id: RecordId) {
        let mut connections = Vec::new();
        for binding in self.record(id).bindings.values_mut() {
            binding.stage = Stage::Unasked;
            binding.answer = None;
            connections.extend(&binding.connections);
        }
        for connection in connections {
            self.disconnect(connection);
        }
    }

    fn disconnect(&mut self, id: ConnectionId) {
        if self.connections[&id].holds_binder {
            self.notify(id, Notice::Disconnected);
        }
    }

    /// S8: the connections stay with their clients, but never connect again.
    pub(super) fn end_connections(&mut self, id: RecordId) {
        let bindings = self.record(id).bindings.values_mut();
        let connections: Vec<_> = bindings.flat_map(|binding| mem::take(&mut binding.connections)).collect();
        for connection in connections {
            self.disconnect(connection);
            self.notify(connection, Notice::BindingDied);
            self.connections.get_mut(&connection).expect("it was just told").target = None;
        }
    }
}
