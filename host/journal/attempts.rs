//! The latest deliveries, in a ring that is written before each begins.
//!
//! The journal learns of an attempt with its next commit. To wait for that would hold a service to
//! one command for each sync, and not to wait would let a command that kills the process go
//! uncounted. One small write, never synced, closes the gap. Counts only rise, so an old slot is harmless.

use std::{collections::HashMap, fs::File, io::Read, os::unix::fs::FileExt, path::Path};

use parking_lot::Mutex;

use super::files::private_file;
use crate::{Error, Result, error::advice};

const SLOTS: u64 = 4096;
/// A serial, the two counts, and a checksum. The layout goes by the journal's version.
const SLOT: usize = 20;
const CHECKED: usize = SLOT - size_of::<u32>();

/// Redeliveries, then attempts since the last of them. A later count compares as greater.
pub(super) type Count = (u32, u32);

/// The file, and the next slot.
pub(super) struct Attempts(Mutex<Option<(File, u64)>>);

impl Attempts {
    /// Answers also with the highest count of each serial. A damaged slot is passed over.
    pub fn open(path: &Path) -> Result<(Self, HashMap<u64, Count>)> {
        let failed = |error| Error::Other(advice(path, error, "let this user write it, or delete it"));
        let file = private_file().open(path).map_err(failed)?;
        let mut ring = Vec::new();
        (&file).take(SLOTS * SLOT as u64).read_to_end(&mut ring).map_err(failed)?;
        let mut begun = HashMap::new();
        for (serial, count) in ring.chunks_exact(SLOT).filter_map(decode) {
            let highest = begun.entry(serial).or_default();
            *highest = count.max(*highest);
        }
        Ok((Self(Mutex::new(Some((file, 0)))), begun))
    }

    pub fn note(&self, serial: u64, count: Count) {
        if let Some((file, next)) = &mut *self.0.lock() {
            // A full disk must not hold a delivery up. The journal still gets the count.
            let _ = file.write_all_at(&encode(serial, count), *next * SLOT as u64);
            *next = (*next + 1) % SLOTS;
        }
    }

    pub fn close(&self) {
        self.0.lock().take();
    }
}

fn encode(serial: u64, (redeliveries, attempts): Count) -> [u8; SLOT] {
    let mut slot = [0; SLOT];
    slot[..8].copy_from_slice(&serial.to_le_bytes());
    slot[8..12].copy_from_slice(&redeliveries.to_le_bytes());
    slot[12..CHECKED].copy_from_slice(&attempts.to_le_bytes());
    let checksum = crc32fast::hash(&slot[..CHECKED]);
    slot[CHECKED..].copy_from_slice(&checksum.to_le_bytes());
    slot
}

fn decode(slot: &[u8]) -> Option<(u64, Count)> {
    let word = |at: usize| slot[at..].first_chunk().copied().map(u32::from_le_bytes);
    let (serial, count) = (u64::from_le_bytes(*slot.first_chunk()?), (word(8)?, word(12)?));
    (encode(serial, count) == slot).then_some((serial, count))
}
