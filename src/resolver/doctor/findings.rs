//! What each observation means for a publisher, and how to mend it.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use crate::clock::between;
use crate::dns::{STRIPPING_HINT, Security};
use crate::error::{Code, Error, Result};
use crate::metadata::model::Model;
use crate::metadata::{Found, Signature};
use crate::resolver::answer::Answer;
use crate::resolver::locate::Located;

const DAY: Duration = Duration::from_secs(86_400);
/// Time enough to publish a new key, and for every consumer to learn it.
const KEY_NOTICE: Duration = Duration::from_secs(30 * 86_400);
const SIGN_AGAIN: &str =
    "sign it with `samlmd sign`, as the last step, and publish those exact bytes";

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub topic: &'static str,
    pub detail: String,
    pub remedy: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Ok,
    /// Consumers cope, for now.
    Warning,
    /// Consumers refuse it.
    Error,
}

#[derive(Default)]
pub(super) struct Findings(Vec<Finding>);

impl Findings {
    pub fn into_vec(self) -> Vec<Finding> {
        self.0
    }

    pub fn of_dns(&mut self, located: &Result<Located>, command: &str) {
        let located = match located {
            Ok(located) => located,
            Err(error) => return self.error("dns", &error.detail, dns_remedy(error)),
        };
        for flaw in &located.warnings {
            self.warning("rule", flaw, &format!("replace it with the line from `{command}`"));
        }
        for rule in &located.shadowed {
            let remedy = "it is shadowed, and never used: delete it, or give it the same order and a \
                          higher preference to make it a fallback";
            self.warning("rule", rule, remedy);
        }
        let fetchable: Vec<_> = located.locations.iter().filter(|it| it.is_fetchable()).collect();
        if fetchable.is_empty() && located.dnssec.is_some() {
            self.warning(
                "dns",
                "no NAPTR rule applies",
                &format!("add the line from `{command}` to the zone"),
            );
        }
        for location in fetchable {
            match location.dnssec {
                Security::Secure => {
                    self.ok("dns", &format!("a DNSSEC-signed rule names {location}"))
                }
                Security::Insecure => self.error(
                    "dns",
                    &format!("the rule that names {location} is in an unsigned zone"),
                    "sign the zone with DNSSEC, and have its parent publish the DS record; until \
                     then, only consumers who pin your key can follow the rule",
                ),
            }
        }
    }

    pub fn of_content_type(&mut self, content_type: Option<&str>, place: &str) {
        const RIGHT: &str = "application/samlmetadata+xml";
        if content_type != Some(RIGHT) {
            let detail =
                format!("{place} has the content type {:?}", content_type.unwrap_or_default());
            self.warning(
                "http",
                &detail,
                &format!("have the web server send Content-Type: {RIGHT}"),
            );
        }
    }

    pub fn of_refusal(&mut self, error: &Error, place: &str) {
        let (topic, remedy) = match error.code {
            Code::BadSignature => ("signature", SIGN_AGAIN),
            Code::Untrusted => (
                "trust",
                "publish over https behind a DNSSEC-signed rule, signed by any key that consumers pin",
            ),
            Code::Expired => (
                "lifetime",
                "publish it again with a later validUntil: `samlmd sign --valid-for 14d`",
            ),
            Code::BadDocument => (
                "document",
                "correct the document until `samlmd check FILE` accepts it and shows this entityID",
            ),
            Code::TooLarge => ("document", "publish the entity on its own, without embedded logos"),
            Code::Denied => (
                "http",
                "publish on a public address; to test a private one, list it in fetch.allow_networks",
            ),
            Code::NotFound => {
                ("http", "put the metadata at that URL, or publish a rule that names where it is")
            }
            _ => (
                "http",
                "make the URL answer 200 over https, with a certificate from a public authority",
            ),
        };
        let error =
            if error.detail.starts_with(place) { error.clone() } else { error.clone().at(place) };
        self.error(topic, &error.detail, remedy);
    }

    pub fn of_referral(&mut self, idps: &[String], place: &str) {
        self.ok("document", &format!("{place} names the IdP {}", idps.join(", ")));
    }

    pub fn of_shape(&mut self, warnings: Vec<String>) {
        for warning in warnings {
            self.warning("document", &warning, "make the EntityDescriptor the root element");
        }
    }

