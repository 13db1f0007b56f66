//! Caches that are bounded in bytes.

use std::hash::Hash;
use std::sync::Arc;

use moka::policy::EvictionPolicy;

use super::freshness::Freshness;
use crate::error::Error;

/// What moka spends on an entry, beside its key and value.
const OVERHEAD: usize = 400;

/// None if it may hold nothing.
pub struct Memory<K, V>(Option<moka::sync::Cache<K, V>>);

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
        let weigh = |key: &K, value: &V| {
            u32::try_from(OVERHEAD + key.weight() + value.weight()).unwrap_or(u32::MAX)
        };
        let builder = moka::sync::Cache::builder().max_capacity(bytes).eviction_policy(policy);
        Self((bytes > 0).then(|| builder.weigher(weigh).build()))
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.0.as_ref()?.get(key)
    }

    pub fn insert(&self, key: K, value: V) {
        if let Some(cache) = &self.0 {
            cache.insert(key, value);
        }
    }

    pub fn remove(&self, key: &K) {
        self.0.iter().for_each(|cache| cache.invalidate(key));
    }

    pub fn clear(&self) {
        self.0.iter().for_each(moka::sync::Cache::invalidate_all);
    }

    pub fn values(&self) -> impl Iterator<Item = V> {
        self.0.iter().flatten().map(|(_, value)| value)
    }

    /// The number of entries, and their bytes.
    pub fn usage(&self) -> (u64, u64) {
        let Some(cache) = &self.0 else { return (0, 0) };
        cache.run_pending_tasks();
        (cache.entry_count(), cache.weighted_size())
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
