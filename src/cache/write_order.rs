//! Of two fetches of one thing, the one that began later has the last word.
//!
//! They overlap across a reload, or when they are too unlike to be shared. If the slower were kept,
//! a key that was retired, or a copy that was withdrawn or has come to be vouched for, would be back.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use crate::lock::lock;

#[derive(Default)]
pub struct WriteOrder {
    begun: AtomicU64,
    /// For each thing that is being fetched, the number of the last fetch to have written.
    under_way: Mutex<HashMap<Vec<u8>, Weak<Mutex<u64>>>>,
}

/// One fetch's place in that order.
#[derive(Clone)]
pub struct Position {
    number: u64,
    last_written: Arc<Mutex<u64>>,
}

impl WriteOrder {
    /// `key` is that of the thing's record in the store.
    pub fn begin(&self, key: Vec<u8>) -> Position {
        let mut under_way = lock(&self.under_way);
        under_way.retain(|_, it| it.strong_count() > 0);
        let last_written = under_way.get(&key).and_then(Weak::upgrade).unwrap_or_default();
        under_way.insert(key, Arc::downgrade(&last_written));
        Position { number: self.begun.fetch_add(1, Relaxed), last_written }
    }
}

impl Position {
    /// Runs `write` unless a later fetch has written, and keeps earlier ones from writing after it.
    pub fn write(&self, write: impl FnOnce()) {
        let mut last_written = lock(&self.last_written);
        if *last_written <= self.number {
            *last_written = self.number;
            write();
        }
    }

    /// Likewise, for what is no news, and so keeps nobody from writing.
    pub fn unless_overtaken(&self, write: impl FnOnce()) {
        let last_written = lock(&self.last_written);
        if *last_written <= self.number {
            write();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_later_write_of_the_same_thing_overtakes() {
        let order = WriteOrder::default();
        let [first, second, third, other] = [1, 1, 1, 2].map(|key| order.begin(vec![key]));
        let mut written = Vec::new();
        other.write(|| written.push("other"));
        third.unless_overtaken(|| written.push("no news"));
        second.write(|| written.push("second"));
        first.write(|| written.push("first"));
        first.unless_overtaken(|| written.push("old news"));
        third.write(|| written.push("third"));
        assert_eq!(written, ["other", "no news", "second", "third"]);

        drop((first, second, third, other));
        order.begin(vec![3]);
        assert_eq!(lock(&order.under_way).len(), 1);
    }
}
