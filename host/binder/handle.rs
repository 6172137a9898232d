//! Binders and parcels as the application holds them.

use std::{fmt, sync::Arc};

use super::{Node, Origin, call::Serving, transact::Payload};
use crate::{
    Caller, Result,
    runtime::{Instance, Work},
};

/// A handle to an object in some instance, or in the application. Holding it is the right to call it.
///
/// Clones are handles to the same object. When the last is gone, its owner gets `on-release`.
#[derive(Clone)]
pub struct Binder {
    pub(crate) node: Arc<Node>,
    /// The application, in the tenant in which it got the handle.
    pub(super) caller: Caller,
}

/// The request or the reply of a raw call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parcel {
    /// Bytes in whatever format the two sides agree on.
    pub data: Vec<u8>,
    /// Handles that go with them.
    pub binders: Vec<Binder>,
}

impl Binder {
    /// Has a `Caller` of its own, so that calls on different binders share no counter.
    pub(crate) fn received(node: Arc<Node>, by: &Caller) -> Self {
        Self { node, caller: Caller::new(None, by.shared_tenant()) }
    }

    /// Calls the object and waits for its answer.
    ///
    /// Dropping the future is safe: a call that has begun runs to its end, and one that has not is
    /// withdrawn. The callee's `call-timeout` bounds the call, but not the wait for its turn.
    pub async fn transact(&self, code: u32, request: impl Into<Parcel>) -> Result<Parcel> {
        let request = Payload::from(request.into());
        let serving = self.before_call().await;
        let reply = self.node.transact(Origin::application(&self.caller, &serving), code, request).await?;
        Ok(Parcel::received(reply, &self.caller))
    }

    /// Queues a call and returns at once. Order is kept per object.
    pub fn send(&self, code: u32, request: impl Into<Parcel>) -> Result<()> {
        self.node.send(&self.caller, code, request.into().into())
    }

    /// Equal for all handles to one object, and never reused.
    pub fn id(&self) -> u64 {
        self.node.id
    }

    /// Whether its owner is still there.
    pub fn is_alive(&self) -> bool {
        self.node.is_alive()
    }

    /// Returns when its owner has died or been destroyed. For the application's own objects, never.
    pub async fn died(&self) {
        match self.node.owner() {
            Some(owner) => owner.died().await,
            None => std::future::pending().await,
        }
    }

    pub(super) async fn enter<T: Send + 'static>(
        &self,
        owner: &Arc<Instance>,
        work: impl Work<Output = Result<T>> + 'static,
    ) -> Result<T> {
        let serving = self.before_call().await;
        Origin::application(&self.caller, &serving).call(owner, work).await
    }

    async fn before_call(&self) -> Option<Serving> {
        // A call usually returns without waiting, so a loop of them would never yield.
        tokio::task::coop::consume_budget().await;
        Serving::current()
    }
}

impl PartialEq for Binder {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Binder {}

impl fmt::Debug for Binder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Binder({:?})", self.node)
    }
}

impl Parcel {
    /// Adds a handle.
    pub fn with(mut self, binder: Binder) -> Self {
        self.binders.push(binder);
        self
    }

    /// The data as text, with any bytes that are not UTF-8 replaced. It is the sender's, unfiltered.
    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.data)
    }

    pub(super) fn received(payload: Payload, by: &Caller) -> Self {
        Self {
            data: payload.data,
            binders: payload.nodes.into_iter().map(|it| Binder::received(it, by)).collect(),
        }
    }
}

impl From<Parcel> for Payload {
    fn from(parcel: Parcel) -> Self {
        Self { data: parcel.data, nodes: parcel.binders.into_iter().map(|binder| binder.node).collect() }
    }
}

macro_rules! parcel_from {
    ($($data:ty),*) => {$(
        impl From<$data> for Parcel {
            fn from(data: $data) -> Self {
                Self { data: data.into(), binders: Vec::new() }
            }
        }
    )*};
}

parcel_from!(Vec<u8>, &[u8], String, &str);
