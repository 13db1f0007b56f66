//! Flushing, such that nothing that was fetched before a flush is kept after it.
//!
//! Work takes a [`Ticket`] before it reads anything, and writes only through that ticket. A flush
//! voids every ticket, and no write runs beside it.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, RwLock, Weak};

use crate::identifier::EntityId;
use crate::lock::lock;

#[derive(Default)]
pub struct Flushes {
    count: AtomicU64,
    writes: RwLock<()>,
    caches: Mutex<Vec<Weak<dyn Flush>>>,
}

/// A cache in memory that is emptied by a flush.
pub trait Flush: Send + Sync {
    /// Forgets at least what concerns `entity`, or without one, everything.
    fn flush(&self, entity: Option<&EntityId>);
}

#[derive(Clone)]
pub struct Ticket {
    flushes: Arc<Flushes>,
    count: u64,
}

impl Flushes {
    pub fn ticket(self: &Arc<Self>) -> Ticket {
        Ticket { flushes: self.clone(), count: self.count.load(SeqCst) }
    }

    pub fn register(&self, cache: Weak<dyn Flush>) {
        let mut caches = lock(&self.caches);
        caches.retain(|cache| cache.strong_count() > 0);
        caches.push(cache);
    }

    /// Empties every cache. This waits for the disk.
    pub fn flush(&self, entity: Option<&EntityId>, remove_from_store: impl FnOnce()) {
        let _no_writes = self.writes.write().unwrap_or_else(PoisonError::into_inner);
        remove_from_store();
        lock(&self.caches).iter().filter_map(Weak::upgrade).for_each(|cache| cache.flush(entity));
        // Last, so that whoever gets a new ticket finds nothing old.
        self.count.fetch_add(1, SeqCst);
    }
}

impl Ticket {
    /// How many flushes came before it.
    pub fn number(&self) -> u64 {
        self.count
    }

    pub fn is_current(&self) -> bool {
        self.flushes.count.load(SeqCst) == self.count
    }

    /// Runs `write`, unless there has been a flush since the ticket was taken.
    pub fn commit(&self, write: impl FnOnce()) {
        let _no_flush = self.flushes.writes.read().unwrap_or_else(PoisonError::into_inner);
        if self.is_current() {
            write();
        }
    }
}
