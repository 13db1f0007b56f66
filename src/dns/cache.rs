//! What is known of names, for no longer than its TTL and in bounded memory.

use std::time::{Duration, Instant};

use hickory_proto::rr::Name;

use crate::cache::{Memory, Weigh};

const CAPACITY: u64 = 1 << 20;
const MAX_TTL: u32 = 3600;

pub struct Cache<T>(Memory<Name, Entry<T>>);

#[derive(Clone)]
struct Entry<T> {
    value: T,
    bytes: usize,
    expires: Instant,
}

impl<T: Clone + Send + Sync + 'static> Cache<T> {
    pub fn new() -> Self {
        // By recency, since an expired entry stays until it is displaced.
        Self(Memory::favouring_recent(CAPACITY))
    }

    pub fn get(&self, name: &Name) -> Option<T> {
        self.0.get(name).filter(|entry| Instant::now() < entry.expires).map(|entry| entry.value)
    }

    pub fn insert(&self, name: Name, value: T, bytes: usize, ttl: u32) {
        let expires = Instant::now() + Duration::from_secs(ttl.min(MAX_TTL).into());
        self.0.insert(name, Entry { value, bytes, expires });
    }
}

impl Weigh for Name {
    fn weight(&self) -> usize {
        size_of::<Self>() + self.len()
    }
}

impl<T> Weigh for Entry<T> {
    fn weight(&self) -> usize {
        self.bytes
    }
}
