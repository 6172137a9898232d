//! The wait graph. An instance waits for one thing at a time, so each has at most one edge.
//!
//! Setting an edge is one atomic store. Only a caller that finds its callee busy, and itself
//! waiting, walks the graph: nobody else can be closing a cycle.

use std::{
    borrow::Borrow,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::*},
    },
};

use crate::{
    Error, Result,
    lifecycle::{ConnectionId, InstanceId},
    runtime::{Instance, State},
};

const ID_BITS: u32 = 48;
const KIND_BITS: u32 = 2;

#[derive(Default)]
pub(crate) struct Waiting {
    edge: AtomicU64,
    waits: AtomicU64,
}

#[derive(Clone, Copy)]
pub(super) enum Awaited {
    Instance(InstanceId),
    Connection(ConnectionId),
    Application,
}

/// A count, a kind and an id in one word. The count tells one wait from the next for the same thing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Edge(u64);

impl Edge {
    fn new(count: u64, awaited: Awaited) -> Self {
        let (kind, id) = match awaited {
            Awaited::Instance(id) => (1, id.0),
            Awaited::Connection(id) => (2, id.0),
            Awaited::Application => (3, 0),
        };
        Self((count << KIND_BITS | kind) << ID_BITS | id)
    }

    fn follow(self, state: &State) -> Option<&Arc<Instance>> {
        let id = self.0 & ((1 << ID_BITS) - 1);
        let next = match (self.0 >> ID_BITS) & ((1 << KIND_BITS) - 1) {
            1 => InstanceId(id),
            2 => state.manager.awaited_instance(ConnectionId(id))?,
            _ => return None,
        };
        state.instances.get(&next)
    }
}

impl Waiting {
    fn edge(&self) -> Edge {
        Edge(self.edge.load(SeqCst))
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.edge() != Edge::default()
    }

    fn replace(&self, from: Edge, to: Edge) -> bool {
        self.edge.compare_exchange(from.0, to.0, SeqCst, Relaxed).is_ok()
    }
}

/// An edge, until this is dropped.
pub(super) struct Wait<I: Borrow<Instance>> {
    waiter: I,
    pub edge: Edge,
    /// What the edge returns to: nothing, or the wait for the application's handler that is calling.
    resting: Edge,
    is_own: bool,
}

impl<'a> Wait<&'a Instance> {
    pub fn begin(waiter: &'a Instance, resting: Edge, awaited: Awaited) -> Option<Self> {
        let waiting = &waiter.waiting;
        let count = waiting.waits.load(Relaxed).wrapping_add(1);
        waiting.waits.store(count, Relaxed);
        let edge = Edge::new(count, awaited);
        // A handler can outlive the guest's patience, and then no longer speaks for it.
        waiting.replace(resting, edge).then(|| Self {
            waiter,
            edge,
            resting,
            is_own: resting == Edge::default(),
        })
    }

    /// For the callee's side, which must end the wait before it frees the callee for another call.
    pub fn share(&self, waiter: &Arc<Instance>) -> Wait<Arc<Instance>> {
        Wait { waiter: waiter.clone(), edge: self.edge, resting: self.resting, is_own: false }
    }

    pub fn refuse_cycle(&self) -> Result<()> {
        let closes_cycle = self.waiter.driver.inspect(|state| {
            let mut path = vec![(self.waiter, self.edge)];
            while let Some(next) = path[path.len() - 1].1.follow(state) {
                if next.id == self.waiter.id {
                    // Edges change without the lock, so check that these all stood at one time.
                    // Giving way under the lock means that only one member of a cycle fails.
                    let stands = path.iter().all(|(instance, edge)| instance.waiting.edge() == *edge);
                    return stands && self.waiter.waiting.replace(self.edge, self.resting);
                }
                if path.len() > state.instances.len() {
                    break;
                }
                path.push((next, next.waiting.edge()));
            }
            false
        });
        if closes_cycle { Err(Error::WouldDeadlock) } else { Ok(()) }
    }
}

impl<I: Borrow<Instance>> Drop for Wait<I> {
    fn drop(&mut self) {
        let waiting = &self.waiter.borrow().waiting;
        if !self.is_own {
            waiting.replace(self.edge, self.resting);
        } else if waiting.is_waiting() {
            waiting.edge.store(0, SeqCst);
        }
    }
}
