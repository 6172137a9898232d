//! Waiting for the next edit of a project.

use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::Duration,
};

use notify::{RecursiveMode, Watcher as _};

use super::{Project, sources::Sources};

/// An editor saves in several steps, and a formatter or a checkout writes several files.
const QUIET: Duration = Duration::from_millis(200);
/// For file systems that tell nothing, and for when the system has no watches left.
const LOOK_ANYWAY: Duration = Duration::from_secs(2);

/// Notifications only say when to look. What counts is how the files differ from those last built.
pub struct Watch {
    built: Sources,
    /// The files that have changed while no build ran, so are the author's.
    edited: BTreeSet<PathBuf>,
    wake: (Sender<()>, Receiver<()>),
}

impl Watch {
    pub fn new() -> Self {
        Self { built: Sources::default(), edited: BTreeSet::new(), wake: mpsc::channel() }
    }

    /// Does `build`. An edit meanwhile is one for [`wait`](Self::wait) to find.
    pub fn building<T>(&mut self, project: &Project, build: impl FnOnce() -> T) -> T {
        let before = project.sources();
        let outcome = build();
        let after = project.sources();
        let is_own_output =
            project.may_write_among_sources() && after.changed_since(&before).is_disjoint(&self.edited);
        self.built = if is_own_output { after } else { before };
        outcome
    }

    /// Blocks until the sources have changed and come to rest.
    pub fn wait(&mut self, project: &Project) {
        let mut watching = (BTreeSet::new(), None);
        let mut now = project.sources();
        let during_build = now.changed_since(&self.built);
        while now.changed_since(&self.built).is_empty() {
            if watching.0 == now.folders() {
                let _ = self.wake.1.recv_timeout(LOOK_ANYWAY);
                self.wake.1.try_iter().for_each(drop);
            } else {
                watching = (now.folders(), self.watcher(&now));
            }
            now = project.sources();
        }
        drop(watching.1);
        loop {
            thread::sleep(QUIET);
            let earlier = std::mem::replace(&mut now, project.sources());
            if now.changed_since(&earlier).is_empty() {
                self.edited.extend(&now.changed_since(&self.built) - &during_build);
                return;
            }
        }
    }

    /// Not recursive, to stay out of the folders that tools fill.
    fn watcher(&self, sources: &Sources) -> Option<notify::RecommendedWatcher> {
        let wake = self.wake.0.clone();
        let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            // Looking at the files is an access too.
            if !event.is_ok_and(|event| event.kind.is_access()) {
                let _ = wake.send(());
            }
        })
        .ok()?;
        for folder in sources.folders() {
            let _ = watcher.watch(&folder, RecursiveMode::NonRecursive);
        }
        Some(watcher)
    }
}
