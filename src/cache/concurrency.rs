//! A bound on the look-ups in flight, overall and for each domain.

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::{Notify, Semaphore};

use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::lock::lock;

/// How many may wait for a permit at one time.
const QUEUE: usize = 256;

pub struct ConcurrencyLimit {
    overall: usize,
    per_domain: usize,
    /// The registrable domain of each look-up in flight.
    taken: Mutex<Vec<Option<Domain>>>,
    freed: Notify,
    queue: Semaphore,
}

/// Held for as long as a look-up uses the network.
pub struct Permit<'a> {
    limit: &'a ConcurrencyLimit,
    domain: Option<Domain>,
}

impl ConcurrencyLimit {
    pub fn new(overall: usize, per_domain: usize) -> Self {
        let (taken, freed, queue) = (Mutex::default(), Notify::new(), Semaphore::new(QUEUE));
        Self { overall, per_domain, taken, freed, queue }
    }

    /// Refuses at once, since a queue would only turn a flood into time-outs for everyone.
    pub fn enter(&self, host: Option<&Domain>) -> Result<Permit<'_>> {
        let domain = host.map(|host| host.registrable().unwrap_or_else(|| host.clone()));
        let mut taken = lock(&self.taken);
        if taken.len() >= self.overall {
            let detail = format!("{} look-ups are in flight (limits.lookups)", self.overall);
            return Err(Code::Overloaded.because(detail));
        }
        if taken.iter().filter(|other| **other == domain).count() >= self.per_domain {
            let whose = domain.as_ref().map_or("identifiers without a domain", Domain::as_str);
            return Err(Code::Overloaded.because(format!(
                "{} look-ups are in flight for {whose} (limits.lookups_per_domain)",
                self.per_domain
            )));
        }
        taken.push(domain.clone());
        Ok(Permit { limit: self, domain })
    }

    /// Waits up to `timeout` for a permit. This is for work that comes in honest bursts, such as a
    /// class of students with one mail domain.
    pub async fn wait(&self, host: Option<&Domain>, timeout: Duration) -> Result<Permit<'_>> {
        let waiting = async {
            let _place = self.queue.try_acquire().ok()?;
            loop {
                let freed = pin!(self.freed.notified());
                match self.enter(host) {
                    Ok(permit) => return Some(permit),
                    Err(_) => freed.await,
                }
            }
        };
        let permit = tokio::time::timeout(timeout, waiting).await.ok().flatten();
        permit.map_or_else(|| self.enter(host), Ok)
    }

    pub fn in_use(&self) -> usize {
        lock(&self.taken).len()
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut taken = lock(&self.limit.taken);
        if let Some(index) = taken.iter().position(|domain| *domain == self.domain) {
            taken.swap_remove(index);
        }
        self.limit.freed.notify_waiters();
    }
}
