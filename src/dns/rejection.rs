//! Why a response was not accepted, with the setting that helps in each case.

use std::net::SocketAddr;

use hickory_proto::rr::{Name, RecordType};

use super::checker::is_current;
use super::nameservers::label;
use super::response::Response;
use crate::error::{Cause, Code, Error};

pub struct Rejection {
    pub error: Error,
    /// The nameserver that sent it, if it was bogus and had no signature at all.
    pub unsigned_from: Option<SocketAddr>,
    /// Whether there were records, in a zone that the chain of trust does not know.
    pub seems_in_house: bool,
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        Self { error, unsigned_from: None, seems_in_house: false }
    }
}

/// `cause` is what the caller knows beyond the response.
pub fn bogus(
    name: &Name,
    kind: RecordType,
    response: &Response,
    why: &str,
    cause: Option<Cause>,
) -> Rejection {
    let is_unsigned = !response.has_signatures();
    // The root's signatures are always there and in date, so a fault in them is a local one.
    let cause = match (name.is_root(), is_unsigned) {
        (true, true) => Some(Cause::SignaturesStripped),
        (true, false) if !response.signatures().any(is_current) => Some(Cause::WrongClock),
        (true, false) => Some(Cause::WrongAnchor),
        (false, true) => Some(Cause::OutsideTheChain),
        (false, false) => cause,
    };
    let error = Code::DnssecBogus.because(format!("DNSSEC validation failed: {why}"));
    Rejection {
        error: hinted(error, cause).at(label(name, kind)),
        unsigned_from: is_unsigned.then_some(response.server),
        seems_in_house: false,
    }
}

/// Gives an error its cause, and ends it with the remedy.
pub fn hinted(mut error: Error, cause: Option<Cause>) -> Error {
    error.detail += match cause {
        Some(Cause::SignaturesStripped) => {
            "; if the nameserver strips DNSSEC records, name another in dns.nameservers, or set \
             dns.naptr = false to do without rules"
        }
        Some(Cause::OutsideTheChain) => {
            "; if this is an in-house zone, list it in dns.insecure_domains; if the nameserver \
             strips DNSSEC records, name another in dns.nameservers"
        }
        Some(Cause::ChainUnanswered) => {
            "; if this is an in-house zone, list it in dns.insecure_domains"
        }
        Some(Cause::RootUnanswered) => "; on a network without public DNS, set dns.naptr = false",
        _ => "",
    };
    Error { cause, ..error }
}
