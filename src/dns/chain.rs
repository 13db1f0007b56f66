//! The chain of trust, walked from the root down, one label at a time.

use std::sync::Arc;

use hickory_proto::dnssec::rdata::{DNSKEY, DS};
use hickory_proto::dnssec::{TrustAnchors, Verifier};
use hickory_proto::rr::{Name, RecordType};

use super::cache::Cache;
use super::checker::Checker;
use super::nameservers::{Nameservers, label};
use super::rejection::{Rejection, bogus, hinted};
use super::response::{MAX_DEPTH, Response, depth};
use super::zone::{Delegation, Zone};
use crate::error::{Cause, Code};
use crate::trace::{Stage, Trace};

type Result<T> = std::result::Result<T, Rejection>;

pub struct Chain {
    anchors: Arc<TrustAnchors>,
    links: Cache<Link>,
}

/// One descent of the chain.
pub struct Walk<'a> {
    chain: &'a Chain,
    nameservers: &'a Nameservers,
    checker: &'a Checker,
    trace: &'a Trace,
    use_cache: bool,
    used_cache: bool,
}

/// What is proven to begin at a name.
#[derive(Clone)]
enum Link {
    Nothing,
    Unsigned,
    Signed(Arc<Zone>),
}

impl Chain {
    pub fn new(anchors: Arc<TrustAnchors>) -> Self {
        Self { anchors, links: Cache::new() }
    }

    /// The same anchors, with nothing remembered.
    pub fn blank(&self) -> Self {
        Self::new(self.anchors.clone())
    }

    pub fn walk<'a>(
        &'a self,
        nameservers: &'a Nameservers,
        checker: &'a Checker,
        trace: &'a Trace,
    ) -> Walk<'a> {
        Walk { chain: self, nameservers, checker, trace, use_cache: true, used_cache: false }
    }
}

impl Walk<'_> {
    /// The signed zone that holds `name`, or `None` if it is proven to lie in an unsigned one.
    pub async fn zone_of(&mut self, name: &Name) -> Result<Option<Arc<Zone>>> {
        let mut zone = None;
        for labels in 0..=depth(name).min(MAX_DEPTH) {
            match self.link(name.trim_to(labels), zone.as_deref()).await? {
                Link::Nothing => {}
                Link::Unsigned => return Ok(None),
                Link::Signed(child) => zone = Some(child),
            }
        }
        if depth(name) > MAX_DEPTH {
            let detail = format!("the chain of trust is followed for {MAX_DEPTH} labels at most");
            return Err(Code::DnssecBogus.because(detail).at(name.to_ascii()).into());
        }
        zone.map(Some).ok_or_else(|| Code::DnssecBogus.because("the root is not signed").into())
    }

    /// Stops relying on remembered keys, which a rollover may have retired. Says whether any were.
    pub fn start_afresh(&mut self) -> bool {
        self.use_cache = false;
        std::mem::take(&mut self.used_cache)
    }

    async fn link(&mut self, name: Name, parent: Option<&Zone>) -> Result<Link> {
        if self.use_cache
            && let Some(link) = self.chain.links.get(&name)
        {
            self.used_cache = true;
            return Ok(link);
        }
        let (link, ttl) = match parent {
            Some(parent) => self.descend(parent, &name).await?,
            None => {
                self.keys(&name, |_, key| self.chain.anchors.contains(key.public_key())).await?
            }
        };
        let bytes = if let Link::Signed(zone) = &link { zone.key_bytes() } else { 0 };
        self.chain.links.insert(name, link.clone(), bytes, ttl);
        Ok(link)
    }

    async fn descend(&self, parent: &Zone, name: &Name) -> Result<(Link, u32)> {
        let kind = RecordType::DS;
        let response = self.ask(name, kind).await?;
        let (delegation, ttl) = parent
            .delegates(name, &response, self.checker)
            .map_err(|why| bogus(name, kind, &response, why, None))?;
        self.note(
            name,
            kind,
            ttl,
            match delegation {
                Delegation::None => "no zone begins here",
                Delegation::Unsigned => "unsigned from here down",
                Delegation::Signed(_) => "a signed zone begins here",
            },
        );
        match delegation {
            Delegation::None => Ok((Link::Nothing, ttl)),
            Delegation::Unsigned => Ok((Link::Unsigned, ttl)),
            Delegation::Signed(digests) => {
                let vouched =
                    |tag, key: &DNSKEY| digests.iter().any(|ds| names_key(ds, name, tag, key));
                let (link, keys_ttl) = self.keys(name, vouched).await?;
                Ok((link, ttl.min(keys_ttl)))
            }
        }
    }

    async fn keys(
        &self,
        apex: &Name,
        vouched: impl Fn(u16, &DNSKEY) -> bool,
    ) -> Result<(Link, u32)> {
        let kind = RecordType::DNSKEY;
        let response = self.ask(apex, kind).await?;
        let (zone, ttl) = Zone::new(apex, &response, vouched, self.checker)
            .map_err(|why| bogus(apex, kind, &response, why, None))?;
        let voucher = if apex.is_root() { "matches the trust anchor" } else { "matches the DS" };
        self.note(apex, kind, ttl, voucher);
        Ok((Link::Signed(Arc::new(zone)), ttl))
    }

    async fn ask(&self, name: &Name, kind: RecordType) -> Result<Response> {
        let cause = if name.is_root() { Cause::RootUnanswered } else { Cause::ChainUnanswered };
        self.nameservers.ask(name, kind).await.map_err(|error| hinted(error, Some(cause)).into())
    }

    fn note(&self, name: &Name, kind: RecordType, ttl: u32, finding: &str) {
        let query = || label(name, kind);
        self.trace.note(Stage::Dns, || format!("{}: {finding} (secure, TTL {ttl})", query()));
    }
}

/// RFC 4035 §5.2. hickory compares the digest alone.
fn names_key(ds: &DS, apex: &Name, tag: u16, key: &DNSKEY) -> bool {
    (ds.key_tag(), ds.algorithm()) == (tag, key.algorithm())
        && ds.covers(apex, key).unwrap_or(false)
}
