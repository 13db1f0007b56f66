//! The other direction: the zone-file line that publishes a location (§4.2.1).

use std::fmt::Write;

use url::Url;

use crate::error::{Code, Result};
use crate::identifier::{Domain, EntityId};
use crate::role::Role;

/// RFC 1035 §3.3.
const LONGEST_STRING: usize = 255;
const ANY: &str = ".*";

pub struct Publication<'a> {
    pub subject: Subject<'a>,
    pub url: &'a Url,
    pub role: Option<Role>,
    /// The document is a group that holds the entity.
    pub group: bool,
    pub order: u16,
    pub preference: u16,
    pub ttl: u32,
}

pub enum Subject<'a> {
    Entity(&'a EntityId),
    /// The same, from its registrable domain, since an alias can have no records of its own.
    EntityAtDomain(&'a EntityId),
    /// Every entityID on this one's host.
    Host(&'a EntityId),
    /// Every address at a mail domain.
    Mail(&'a Domain),
}

impl Publication<'_> {
    pub fn zone_line(&self) -> Result<String> {
        let Self { url, order, preference, ttl, .. } = self;
        if url.scheme() != "https" || !url.username().is_empty() || url.password().is_some() {
            return Err(refuse("the location must be an https URL, without a user name"));
        }
        let (name, application, pattern) = match self.subject {
            Subject::Entity(id) => (host_of(id)?, "PID2U", exactly(id)),
            Subject::EntityAtDomain(id) => {
                let domain = host_of(id)?.registrable();
                let domain = domain.ok_or_else(|| refuse("the host is a public suffix"))?;
                (domain, "PID2U", exactly(id))
            }
            Subject::Host(id) => (host_of(id)?, "PID2U", ANY.into()),
            Subject::Mail(_) if self.role.is_some_and(|role| role != Role::Idp) => {
                return Err(refuse("an email address leads only to an idp"));
            }
            Subject::Mail(domain) if domain.is_single_label() => {
                return Err(refuse("a mail domain has a dot in it, as example.org has"));
            }
            Subject::Mail(domain) => (domain.clone(), "NID2U", ANY.into()),
        };
        let class = if self.group { "entitygroup" } else { "entity" };
        let role = self.role.map(|role| format!(":{role}")).unwrap_or_default();
        let regexp = format!("!^{pattern}$!{}!", escaped(url.as_str(), r"\"));
        if regexp.len() > LONGEST_STRING {
            let other_way = if pattern == ANY { "" } else { ", or use --whole-host" };
            return Err(refuse(&format!(
                "the rule takes {} bytes, and DNS allows {LONGEST_STRING}; shorten the URL{other_way}",
                regexp.len()
            )));
        }
        let (service, regexp) = (format!("{application}+https:{class}{role}"), quoted(&regexp));
        Ok(format!("{name}. {ttl} IN NAPTR {order} {preference} \"U\" \"{service}\" {regexp} ."))
    }
}

fn host_of(id: &EntityId) -> Result<Domain> {
    id.host().filter(|host| !host.is_single_label()).cloned().ok_or_else(|| {
        refuse(
            "the entityID has no domain name to publish under, so consumers need it in a feed; \
             for a mail domain, use --email-domain",
        )
    })
}

fn exactly(id: &EntityId) -> String {
    escaped(id.as_str(), r".[\()*+?{|^$")
}

fn refuse(why: &str) -> crate::error::Error {
    Code::InvalidRequest.because(why)
}

/// For a field of a substitution expression, whose delimiter is `!`.
fn escaped(text: &str, special: &str) -> String {
    let escape = |character| (character == '!' || special.contains(character)).then_some('\\');
    text.chars().flat_map(|character| escape(character).into_iter().chain([character])).collect()
}

/// For a zone file (RFC 1035 §5.1).
fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for byte in text.bytes() {
        let _ = match byte {
            b'"' | b'\\' => write!(quoted, "\\{}", char::from(byte)),
            b' '..=b'~' => write!(quoted, "{}", char::from(byte)),
            _ => write!(quoted, "\\{byte:03}"),
        };
    }
    quoted + "\""
}
