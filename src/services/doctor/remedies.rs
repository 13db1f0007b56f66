//! The remedy for each error and warning. A pair is a finding's topic and then its remedy.

use crate::error::{Cause, Code, Error};
use crate::metadata::Warning;

pub const SIGN_AGAIN: &str =
    "sign it with `samlmd sign`, as the last step, and publish those exact bytes";
pub const SIGN_ZONE: &str = "sign the zone with DNSSEC, and have its parent publish the DS record";
pub const SHADOWED: &str = "it is shadowed here: to make it a fallback, give it the same order and \
                            a higher preference; if it is for other entityIDs or roles, leave it";
pub const ROLL_OVER: &str = "publish a new key beside it, wait for the cacheDuration, switch to the \
                             new one, then remove the old";

pub fn for_dns(error: &Error) -> &'static str {
    match (error.cause, error.code) {
        (Some(Cause::SignaturesStripped), _) => {
            "this machine's nameserver strips DNSSEC records, which is no fault of the zone; \
             set dns.nameservers to one that passes them on"
        }
        (Some(Cause::WrongClock), _) => {
            "set this machine's clock: by it, even the root's signatures are out of date"
        }
        (Some(Cause::WrongAnchor), _) => {
            "put the root's current keys in dns.trust_anchor, or set dns.nameservers to one that \
             serves the root whose keys are there"
        }
        (Some(Cause::RootUnanswered), _) => {
            "set dns.nameservers to one that reaches public DNS; if none does, set dns.naptr = \
             false, or list the in-house zones in dns.insecure_domains"
        }
        (Some(Cause::ChainUnanswered), _) => {
            "if this is an in-house zone, list it in dns.insecure_domains; if not, check that its \
             parent's servers answer"
        }
        (Some(Cause::OutsideTheChain), _) => {
            "if this is an in-house zone, list it in dns.insecure_domains; if not, sign the zone \
             again, and check that its parent's DS record matches its key"
        }
        (_, Code::DnssecBogus) => {
            "sign the zone again, and check that its parent's DS record matches its key"
        }
        _ => {
            "check that the zone's servers answer; a validating nameserver also reports a broken \
             signature this way"
        }
    }
}

pub fn for_refusal(error: &Error) -> (&'static str, &'static str) {
    match error.code {
        Code::DnssecBogus | Code::DnsFailure => ("dns", for_dns(error)),
        Code::BadSignature => ("signature", SIGN_AGAIN),
        Code::Untrusted => (
            "trust",
            "publish over https, behind a DNSSEC-signed rule; if a key is pinned, sign with that key",
        ),
        Code::Expired => {
            ("lifetime", "publish it again with a later validUntil: `samlmd sign --valid-for 14d`")
        }
        Code::BadDocument | Code::InvalidIdentifier => (
            "document",
            "correct the document until `samlmd check FILE` accepts it and shows this entityID",
        ),
        Code::TooLarge => ("document", "publish the entity on its own, without embedded logos"),
        Code::Denied => (
            "http",
            "publish on a public address; to test a private one, list it in fetch.allow_networks",
        ),
        Code::NotFound => (
            "http",
            "put the metadata on a web server, and publish its URL with the line from `samlmd record`",
        ),
        Code::Timeout => ("http", "make the server answer sooner, since a login waits for it"),
        _ => (
            "http",
            "make the URL answer 200 over https, with a certificate from a public authority",
        ),
    }
}

/// For the warnings that reading a document gives.
pub fn for_warning(warning: &Warning) -> (&'static str, &'static str) {
    match warning {
        Warning::NoLifetime => {
            ("lifetime", "set both: `samlmd sign --valid-for 14d --cache-duration 6h`")
        }
        Warning::WeakSignature { .. } => (
            "signature",
            "make a key with `samlmd keygen`, and sign with `samlmd sign`, which uses SHA-256",
        ),
        Warning::InnerSignature { .. } => {
            ("signature", "remove the inner signature, or make it again before signing the whole")
        }
        Warning::DroppedClaim { .. } => (
            "claims",
            "consumers keep this claim only if they pin your key or get it from a federation; leave \
             it out, or limit scopes to the entityID's own domain, from which the entityID must not \
             redirect",
        ),
        _ => ("document", "correct the document until `samlmd check FILE` gives no warning"),
    }
}

/// For a source that the operator chose, and so does not publish.
pub fn for_source(error: &Error) -> &'static str {
    match error.code {
        _ if error.blocked => {
            "if that is not meant, enable the partner, or take it out of trust.deny_entities"
        }
        _ if error.cause == Some(Cause::HeldKey) => {
            "check the key with the customer, and approve it"
        }
        _ if matches!(error.cause, Some(Cause::Refused | Cause::Gone)) => {
            "its server was reached, and does not give the document: ask its owner for the current \
             URL, or for the token that it needs"
        }
        Code::DnsFailure | Code::DnssecBogus => {
            "put a nameserver that knows its host first in dns.nameservers, or set fetch.proxy"
        }
        Code::BadSignature | Code::Untrusted => {
            "check its certs against the signing certificate that its operator publishes"
        }
        Code::Expired => "check this machine's clock; if that is right, tell its operator",
        Code::BadDocument | Code::NotFound => {
            "check that its url or file leads to SAML metadata; if so, ask its owner to correct that"
        }
        Code::TooLarge => "raise the limit that is named, if you expect so much from it",
        Code::Denied => "to let it lead to a private address, list that in fetch.allow_networks",
        _ => {
            "check its url or file, and that this machine reaches it: directly, through \
             fetch.proxy, or past it with fetch.no_proxy"
        }
    }
}
