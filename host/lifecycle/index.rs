//! Records by key: in order for a walk over a package, and hashed so that a request costs the same
//! however many there are.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Deref,
};

use super::{Key, RecordId};

#[derive(Default)]
pub(super) struct Index {
    sorted: BTreeMap<Key, RecordId>,
    hashed: HashMap<Key, RecordId>,
}

impl Index {
    pub fn get(&self, key: &Key) -> Option<&RecordId> {
        self.hashed.get(key)
    }

    pub fn insert(&mut self, key: Key, id: RecordId) {
        self.sorted.insert(key.clone(), id);
        self.hashed.insert(key, id);
    }

    pub fn remove(&mut self, key: &Key) {
        self.sorted.remove(key);
        self.hashed.remove(key);
    }
}

impl Deref for Index {
    type Target = BTreeMap<Key, RecordId>;

    fn deref(&self) -> &Self::Target {
        &self.sorted
    }
}
