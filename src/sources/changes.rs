//! Counts changes to the sources' own copies, so that whatever was made from one can tell.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tokio::sync::Notify;

/// A change of one entity outdates only the answers whose hash has the same first byte.
const STRIPES: usize = 256;

pub struct Changes {
    /// Changes that may concern every entity.
    of_all: AtomicU64,
    of_stripes: [AtomicU64; STRIPES],
    /// Changes of a single entity, whichever it is.
    of_any: AtomicU64,
    of_listed: AtomicU64,
    signal: Notify,
}

impl Default for Changes {
    fn default() -> Self {
        let of_stripes = std::array::from_fn(|_| 0.into());
        Self {
            of_all: 0.into(),
            of_stripes,
            of_any: 0.into(),
            of_listed: 0.into(),
            signal: Notify::new(),
        }
    }
}

impl Changes {
    /// Differs from an earlier stamp if who answers for the entity, or what, may have changed.
    pub fn stamp(&self, sha1: &[u8; 20]) -> u64 {
        self.of_all.load(SeqCst) + self.of_stripes[usize::from(sha1[0])].load(SeqCst)
    }

    /// Rises with every change to what is known.
    pub fn of_any(&self) -> u64 {
        self.of_all.load(SeqCst) + self.of_any.load(SeqCst)
    }

    /// Rises with every change to what may be found by name.
    pub fn of_listed(&self) -> u64 {
        self.of_all.load(SeqCst) + self.of_listed.load(SeqCst)
    }

    /// Any entity may have changed.
    pub fn everything(&self) {
        self.of_all.fetch_add(1, SeqCst);
        self.signal.notify_waiters();
    }

    /// One entity has changed, which `is_listed` or may have been.
    pub fn one(&self, sha1: &[u8; 20], is_listed: bool) {
        self.of_stripes[usize::from(sha1[0])].fetch_add(1, SeqCst);
        self.of_any.fetch_add(1, SeqCst);
        self.of_listed.fetch_add(is_listed.into(), SeqCst);
        self.signal.notify_waiters();
    }

    /// Waits until `holds`, which is tested again after each change to a copy.
    pub async fn wait_until(&self, holds: impl Fn() -> bool) {
        loop {
            let changed = self.signal.notified();
            if holds() {
                return;
            }
            changed.await;
        }
    }

    /// An answer from the network has come or gone.
    pub fn fetched(&self) {
        self.of_any.fetch_add(1, SeqCst);
    }
}
