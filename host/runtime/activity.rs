//! Counts the work in the background, so that someone can wait until there is none.

use tokio::sync::watch;

#[derive(Default)]
pub(super) struct Activity(watch::Sender<usize>);

/// One piece of work, until it is dropped.
pub(super) struct Busy(watch::Sender<usize>);

impl Activity {
    pub fn begin(&self) -> Busy {
        self.0.send_if_modified(|count| {
            *count += 1;
            false
        });
        Busy(self.0.clone())
    }

    pub async fn idle(&self) {
        self.0.subscribe().wait_for(|count| *count == 0).await.expect("`self` is a sender");
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.send_if_modified(|count| {
            *count -= 1;
            *count == 0
        });
    }
}
