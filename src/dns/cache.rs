//! What is known of names, for no longer than its TTL and in bounded memory.

use std::time::{Duration, Instant};

use hickory_proto::rr::Name;

const CAPACITY: u64 = 1 << 20;
/// About what an entry costs, whatever it holds.
const OVERHEAD: usize = 512;
const MAX_TTL: u32 = 3600;

pub struct Cache<T>(moka::sync::Cache<Name, Entry<T>>);

#[derive(Clone)]
struct Entry<T> {
    value: T,
    bytes: u32,
    expires: Instant,
}

impl<T: Clone + Send + Sync + 'static> Cache<T> {
    pub fn new() -> Self {
        let cache = moka::sync::Cache::builder()
            .max_capacity(CAPACITY)
            .weigher(|_, entry: &Entry<T>| entry.bytes)
            .time_to_live(Duration::from_secs(MAX_TTL.into()));
        Self(cache.build())
    }

    pub fn get(&self, name: &Name) -> Option<T> {
        self.0.get(name).filter(|entry| Instant::now() < entry.expires).map(|entry| entry.value)
    }

    pub fn insert(&self, name: Name, value: T, bytes: usize, ttl: u32) {
        let bytes = u32::try_from(bytes + OVERHEAD).unwrap_or(u32::MAX);
        let expires = Instant::now() + Duration::from_secs(ttl.min(MAX_TTL).into());
        self.0.insert(name, Entry { value, bytes, expires });
    }
}
