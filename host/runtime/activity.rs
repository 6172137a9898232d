//! Counts the work in the background, so that someone can wait until there is none.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use tokio::sync::Notify;

#[derive(Default)]
pub(super) struct Activity {
    count: AtomicUsize,
    ceased: Notify,
}

/// One piece of work, until it is dropped.
pub(super) struct Busy(Arc<Activity>);

impl Activity {
    pub fn begin(self: &Arc<Self>) -> Busy {
        self.count.fetch_add(1, SeqCst);
        Busy(self.clone())
    }

    pub async fn idle(&self) {
        loop {
            // Made before the look, so that it hears of an end in between.
            let ceased = self.ceased.notified();
            if self.count.load(SeqCst) == 0 {
                return;
            }
            ceased.await;
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if self.0.count.fetch_sub(1, SeqCst) == 1 {
            self.0.ceased.notify_waiters();
        }
    }
}
