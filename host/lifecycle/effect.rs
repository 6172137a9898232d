//! What the manager asks of its driver, and what it has to say.

use std::{fmt, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Change, CodeId, Command, ConnectionId, InstanceId, Key, Notice, Verdict};
use crate::{Caller, Intent};

#[derive(Debug)]
pub(crate) enum Effect<B> {
    /// An instance now exists, of the service as installed at this moment. It runs on `Wake`.
    Create {
        instance: InstanceId,
        key: Key,
        identity: Caller,
        timeout: Duration,
    },
    /// The instance has callbacks waiting.
    Wake(InstanceId),
    /// End the instance, and whatever it is running.
    Discard(InstanceId),
    /// A connection changed. A guest also gets this as a callback, in its turn.
    Notify(ConnectionId, Notice<B>),
    /// Free this compiled code until an instance needs it.
    Unload(CodeId),
    /// Ask the system, and answer with [`mappings_counted`](super::Manager::mappings_counted).
    CountMappings,
    Report(Key, Report),
    /// The end of this package's [`upgrade`](super::Manager::upgrade).
    Upgraded(String, Verdict),
    /// Store this. It comes only after [`restore`](super::Manager::restore).
    Journal(Change),
}

#[derive(Clone, Debug)]
pub(crate) enum Report {
    Create,
    Start(Command),
    Bind(Arc<Intent>),
    Unbind(Arc<Intent>),
    Rebind(Arc<Intent>),
    TaskRemoved,
    Destroy,
    Delayed,
    WaitingForRoom,
    Foreground(Option<String>),
    /// Comes before the instance's `Discard`.
    Died(InstanceId, Cause),
    Dropped(Command, DropReason),
    RestartIn(Duration),
    GaveUp,
}

/// Why an instance died.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// It trapped, as a panic does.
    Trap,
    /// It called `exit`.
    Exit,
    /// `on-create` returned an error.
    CreateFailed,
    /// It missed a deadline.
    NotResponding,
    /// It trapped after the host refused it memory.
    OutOfMemory,
    /// The application killed it, or removed its task.
    Killed,
    /// The host needed the room.
    Reclaimed,
    /// Its package was force-stopped.
    ForceStopped,
}

impl Cause {
    /// Whether the death was the guest's own doing, and so counts towards `max-crashes`.
    pub fn is_crash(self) -> bool {
        !matches!(self, Self::Killed | Self::Reclaimed | Self::ForceStopped)
    }
}

/// Why a command was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DropReason {
    /// It began too often without returning.
    TooManyAttempts,
    /// It returned `redeliver-intent` too often.
    TooManyRedeliveries,
    /// The service crashed too often.
    GaveUp,
    /// The service was stopped, and no instance was left to receive it.
    Stopped,
    /// The package was force-stopped.
    ForceStopped,
    /// The service was disabled or uninstalled.
    Removed,
    /// The host shut down.
    ShutDown,
}

/// Displays a plain enum by the name that it has in JSON.
macro_rules! display_as_serialized {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }
    )*};
}

display_as_serialized!(Cause, DropReason, super::Importance, super::ServiceState);
