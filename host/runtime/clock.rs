//! The manager's clock. Deadlines do not use it: they always run in real time.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::Driver;

pub(crate) enum Clock {
    Real(Instant),
    /// Moves only in [`Driver::advance`].
    Manual(Mutex<Duration>),
}

impl Clock {
    pub fn now(&self) -> Duration {
        match self {
            Self::Real(start) => start.elapsed(),
            Self::Manual(now) => *now.lock(),
        }
    }

    /// How much of the manager's time has passed since `moment`.
    pub fn since(&self, moment: Instant) -> Duration {
        match self {
            Self::Real(_) => moment.elapsed(),
            Self::Manual(_) => Duration::ZERO,
        }
    }
}

/// Lets the manager see the time whenever its next timer is due. Ends with the driver.
pub(super) async fn ring_alarms(
    driver: Weak<Driver>,
    start: Instant,
    mut alarm: watch::Receiver<Option<Duration>>,
) {
    loop {
        let due = alarm.borrow_and_update().and_then(|due| start.checked_add(due));
        tokio::select! {
            changed = alarm.changed() => if changed.is_err() { return },
            () = sleep_until(due) => match driver.upgrade() {
                Some(driver) => driver.with(|_| ()),
                None => return,
            },
        }
    }
}

/// `None` is never.
pub(crate) async fn sleep_until(moment: Option<Instant>) {
    match moment {
        Some(moment) => tokio::time::sleep_until(moment.into()).await,
        None => std::future::pending().await,
    }
}

impl Driver {
    /// Moves a manual clock timer by timer, so that what one causes happens at its own time.
    pub async fn advance(self: &Arc<Self>, clock: &Mutex<Duration>, by: Duration) {
        let end = clock.lock().saturating_add(by);
        loop {
            self.idle().await;
            let next = self.with(|state| state.manager.next_timer()).filter(|next| *next <= end);
            {
                let mut now = clock.lock();
                *now = next.unwrap_or(end).max(*now);
            }
            self.with(|_| ());
            if next.is_none() {
                return self.idle().await;
            }
        }
    }
}