    /// `dropped` are the warnings that consumers give as they drop its claims.
    pub fn of_document(&mut self, found: &Found, dropped: &[String], now: Timestamp) -> Result<()> {
        match (found.verified.signature(), &found.signer) {
            (Signature::None, _) | (_, None) => {
                self.warning("signature", "the document is not signed", SIGN_AGAIN)
            }
            (_, Some(signer)) => self.ok("signature", &format!("intact: {signer}")),
        }
        for warning in found.verified.warnings() {
            let (topic, remedy) = remedy_for(warning);
            self.warning(topic, warning, remedy);
        }
        let entity = found.verified.entity();
        if let Some(end) = entity.outline.valid_until.filter(|end| between(now, *end) < DAY) {
            let remedy = "publish it again well before then: `samlmd sign --valid-for 14d`, daily";
            self.warning("lifetime", &format!("the document expires at {end}"), remedy);
        }
        self.of_keys(&Model::of(entity)?, now);
        for claim in dropped {
            let remedy = "consumers keep this claim only if they pin your key or get it from a \
                          federation; leave it out, or limit scopes to the entityID's own domain";
            self.warning("claims", claim, remedy);
        }
        Ok(())
    }

    pub fn of_resolution(&mut self, id: &str, answer: Result<&Answer, &Error>) {
        match answer {
            Ok(answer) => {
                let grounds: Vec<_> = answer.grounds.iter().map(ToString::to_string).collect();
                let (source, grounds) = (answer.source.as_str(), grounds.join(" and "));
                self.ok("result", &format!("{id} resolves (source: {source}; grounds: {grounds})"));
            }
            Err(error) => {
                self.error(
                    "result",
                    &format!("{id} does not resolve: {}: {error}", error.code),
                    "mend what is listed above",
                );
            }
        }
    }

    pub fn of_discovery(&mut self, confirmed: Result<bool>) {
        match confirmed {
            Ok(true) => self.ok("result", "addresses at this domain lead to a confirmed IdP"),
            Ok(false) => self.error(
                "result",
                "the IdP publishes nothing of its own, so sign-in pages will not send users to it",
                "publish its metadata under its own entityID too: `samlmd record ENTITY_ID URL`",
            ),
            Err(error) => {
                self.error(
                    "result",
                    &format!("no IdP is discovered: {}: {error}", error.code),
                    "mend what is listed above",
                );
            }
        }
    }

    fn of_keys(&mut self, model: &Model, now: Timestamp) {
        const ROLL_OVER: &str = "publish a new key beside it, wait for the cacheDuration, switch to \
                                 the new one, then remove the old";
        for key in model.roles.iter().flat_map(|role| &role.keys) {
            let name =
                key.subject.as_deref().or(key.public_key_sha256.as_deref()).unwrap_or_default();
            if let Some(end) = key.not_after.filter(|end| between(now, *end) < KEY_NOTICE) {
                let tense = if end <= now { "expired" } else { "expires" };
                self.warning(
                    "key",
                    &format!("the certificate of the key {name:?} {tense} at {end}"),
                    ROLL_OVER,
                );
            }
            if key.public_key.as_ref().is_some_and(|key| key.is_weak()) {
                self.warning(
                    "key",
                    &format!("the key {name:?} is weak: RSA under 2048 bits"),
                    ROLL_OVER,
                );
            }
        }
    }

    fn ok(&mut self, topic: &'static str, detail: &str) {
        self.add(Severity::Ok, topic, detail, None);
    }

    fn warning(&mut self, topic: &'static str, detail: &str, remedy: &str) {
        self.add(Severity::Warning, topic, detail, Some(remedy));
    }

    fn error(&mut self, topic: &'static str, detail: &str, remedy: &str) {
        self.add(Severity::Error, topic, detail, Some(remedy));
    }

    fn add(&mut self, severity: Severity, topic: &'static str, detail: &str, remedy: Option<&str>) {
        let finding =
            Finding { severity, topic, detail: detail.into(), remedy: remedy.map(Into::into) };
        if !self.0.contains(&finding) {
            self.0.push(finding);
        }
    }
}

fn dns_remedy(error: &Error) -> &'static str {
    match error.code {
        // The root zone is always signed, so signatures that are missing there were lost on the way.
        Code::DnssecBogus
            if error.detail.contains(STRIPPING_HINT) && error.detail.starts_with(". ") =>
        {
            "this machine's DNS upstream strips DNSSEC records, which is no fault of the zone; \
             set dns.nameservers to one that passes them on"
        }
        Code::DnssecBogus => {
            "sign the zone again, and check that its parent's DS record matches its key"
        }
        _ => {
            "check that the zone's servers answer; a validating upstream also reports a broken \
              signature this way"
        }
    }
}

/// For the warnings that reading a document gives.
fn remedy_for(warning: &str) -> (&'static str, &'static str) {
    if warning.contains("neither validUntil nor cacheDuration") {
        ("lifetime", "set both: `samlmd sign --valid-for 14d --cache-duration 6h`")
    } else if warning.contains("is weak") {
        (
            "signature",
            "make a key with `samlmd keygen`, and sign with `samlmd sign`, which uses SHA-256",
        )
    } else if warning.contains("inner signature") {
        ("signature", "remove the inner signature, or make it again before signing the whole")
    } else {
        ("document", "correct the document until `samlmd check FILE` gives no warning")
    }
}
