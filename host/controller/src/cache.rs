//! A map that forgets what has not been used for a while, so that it stays within a size.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

/// It has two generations. When the young one is full the old one goes.
pub(crate) struct Cache<K, V> {
    young: HashMap<K, (V, usize)>,
    old: HashMap<K, (V, usize)>,
    /// Of the young.
    bytes: usize,
    most: usize,
}

impl<K: Hash + Eq, V> Cache<K, V> {
    /// One that holds about so many bytes.
    pub(crate) fn new(bytes: usize) -> Self {
        Self { young: HashMap::new(), old: HashMap::new(), bytes: 0, most: bytes / 2 }
    }

    /// What is only in the old generation is found by [`take`](Self::take).
    pub(crate) fn recent<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.young.get(key).map(|(value, _)| value)
    }

    pub(crate) fn take<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let young = self.young.remove(key).inspect(|(_, bytes)| self.bytes -= bytes);
        young.or_else(|| self.old.remove(key)).map(|(value, _)| value)
    }

    pub(crate) fn insert(&mut self, key: K, value: V, bytes: usize) {
        self.take(&key);
        if self.bytes > self.most {
            (self.old, self.bytes) = (mem::take(&mut self.young), 0);
        }
        self.bytes += bytes;
        self.young.insert(key, (value, bytes));
    }

    pub(crate) fn clear(&mut self) {
        self.young.clear();
        self.old.clear();
        self.bytes = 0;
    }
}
