//! `samlmd doctor`. What it fetches itself, it compares with what a running daemon serves.

use std::sync::Arc;

use clap::Args;

use super::arguments;
use super::client::{Client, start_in_process};
use super::connection::Connection;
use super::output::{Failure, Outcome, print_json};
use super::report::{self, print_finding};
use super::runtime::block_on;
use crate::config::Config;
use crate::error::{Code, Result};
use crate::identifier::{Email, pasted, sha1};
use crate::ops::{self, comparison};
use crate::resolver::Resolver;
use crate::role::Role;
use crate::services::doctor;
use crate::sources::Key;
use crate::sources::partner::check_name;
use crate::units::Span;
use crate::wire::{Finding, PartnerStatus, Report, Severity, SourceKind};

/// Short, since the daemon fetches nothing for a report.
const TIMEOUT: Span = Span::secs(10);

#[derive(Args)]
pub struct Doctor {
    /// A partner's name, an entityID, an email address, or a mail domain. Without one, this host is
    /// checked: its nameservers, clock, proxy, key files and configured sources
    #[arg(value_name = "NAME_ID_OR_EMAIL")]
    subject: Option<String>,
    /// Check an entityID's publication for one role: idp, sp, authnauth, attrauth or pdp
    #[arg(long, requires = "subject")]
    role: Option<Role>,
    #[command(flatten)]
    client: Client,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub fn run(self) -> Outcome {
        let findings = match &self.subject {
            Some(subject) => self.examine(subject),
            None => self.examine_host(),
        };
        let findings = findings.map_err(|failure| failure.in_json_if(self.json))?;
        if self.json {
            print_json(&serde_json::json!({ "findings": findings }))?;
        } else {
            findings.iter().try_for_each(print_finding)?;
        }
        if findings.iter().any(|finding| finding.severity == Severity::Error) {
            return Err(Failure::Reported(1));
        }
        Ok(())
    }

    fn examine_host(&self) -> Result<Vec<Finding>, Failure> {
        let (mut config, daemon) = (self.client.settings()?, self.client.daemon(TIMEOUT)?);
        // A key that this user cannot read is one finding, and must not keep the others back.
        let signing = config.signing.key.clone().zip(config.signing.cert.clone());
        if signing.is_some() {
            (config.signing.key, config.signing.cert) = (None, None);
        }
        block_on(async {
            let resolver = start_in_process(&config).await?.resolver;
            let signing = signing.as_ref().map(|(key, cert)| (key.as_path(), cert.as_path()));
            let mut findings =
                doctor::examine_host(resolver.sources(), &config.fetch, signing).await;
            let all = resolver.sources().partners.matching("");
            // A partner that has not loaded here has a finding already.
            let has_loaded = |it: &PartnerStatus| it.state.is_usable();
            findings.extend(faults_of_partners(all, &resolver, &daemon, has_loaded).await?);
            Ok(findings)
        })
    }

    fn examine(&self, subject: &str) -> Result<Vec<Finding>, Failure> {
        // Nothing is signed here, and only the daemon may be able to read its key.
        let config = Config { signing: Default::default(), ..self.client.settings()? };
        let address = pasted::address(subject);
        let Ok(id) =
            if is_uri(&address) { arguments::entity_id(subject) } else { Ok(address.clone()) };
        let (id, daemon) = (self.client.entity_id_of(&id), self.client.daemon(TIMEOUT)?);
        block_on(async {
            // Feeds and upstreams would answer in place of what the entity itself publishes.
            let bare = Config { feed: Vec::new(), upstream: Vec::new(), ..config.clone() };
            let resolver = start_in_process(&bare).await?.resolver;
            if resolver.sources().partners.report_of(&sha1(&id)).is_some() {
                return Ok(examine_partner(&id, &resolver, &daemon).await?);
            } else if is_uri(&id) {
                return self.examine_entity(&id, &config, &resolver, &daemon).await;
            } else if self.role.is_some() {
                return Err(Failure::usage(
                    "--role is for an entityID; an email address leads only to an idp",
                ));
            } else if check_name(&id).is_ok() && !id.contains('.') {
                let problem = format!(
                    "there is no partner {id}, and that is no entityID or mail domain either"
                );
                return Err(Code::InvalidIdentifier.because(problem).into());
            }
            let email = Email::parse(&address)?;
            let mut findings = doctor::Doctor::new(&resolver).examine_email(&email).await?;
            let owners = resolver.own_owners(email.domain()).await?;
            let partners = owners.map(|it| it.partners).unwrap_or_default();
            findings.extend(faults_of_partners(partners, &resolver, &daemon, |_| true).await?);
            Ok(findings)
        })
    }

    /// An entity that the daemon knows, or once knew, and that publishes nothing itself gets no
    /// advice on publishing.
    async fn examine_entity(
        &self,
        id: &str,
        config: &Config,
        bare: &Arc<Resolver>,
        daemon: &Connection,
    ) -> Result<Vec<Finding>, Failure> {
        let mut findings = Vec::new();
        if let Ok(served) = report_of(id, daemon).await {
            let is_in_feed = served.served.as_ref().is_some_and(|it| it.source == SourceKind::Feed);
            let resolver = match is_in_feed || !config.upstream.is_empty() {
                true => start_in_process(config).await?.resolver,
                false => bare.clone(),
            };
            // A refresh makes an upstream check its own copy too.
            resolver.refresh(Key { sha1: sha1(id), role: None }, Some(id), false).await;
            let published =
                resolver.resolve(id, None).await.and_then(|_| ops::report(&resolver, id));
            findings = comparison::of_other(published, served);
        }
        let is_unpublished = async || {
            let outcome = bare.resolve(id, None).await;
            outcome.is_err_and(|it| matches!(it.code, Code::NotFound | Code::Denied))
        };
        if findings.is_empty() || self.role.is_some() || !is_unpublished().await {
            findings.extend(doctor::Doctor::new(bare).examine_entity(id, self.role).await?);
        }
        Ok(findings)
    }
}

async fn report_of(id: &str, daemon: &Connection) -> Result<Report> {
    daemon.ask(report::question(id)).await?.read()
}

async fn examine_partner(
    id: &str,
    resolver: &Resolver,
    daemon: &Connection,
) -> Result<Vec<Finding>> {
    // Whatever comes of it is in the report.
    let _ = resolver.resolve(id, None).await;
    Ok(comparison::of_partner(ops::report(resolver, id)?, report_of(id, daemon).await))
}

/// The warnings and errors of each wanted partner, under its name. One about the daemon is
/// given once.
async fn faults_of_partners(
    hashes: Vec<[u8; 20]>,
    resolver: &Resolver,
    daemon: &Connection,
    is_wanted: fn(&PartnerStatus) -> bool,
) -> Result<Vec<Finding>> {
    let (partners, mut findings) = (&resolver.sources().partners, Vec::new());
    for partner in hashes.iter().filter_map(|sha1| partners.report_of(sha1)?.1).filter(is_wanted) {
        let own = examine_partner(&partner.entity_id, resolver, daemon).await?;
        for finding in own.into_iter().filter(|it| it.severity > Severity::Ok) {
            if finding.topic != comparison::DAEMON {
                let detail = format!("partner {}: {}", partner.name, finding.detail);
                findings.push(Finding { detail, ..finding });
            } else if !findings.contains(&finding) {
                findings.push(finding);
            }
        }
    }
    Ok(findings)
}

/// Whether it is an entityID, as opposed to a name, an email address or a mail domain.
fn is_uri(subject: &str) -> bool {
    subject.contains(':') || subject.contains('/') && !subject.contains('@')
}
