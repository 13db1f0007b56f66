//! A rate limit for each client, in a table of bounded size.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::clock::Moment;
use crate::lock::lock;

const MINUTE: Duration = Duration::from_secs(60);
const CLIENTS: u64 = 8192;

/// Each request adds to its client's debt, and time pays it off. A minute's worth may be owed.
pub struct Throttle {
    cost: Duration,
    debts: moka::sync::Cache<IpAddr, Arc<Mutex<(Duration, Moment)>>>,
}

impl Throttle {
    pub fn new(per_minute: u32) -> Option<Self> {
        let policy = moka::policy::EvictionPolicy::lru();
        let debts =
            moka::sync::Cache::builder().max_capacity(CLIENTS).eviction_policy(policy).build();
        Some(Self { cost: MINUTE.checked_div(per_minute)?, debts })
    }

    /// Counts a request, or says how long the client must wait to make one.
    pub fn retry_after(&self, client: IpAddr, now: Moment) -> Option<Duration> {
        let client = match client {
            // One subscriber has a whole /64.
            IpAddr::V6(address) => Ipv6Addr::from(address.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => client,
        };
        let account = self.debts.get_with(client, || Mutex::new((Duration::ZERO, now)).into());
        let mut account = lock(&account);
        let debt = account.0.saturating_sub(now.since(account.1)) + self.cost;
        if debt > MINUTE {
            return Some(debt - MINUTE);
        }
        *account = (debt, now);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_has_a_minutes_worth_and_then_one_at_a_time() {
        let (throttle, clock) = (Throttle::new(2).unwrap(), crate::Clock::default());
        let allowed =
            |client: &str| throttle.retry_after(client.parse().unwrap(), clock.now()).is_none();
        let clients = ["2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8:0:1::1"];
        assert_eq!(clients.map(allowed), [true, true, false, true]);
        clock.advance(Duration::from_secs(30));
        assert_eq!(["2001:db8::1"; 2].map(allowed), [true, false]);
    }
}
