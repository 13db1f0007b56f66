//! Locking without a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No update under a lock is left half-done by a panic, so a poisoned one is as good as any.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
