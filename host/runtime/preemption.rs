//! Keeps guests that compute for long from starving everything else.
//!
//! A guest that has run for a whole tick gives up its thread and queues for one of as many permits
//! as there are threads. So however many spin, other work is never more than a tick from a thread.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
    time::Instant,
};

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use wasmtime::{StoreContextMut, UpdateDeadline};

use super::{Guest, Instance, crash::Interrupt};

const FRESH: u8 = 0;
/// It has seen one tick, which may have come a moment after it began.
const TICKED: u8 = 1;
const YIELDING: u8 = 2;
const HOGGING: u8 = 3;

#[derive(Default)]
pub(super) struct Preemption {
    stage: AtomicU8,
    permit: Mutex<Option<OwnedSemaphorePermit>>,
}

impl Preemption {
    pub fn is_yielding(&self) -> bool {
        self.stage.load(Relaxed) == YIELDING
    }

    /// The guest has left its thread: it returned, blocked or yielded.
    pub fn paused(&self) {
        match self.stage.load(Relaxed) {
            FRESH | YIELDING => {}
            _ => {
                self.stage.store(FRESH, Relaxed);
                self.permit.lock().take();
            }
        }
    }
}

pub(super) fn on_epoch(store: StoreContextMut<'_, Guest>) -> wasmtime::Result<UpdateDeadline> {
    let Guest { instance, call, .. } = store.data();
    if instance.is_dead() {
        return Err(Interrupt::Killed.into());
    }
    if Instant::now() >= call.deadline {
        return Err(Interrupt::Deadline.into());
    }
    let preemption = &instance.preemption;
    if preemption.stage.load(Relaxed) == FRESH {
        preemption.stage.store(TICKED, Relaxed);
        return Ok(UpdateDeadline::Continue(1));
    }
    preemption.stage.store(YIELDING, Relaxed);
    preemption.permit.lock().take();
    Ok(UpdateDeadline::YieldCustom(1, Box::pin(wait_for_thread(instance.clone(), call.deadline))))
}

async fn wait_for_thread(instance: Arc<Instance>, deadline: Instant) {
    // Past the deadline it runs without a permit, to trap at the next tick and leave a backtrace.
    let permit = tokio::time::timeout_at(deadline.into(), instance.driver.hogs.clone().acquire_owned()).await;
    // Only now, or the next hog would be woken straight onto this thread, ahead of timers and I/O.
    tokio::task::yield_now().await;
    *instance.preemption.permit.lock() = permit.ok().and_then(Result::ok);
    instance.preemption.stage.store(HOGGING, Relaxed);
}
