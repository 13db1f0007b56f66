//! The verdict on a response: by the chain of trust, unless the operator has exempted the name.

use std::sync::Arc;

use hickory_proto::rr::{Name, RecordType};

use super::assurance::Assurance;
use super::chain::{Chain, Walk};
use super::checker::Checker;
use super::nameservers::Nameservers;
use super::rejection::{Rejection, bogus};
use super::response::{Claim, Response};
use crate::error::{Cause, Code};
use crate::trace::{Stage, Trace};

type Result<T> = std::result::Result<T, Rejection>;

/// For one look-up, whose allowance of signature checks it holds.
pub struct Validator<'a> {
    chain: Arc<Chain>,
    checker: Checker,
    trace: &'a Trace,
}

impl<'a> Validator<'a> {
    pub fn new(chain: Arc<Chain>, trace: &'a Trace) -> Self {
        Self { chain, checker: Checker::new(), trace }
    }

    /// Judges what `response` claims of this name and kind.
    pub async fn validate(
        &self,
        nameservers: &Nameservers,
        name: &Name,
        kind: RecordType,
        response: &Response,
    ) -> Result<Assurance> {
        let claim = response.claim(name, kind);
        if self.is_exempt(nameservers, name) {
            return Ok(unvalidated(response, &claim));
        }
        let mut walk = self.chain.walk(nameservers, &self.checker, self.trace);
        match self.judge(&mut walk, name, kind, response, &claim).await {
            Err(first) if first.error.code == Code::DnssecBogus && walk.start_afresh() => {
                self.trace
                    .note(Stage::Dns, || format!("{}; asking for the keys again", first.error));
                let again = self.judge(&mut walk, name, kind, response, &claim).await;
                // Data that is known to be bad must not become a mere outage.
                again.map_err(|new| if new.error.code == Code::DnssecBogus { new } else { first })
            }
            outcome => outcome,
        }
    }

    /// Whether nothing that is said of `name` could be secure.
    pub async fn is_unsigned(&self, nameservers: &Nameservers, name: &Name) -> Result<bool> {
        if self.is_exempt(nameservers, name) {
            return Ok(true);
        }
        let mut walk = self.chain.walk(nameservers, &self.checker, self.trace);
        let zone = match walk.zone_of(name).await {
            Err(first) if first.error.code == Code::DnssecBogus && walk.start_afresh() => {
                walk.zone_of(name).await.map_err(|_| first)
            }
            outcome => outcome,
        };
        Ok(zone?.is_none())
    }

    fn is_exempt(&self, nameservers: &Nameservers, name: &Name) -> bool {
        let is_exempt = nameservers.is_in_house(name);
        if is_exempt {
            let note = || format!("{}: not validated (dns.insecure_domains)", name.to_ascii());
            self.trace.note(Stage::Dns, note);
        }
        is_exempt
    }

    /// The signer that a response names is not believed. It only says how far to walk down the
    /// chain of trust, and the walk proves whether that zone is signed.
    async fn judge(
        &self,
        walk: &mut Walk<'_>,
        name: &Name,
        kind: RecordType,
        response: &Response,
        claim: &Claim<'_>,
    ) -> Result<Assurance> {
        let (signer, owner) = match claim {
            Claim::Records(set) | Claim::Alias(set, _) => (set.signer(), set.name),
            Claim::Nothing => (response.denier(name), name),
        };
        let Some(zone) = walk.zone_of(signer.unwrap_or(owner)).await? else {
            return Ok(unvalidated(response, claim));
        };
        let verdict = match claim {
            Claim::Records(set) | Claim::Alias(set, _) => {
                zone.affirms(set, response, &self.checker)
            }
            Claim::Nothing => zone.denies(name, kind, response, &self.checker),
        };
        // A zone that signs for itself, and that its parent does not know.
        let cause = signer.filter(|signer| **signer != zone.apex).map(|_| Cause::OutsideTheChain);
        verdict.map_err(|why| bogus(name, kind, response, why, cause))
    }
}

fn unvalidated(response: &Response, claim: &Claim<'_>) -> Assurance {
    Assurance::insecure(match claim {
        Claim::Records(set) | Claim::Alias(set, _) => set.ttl,
        Claim::Nothing => response.negative_ttl(),
    })
}
