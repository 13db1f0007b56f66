//! One NAPTR record, read as a rule (RFC 3403 §4.1).

use std::fmt;

use super::destination::{Destination, Protocol, stays_home};
use super::question::Question;
use super::service::Service;
use super::substitution::{Output, Substitution};
use super::verdict::{Lead, Verdict};
use crate::identifier::Domain;

/// A NAPTR record as published. Records sort in the order in which they are considered.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub order: u16,
    pub preference: u16,
    pub flags: String,
    pub service: String,
    pub regexp: String,
    /// A name in zone-file form, where `.` means none.
    pub replacement: String,
}

/// A well-formed record of a service that the question is about.
pub(super) struct Rule<'a> {
    pub service: Service,
    flag: Flag,
    rewrite: Rewrite<'a>,
}

#[derive(Clone, Copy)]
enum Flag {
    None,
    Url,
    Servers(&'static str),
    Address(&'static str),
}

enum Rewrite<'a> {
    Name(&'a str),
    Expression(Substitution),
}

impl<'a> Rule<'a> {
    pub fn parse(record: &'a Record, question: Question<'_>) -> Result<Self, Verdict> {
        let service = Service::parse(&record.service, !record.flags.is_empty(), question)?;
        let flag = match (record.flags.to_ascii_uppercase().as_str(), service.thttp) {
            ("", _) => Flag::None,
            ("U", _) => Flag::Url,
            ("S", Some(service)) => Flag::Servers(service),
            ("A", Some(service)) => Flag::Address(service),
            ("S" | "A", None) => {
                return Err(Verdict::Unsupported("the flags S and A need a URN and thttp"));
            }
            ("P", _) => return Err(Verdict::Unsupported("the flag P hands over to a protocol")),
            _ => return Err(Verdict::Malformed("the flags are neither \"U\" nor empty")),
        };
        let rewrite = match (record.regexp.as_str(), record.replacement.as_str(), flag) {
            ("", ".", _) | ("", _, Flag::Url) => {
                return Err(Verdict::Malformed("the regexp is missing"));
            }
            ("", name, _) => Rewrite::Name(name),
            (regexp, ".", _) => {
                Rewrite::Expression(Substitution::parse(regexp).map_err(Verdict::Malformed)?)
            }
            _ => return Err(Verdict::Malformed("beside a regexp, the replacement must be \".\"")),
        };
        Ok(Self { service, flag, rewrite })
    }

    /// Every rule applies to the original identifier, never to an earlier output (RFC 3402 §2).
    pub fn apply(&self, question: Question<'_>) -> Result<Option<Lead>, &'static str> {
        let (input, local_part) = question.input();
        let own = question.host();
        let output = match &self.rewrite {
            Rewrite::Name(name) => Output { text: (*name).into(), masked: None, template: None },
            Rewrite::Expression(expression) => match expression.apply(input, local_part)? {
                Some(output) => output,
                None => return Ok(None),
            },
        };
        Ok(Some(match self.flag {
            Flag::None => Lead::Rules(name(&output, own)?),
            Flag::Url => Lead::Url(Destination::of(&output, own)?, self.service.protocol),
            Flag::Servers(service) => Lead::Servers(name(&output, own)?, service),
            Flag::Address(service) => {
                let url = Destination::thttp(&name(&output, own)?, 443, service, input);
                Lead::Url(url.ok_or("the output is no host name")?, Protocol::Https)
            }
        }))
    }
}

/// A URN has no `own` domain to lose, and its registry may send it anywhere.
fn name(output: &Output, own: Option<&Domain>) -> Result<Domain, &'static str> {
    if output.masked.is_some() {
        return Err("the output would send the local part to DNS");
    }
    let name = output.text.parse().map_err(|_| "the output is no domain name")?;
    match &output.template {
        Some(template) if own.is_some() && !stays_home(&name, template.parse().ok(), own) => {
            Err("the output would let the identifier choose another domain")
        }
        _ => Ok(name),
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { order, preference, flags, service, regexp, replacement } = self;
        write!(f, "{order} {preference} {flags:?} {service:?} {regexp:?} {replacement}")
    }
}
