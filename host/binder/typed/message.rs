//! Values between two stores.
//!
//! The bytes are the values in order, little-endian and without padding. A string or a list starts
//! with its length in four bytes. Cases and flags are as wide as in the canonical ABI. A handle
//! takes no bytes: it is the next in the list of handles.

use std::{collections::HashSet, sync::Arc, sync::atomic::Ordering::Relaxed};

use wasmtime::component::ResourceAny;

use super::ResourceName;
use crate::{
    Error, Result,
    binder::{
        Node,
        node::{Home, Kind},
        transact::Weight,
    },
    runtime::Guest,
};

/// What each string and list weighs beyond its contents: about an allocator's overhead.
pub(super) const ALLOCATION: usize = 16;
/// About what the host spends on a handle before it can count them.
pub(super) const HANDLE: usize = 128;

pub(crate) struct Message<H = Passed> {
    pub bytes: Vec<u8>,
    pub handles: Vec<H>,
    /// The memory that it takes in a guest, and the host's work on it, in bytes.
    pub size: usize,
}

/// A handle on its way.
pub(crate) struct Passed {
    pub node: Arc<Node>,
    pub owned: bool,
}

/// A handle as one store knows it.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    /// A binder or a proxy, by its place in [`Handles`](crate::binder::Handles).
    Held { rep: u32, owned: bool },
    /// One of the component's own resources.
    Real(ResourceAny),
}

impl<H> Default for Message<H> {
    fn default() -> Self {
        Self { bytes: Vec::new(), handles: Vec::new(), size: 0 }
    }
}

impl<H> Message<H> {
    pub(super) fn weight(&self) -> Weight {
        Weight { bytes: self.size as u64, handles: self.handles.len() }
    }

    #[inline]
    pub fn push(&mut self, number: u64, width: usize) {
        let end = self.bytes.len() + width;
        // Eight bytes are one store, where a varying number would be a call.
        self.bytes.extend_from_slice(&number.to_le_bytes());
        self.bytes.truncate(end);
    }

    /// A string, or a list of `count` items that are in `contents`.
    pub fn push_block(&mut self, count: usize, contents: &[u8]) {
        // With room for what may follow, so that a large block is not copied again.
        self.bytes.reserve(contents.len() + 64);
        self.push(count as u64, 4);
        self.bytes.extend_from_slice(contents);
    }

    pub(super) fn reader(&self) -> Reader<'_, H> {
        Reader { bytes: &self.bytes, handles: self.handles.iter() }
    }
}

/// Reads a message by the type that it was written with, so running out is the host's own fault.
pub(super) struct Reader<'a, H> {
    bytes: &'a [u8],
    handles: std::slice::Iter<'a, H>,
}

impl<'a, H> Reader<'a, H> {
    #[inline]
    pub fn block(&mut self, length: usize) -> &'a [u8] {
        self.bytes.split_off(..length).expect("the message was written with this type")
    }

    #[inline]
    pub fn number(&mut self, width: usize) -> u64 {
        read_number(self.block(width))
    }

    pub fn count(&mut self) -> usize {
        self.number(4) as usize
    }

    pub fn handle(&mut self) -> &'a H {
        self.handles.next().expect("the message was written with this type")
    }
}

#[inline]
pub(super) fn read_number(bytes: &[u8]) -> u64 {
    match *bytes {
        [a] => a.into(),
        [a, b] => u16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        _ => u64::from_le_bytes(bytes.try_into().expect("numbers take 1, 2, 4 or 8 bytes")),
    }
}

impl Guest {
    /// Takes a message from this guest. If it is refused, its own handles are gone all the same.
    pub(super) fn dispatch(
        &mut self,
        message: Message<Slot>,
        name_of: impl Fn(&ResourceAny) -> Option<ResourceName>,
    ) -> wasmtime::Result<Result<Message>> {
        let mut handles = Vec::with_capacity(message.handles.len());
        for slot in message.handles {
            handles.push(match slot {
                Slot::Held { rep, owned: true } => Passed { node: self.handles.take(rep)?, owned: true },
                Slot::Held { rep, owned: false } => {
                    Passed { node: self.handles.get(rep)?.clone(), owned: false }
                }
                Slot::Real(real) => {
                    let name =
                        name_of(&real).ok_or_else(|| wasmtime::format_err!("a resource has no name"))?;
                    Passed { node: Node::for_resource(&self.instance, name, real), owned: true }
                }
            });
        }
        let message = Message { bytes: message.bytes, handles, size: message.size };
        Ok(message.weight().check_sendable(self.limits()).map(|()| message))
    }

    /// Makes a message ready for this guest. Resources of the types in `homes` become real again.
    ///
    /// All is checked first, because a fault found while lowering would end the guest.
    pub(super) fn admit(&mut self, message: Message, homes: &[ResourceName]) -> Result<Message<Slot>> {
        message.weight().check_receivable(self.limits())?;
        let homecoming = self.check_homecoming(&message.handles, homes)?;
        self.handles.check_room(self.limits(), message.handles.len() - homecoming)?;
        let admit = |Passed { node, owned }| match &node.home {
            Home::Guest(_, Kind::Resource(name, real)) if homes.contains(name) => {
                self.instance.lent.fetch_sub(owned.into(), Relaxed);
                let real = if owned { real.lock().take() } else { *real.lock() };
                Slot::Real(real.expect("only the holder of the store takes it, and it was there"))
            }
            _ if owned => Slot::Held { rep: self.handles.insert(node), owned },
            _ => Slot::Held { rep: self.handles.lend(node), owned },
        };
        let handles = message.handles.into_iter().map(admit).collect();
        Ok(Message { bytes: message.bytes, handles, size: message.size })
    }

    /// Answers how many of the handles are coming home.
    fn check_homecoming(&self, handles: &[Passed], homes: &[ResourceName]) -> Result<usize> {
        let (mut count, mut given) = (0, None::<HashSet<u64>>);
        let twice = || Error::Invalid("a call gives a resource away, and passes it a second time".into());
        for Passed { node, owned } in handles {
            let Home::Guest(owner, Kind::Resource(name, real)) = &node.home else { continue };
            if !homes.contains(name) {
                continue;
            }
            if owner.is_dead() || real.lock().is_none() {
                return Err(Error::DeadObject);
            }
            if !Arc::ptr_eq(owner, &self.instance) {
                let (name, owner, callee) = (name.short(), &owner.identity, &self.instance.identity);
                return Err(Error::Invalid(format!(
                    "this `{name}` belongs to an instance of `{owner}`, not to the `{callee}` that was called"
                )));
            }
            if *owned && !given.get_or_insert_default().insert(node.id) {
                return Err(twice());
            }
            count += 1;
        }
        match given {
            Some(given) if handles.iter().any(|it| !it.owned && given.contains(&it.node.id)) => Err(twice()),
            _ => Ok(count),
        }
    }
}
