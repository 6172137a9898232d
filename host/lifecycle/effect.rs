//! What the manager asks of its driver, and what it has to say.

use std::{sync::Arc, time::Duration};

use super::{Cause, Change, CodeId, Command, ConnectionId, DropReason, InstanceId, Key, Notice, Verdict};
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
