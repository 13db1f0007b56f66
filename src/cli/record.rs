//! `samlmd record`.

use clap::Args;
use url::Url;

use super::Outcome;
use super::output::{Failure, print};
use crate::ddds::publish::{Publication, Subject};
use crate::identifier::{Domain, EntityId};
use crate::limits::Limits;
use crate::role::Role;

#[derive(Args)]
#[command(
    allow_missing_positional = true,
    override_usage = "samlmd record [OPTIONS] <ENTITY_ID> <URL>\n       \
                      samlmd record [OPTIONS] --email-domain <DOMAIN> <URL>"
)]
pub struct Record {
    /// The entity whose metadata is at the URL
    #[arg(required_unless_present = "email_domain", conflicts_with = "email_domain")]
    entity_id: Option<String>,
    /// Where the metadata is published, over https
    url: Url,
    /// Publish the IdP of this mail domain's addresses instead
    #[arg(long, value_name = "DOMAIN")]
    email_domain: Option<Domain>,
    /// The document is for one role only: idp, sp, authnauth, attrauth or pdp
    #[arg(long)]
    role: Option<Role>,
    /// The document is a group that holds the entity
    #[arg(long)]
    group: bool,
    /// Match every entityID on the host, not only this one
    #[arg(long, conflicts_with = "email_domain")]
    whole_host: bool,
    /// The lowest order that matches puts all others out
    #[arg(long, default_value_t = 100)]
    order: u16,
    /// Within an order, the lowest preference is tried first
    #[arg(long, default_value_t = 10)]
    preference: u16,
    /// Seconds for which consumers keep the location
    #[arg(long, default_value_t = 3600, value_parser = clap::value_parser!(u32).range(..1 << 31))]
    ttl: u32,
}

impl Record {
    pub fn run(self) -> Outcome {
        let id;
        let subject = if let Some(domain) = &self.email_domain {
            Subject::Mail(domain)
        } else {
            let text = self.entity_id.as_deref().unwrap_or_default();
            id = EntityId::parse(text, Limits::default().entity_id_length)
                .map_err(Failure::usage)?;
            if self.whole_host { Subject::Host(&id) } else { Subject::Entity(&id) }
        };
        let Self { role, group, order, preference, ttl, .. } = self;
        let publication =
            Publication { subject, url: &self.url, role, group, order, preference, ttl };
        print(publication.zone_line().map_err(Failure::usage)?)
    }
}
