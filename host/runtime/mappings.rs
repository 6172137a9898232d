//! The system's limit on memory mappings, which on Linux runs out before memory does.

use std::fs;

/// Left for threads, the allocator and compiled code, which abort the process if they find none.
const HEADROOM_PERCENT: u64 = 10;

/// How many mappings instances may take.
pub(super) fn available() -> u64 {
    let limit =
        fs::read_to_string("/proc/sys/vm/max_map_count").ok().and_then(|it| it.trim().parse::<u64>().ok());
    let Some(limit) = limit else { return u64::MAX };
    let used = fs::read_to_string("/proc/self/maps").map_or(0, |maps| maps.lines().count() as u64);
    let free = limit.saturating_sub(used);
    // An application that has taken most of them must still be able to run something.
    free - (limit * HEADROOM_PERCENT / 100).min(free / 2)
}

/// A stack and its guard, and for each memory its guards, image and heap.
pub(super) fn per_instance(memories: u32) -> u64 {
    2 + 5 * u64::from(memories)
}

pub(super) fn ran_out(error: &wasmtime::Error) -> bool {
    let errno = |cause: &(dyn std::error::Error + 'static)| match cause.downcast_ref::<std::io::Error>() {
        Some(error) => rustix::io::Errno::from_io_error(error),
        None => cause.downcast_ref().copied(),
    };
    error.chain().any(|cause| errno(cause) == Some(rustix::io::Errno::NOMEM))
}
