//! The contents of a raw call: as the application holds them, on their way, and in a guest.

use std::{borrow::Cow, sync::Arc};

use super::{Binder, Node, weight::Weight};
use crate::{
    Caller, Result,
    runtime::{Guest, wit::binders},
};

/// The request or the reply of a raw call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parcel {
    /// Bytes in whatever format the two sides agree on.
    pub data: Vec<u8>,
    /// Handles that go with them.
    pub binders: Vec<Binder>,
}

impl Parcel {
    /// Adds a handle.
    #[must_use]
    pub fn with_binder(mut self, binder: Binder) -> Self {
        self.binders.push(binder);
        self
    }

    /// The data as text, with any bytes that are not UTF-8 replaced. It is the sender's, unfiltered.
    pub fn text(&self) -> Cow<'_, str> {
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

/// A parcel on its way between two holders.
#[derive(Default)]
pub(super) struct Payload {
    pub data: Vec<u8>,
    pub nodes: Vec<Arc<Node>>,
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
