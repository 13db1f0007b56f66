//! Work that waits for its turn at a host, so that no host gets many requests at once, and a slow
//! one holds up no other.

use std::collections::{HashMap, VecDeque};

/// So many hosts take turns. With all of them, each would keep a connection open between its turns.
const HOSTS_AT_ONCE: usize = 32;

pub struct Queue<T> {
    per_host: usize,
    hosts: HashMap<Box<str>, Host<T>>,
    /// Each host that has work waiting and room for it, once.
    ready: VecDeque<Box<str>>,
}

struct Host<T> {
    waiting: VecDeque<T>,
    running: usize,
}

impl<T> Queue<T> {
    pub fn new(per_host: usize) -> Self {
        Self { per_host, hosts: HashMap::new(), ready: VecDeque::new() }
    }

    pub fn push(&mut self, name: &str, work: T) {
        let host =
            self.hosts.entry(name.into()).or_insert(Host { waiting: VecDeque::new(), running: 0 });
        host.waiting.push_back(work);
        if host.waiting.len() == 1 && host.running < self.per_host {
            self.ready.push_back(name.into());
        }
    }

    /// Work that may begin. [`Self::finish`] is to be told when it has ended.
    pub fn pop(&mut self) -> Option<T> {
        let name = self.ready.pop_front()?;
        let host = self.hosts.get_mut(&name)?;
        host.running += 1;
        let work = host.waiting.pop_front();
        if !host.waiting.is_empty() && host.running < self.per_host {
            self.ready.insert(self.ready.len().min(HOSTS_AT_ONCE), name);
        }
        work
    }

    pub fn finish(&mut self, name: &str) {
        let Some(host) = self.hosts.get_mut(name) else { return };
        host.running = host.running.saturating_sub(1);
        if host.waiting.is_empty() && host.running == 0 {
            self.hosts.remove(name);
        } else if !host.waiting.is_empty() && host.running + 1 == self.per_host {
            self.ready.push_back(name.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_take_turns_and_none_has_more_than_its_share_running() {
        let mut queue = Queue::new(2);
        for work in ["a1", "a2", "a3", "a4", "b1"] {
            queue.push(&work[..1], work);
        }
        let started = |queue: &mut Queue<_>| std::iter::from_fn(|| queue.pop()).collect::<Vec<_>>();
        assert_eq!(started(&mut queue), ["a1", "b1", "a2"]);
        ["a", "a", "b"].into_iter().for_each(|host| queue.finish(host));
        assert_eq!(started(&mut queue), ["a3", "a4"]);
        ["a", "a"].into_iter().for_each(|host| queue.finish(host));
        assert!(queue.hosts.is_empty());
    }
}
