//! A bound on the look-ups in flight, overall and for each domain.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::limits::Limits;

pub struct ConcurrencyLimit {
    overall: usize,
    per_domain: usize,
    /// The registrable domain of each look-up in flight.
    taken: Mutex<Vec<Option<Domain>>>,
}

/// Held for as long as a look-up uses the network.
pub struct Permit<'a> {
    lanes: &'a ConcurrencyLimit,
    domain: Option<Domain>,
}

impl ConcurrencyLimit {
    pub fn new(limits: &Limits) -> Self {
        let (overall, per_domain) = (limits.lookups, limits.lookups_per_domain);
        Self { overall, per_domain, taken: Mutex::default() }
    }

    /// Refuses at once, since a queue would only turn a flood into time-outs for everyone.
    pub fn enter(&self, host: Option<&Domain>) -> Result<Permit<'_>> {
        let domain = host.map(|host| host.registrable().unwrap_or_else(|| host.clone()));
        let mut taken = self.lock();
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
        Ok(Permit { lanes: self, domain })
    }

    pub fn in_use(&self) -> usize {
        self.lock().len()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Option<Domain>>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut taken = self.lanes.lock();
        if let Some(index) = taken.iter().position(|domain| *domain == self.domain) {
            taken.swap_remove(index);
        }
    }
}
