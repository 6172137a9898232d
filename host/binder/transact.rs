//! Raw calls: a code and a parcel in, a parcel out.

use std::sync::Arc;

use super::{
    Letter, Node, Origin,
    letters::Content,
    node::{Home, Kind},
};
use crate::{
    Caller, Error, Limits, Result,
    limits::Bytes,
    runtime::{Guest, Live, Work, wit::binders},
};

/// A callee's failure is cut to this, so that it cannot fill its caller's memory.
const FAILURE_BYTES: usize = 16 << 10;

/// A parcel on its way between two holders.
#[derive(Default)]
pub(super) struct Payload {
    pub data: Vec<u8>,
    pub nodes: Vec<Arc<Node>>,
}

/// What a message weighs, raw or typed.
#[derive(Clone, Copy)]
pub(super) struct Weight {
    pub bytes: u64,
    pub handles: usize,
}

impl Weight {
    pub fn check_sendable(self, limits: &Limits) -> Result<()> {
        if self.bytes > limits.message_size {
            return Err(Error::limit("message-size", Bytes(limits.message_size)));
        }
        if self.handles as u64 > limits.message_handles {
            return Err(Error::limit("message-handles", limits.message_handles));
        }
        Ok(())
    }

    /// A guest has to allocate for a message before it can refuse it, and traps if it cannot.
    pub fn check_receivable(self, limits: &Limits) -> Result<()> {
        self.check_sendable(limits)?;
        if self.bytes > limits.memory / 4 {
            let most = format!("{}, a quarter of the receiver's memory", Bytes(limits.memory / 4));
            return Err(Error::limit("message-size", most));
        }
        Ok(())
    }

    /// What it takes of its sender's `queued-bytes`.
    pub fn queued(self) -> u64 {
        self.bytes + (self.handles * size_of::<Node>()) as u64
    }
}

impl Payload {
    pub fn weight(&self) -> Weight {
        Weight { bytes: self.data.len() as u64, handles: self.nodes.len() }
    }
}

impl Guest {
    /// Takes a parcel from this guest. If it is refused, its handles are gone all the same.
    pub(super) fn pack(&mut self, parcel: binders::Parcel) -> wasmtime::Result<Result<Payload>> {
        let nodes = parcel.binders.iter().map(|binder| self.handles.take(binder.rep()));
        let payload = Payload { nodes: nodes.collect::<wasmtime::Result<_>>()?, data: parcel.data };
        Ok(payload.weight().check_sendable(self.limits()).map(|()| payload))
    }

    pub(super) fn unpack(&mut self, payload: Payload) -> Result<binders::Parcel> {
        payload.weight().check_receivable(self.limits())?;
        self.handles.check_room(self.limits(), payload.nodes.len())?;
        let binders = payload.nodes.into_iter().map(|node| self.hold(node)).collect();
        Ok(binders::Parcel { data: payload.data, binders })
    }
}

pub(super) struct Transact {
    pub object: u64,
    pub code: u32,
    pub request: Payload,
}

impl Work for Transact {
    type Output = Result<Payload>;

    async fn run(self, live: &mut Live) -> wasmtime::Result<Result<Payload>> {
        let Some(objects) = &live.exports.objects else { return Ok(Err(takes_no_parcels())) };
        let request = match live.store.data_mut().unpack(self.request) {
            Ok(request) => request,
            Err(error) => return Ok(Err(error)),
        };
        match objects.on_transact.call_async(&mut live.store, (self.object, self.code, request)).await?.0 {
            Ok(reply) => live.store.data_mut().pack(reply),
            Err(failure) => Ok(Err(failed(&failure))),
        }
    }
}

pub(super) fn failed(text: &str) -> Error {
    Error::Failed(text[..text.floor_char_boundary(FAILURE_BYTES)].to_owned())
}

fn takes_no_parcels() -> Error {
    Error::Invalid("this object takes no raw calls; call a function that its component exports".into())
}

impl Node {
    pub(super) async fn transact(&self, origin: Origin<'_>, code: u32, request: Payload) -> Result<Payload> {
        match &self.home {
            Home::Guest(owner, Kind::Object(object)) => {
                origin.call(owner, Transact { object: *object, code, request }).await
            }
            Home::Guest(owner, _) if owner.is_dead() => Err(Error::DeadObject),
            Home::Guest(..) => Err(takes_no_parcels()),
            Home::Application(published) => Box::pin(published.transact(origin, code, request)).await,
        }
    }

    pub(super) fn send(self: &Arc<Self>, sender: &Caller, code: u32, request: Payload) -> Result<()> {
        let weight = request.weight();
        let letter = |object| Letter {
            sender: sender.clone(),
            content: Content::Transact(self.clone(), Transact { object, code, request }),
            size: weight.queued(),
        };
        match &self.home {
            Home::Guest(owner, Kind::Object(object)) => {
                weight.check_receivable(&owner.service.spec.limits)?;
                owner.post(letter(*object))
            }
            Home::Guest(owner, _) if owner.is_dead() => Err(Error::DeadObject),
            Home::Guest(..) => Err(takes_no_parcels()),
            Home::Application(published) => published.post(letter(0)),
        }
    }
}
