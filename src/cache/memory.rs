//! Caches that are bounded in bytes.

use std::any::Any;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;

use moka::policy::EvictionPolicy;

use super::freshness::Freshness;
use crate::error::Error;

/// What an entry costs, beside its key and value.
const OVERHEAD: usize = 400;

/// moka's code would be compiled anew for each type of key and value, which is over a megabyte in
/// all. So it is given only a key's hash, and a pair whose type it does not know. Two keys with one
/// hash displace each other.
pub struct Memory<K, V> {
    /// None if it may hold nothing.
    entries: Option<moka::sync::Cache<u64, Entry>>,
    hasher: RandomState,
    pair: PhantomData<(K, V)>,
}

#[derive(Clone)]
struct Entry {
    pair: Arc<dyn Any + Send + Sync>,
    bytes: u32,
}

/// The bytes that a key or a value keeps on the heap, roughly.
pub trait Weigh {
    fn weight(&self) -> usize;
}

impl<K, V> Memory<K, V>
where
    K: Weigh + Hash + Eq + Send + Sync + 'static,
    V: Weigh + Clone + Send + Sync + 'static,
{
    /// Keeps what is asked for most often, so that a flood of one-off entries displaces nothing.
    pub fn favouring_frequent(bytes: u64) -> Self {
        Self::new(bytes, EvictionPolicy::tiny_lfu())
    }

    pub fn favouring_recent(bytes: u64) -> Self {
        Self::new(bytes, EvictionPolicy::lru())
    }

    fn new(bytes: u64, policy: EvictionPolicy) -> Self {
        let builder = moka::sync::Cache::builder().max_capacity(bytes).eviction_policy(policy);
        let entries = (bytes > 0).then(|| builder.weigher(|_, it: &Entry| it.bytes).build());
        Self { entries, hasher: RandomState::new(), pair: PhantomData }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let entry = self.entries.as_ref()?.get(&self.hasher.hash_one(key))?;
        let (held, value) = entry.pair.downcast_ref::<(K, V)>()?;
        (held == key).then(|| value.clone())
    }

    pub fn insert(&self, key: K, value: V) {
        if let Some(entries) = &self.entries {
            let bytes = u32::try_from(OVERHEAD + key.weight() + value.weight()).unwrap_or(u32::MAX);
            let hash = self.hasher.hash_one(&key);
            entries.insert(hash, Entry { pair: Arc::new((key, value)), bytes });
        }
    }

    pub fn remove(&self, key: &K) {
        self.entries.iter().for_each(|entries| entries.invalidate(&self.hasher.hash_one(key)));
    }

    pub fn clear(&self) {
        self.entries.iter().for_each(moka::sync::Cache::invalidate_all);
    }

    pub fn values(&self) -> impl Iterator<Item = V> {
        let entries = self.entries.iter().flatten();
        entries.filter_map(|(_, entry)| Some(entry.pair.downcast_ref::<(K, V)>()?.1.clone()))
    }

    /// The number of entries, and their bytes.
    pub fn usage(&self) -> (u64, u64) {
        let Some(entries) = &self.entries else { return (0, 0) };
        entries.run_pending_tasks();
        (entries.entry_count(), entries.weighted_size())
    }
}

impl<T: Weigh> Weigh for Arc<T> {
    fn weight(&self) -> usize {
        size_of::<T>() + T::weight(self)
    }
}

impl<const N: usize> Weigh for [u8; N] {
    fn weight(&self) -> usize {
        0
    }
}

impl Weigh for String {
    fn weight(&self) -> usize {
        self.len()
    }
}

impl Weigh for Error {
    fn weight(&self) -> usize {
        let attempts = self.attempts.iter().map(|it| 64 + it.location.len() + it.detail.len());
        self.detail.len() + attempts.sum::<usize>()
    }
}

impl<T: Weigh> Weigh for (T, Freshness) {
    fn weight(&self) -> usize {
        self.0.weight()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(PartialEq, Eq)]
    struct Colliding(u8);

    impl Hash for Colliding {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }

    impl Weigh for Colliding {
        fn weight(&self) -> usize {
            0
        }
    }

    #[test]
    fn a_key_never_gets_the_value_of_another_with_its_hash() {
        let memory = Memory::favouring_recent(1 << 20);
        memory.insert(Colliding(1), "one".to_owned());
        assert_eq!(memory.get(&Colliding(1)).unwrap(), "one");
        assert_eq!(memory.get(&Colliding(2)), None);
    }
}
