//! What each observation means for a publisher.

use std::time::Duration;

use jiff::Timestamp;

use super::remedies::{self, ROLL_OVER, SHADOWED, SIGN_AGAIN, SIGN_ZONE};
use crate::clock::between;
use crate::dns::Security;
use crate::error::{Error, Result};
use crate::metadata::model::{KeyUse, Model};
use crate::metadata::{MEDIA_TYPE, Signature, Warning};
use crate::role::Role;
use crate::sources::naptr::locate::{Located, Location};
use crate::sources::partner::NOTICE;
use crate::sources::{self, Answer};
use crate::trust::admission::Admitted;
use crate::wire::{Finding, Severity};

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub(super) struct Findings(Vec<Finding>);

impl Findings {
    pub fn into_vec(self) -> Vec<Finding> {
        self.0
    }

    pub fn of_dns(&mut self, located: &Result<Located>, command: &str) {
        let located = match located {
            Ok(located) => located,
            Err(error) => return self.error("dns", &error.detail, remedies::for_dns(error)),
        };
        if let Some(failure) = &located.unanswered {
            return self.warning("dns", &failure.detail, remedies::for_dns(failure));
        }
        for flaw in &located.warnings {
            self.warning("rule", flaw, &format!("replace it with the line from `{command}`"));
        }
        for rule in &located.shadowed {
            self.warning("rule", rule, SHADOWED);
        }
        if located.locations.iter().any(Location::is_fetchable) {
            return;
        }
        let remedy = format!(
            "add the line from `{command}` to the zone; if one is there, `--trace` on `samlmd \
             resolve` or `samlmd discover` shows why it is skipped"
        );
        match located.dnssec {
            Some(Security::Secure) => self.warning("dns", "no NAPTR rule applies", &remedy),
            Some(Security::Insecure) => {
                self.warning("dns", "no NAPTR rule applies", &remedy);
                self.warning("dns", "the name is in an unsigned zone", SIGN_ZONE);
            }
            None => {}
        }
    }

    pub fn of_no_domain(&mut self) {
        let remedy = "consumers need it in a feed; only an entityID such as \
                      https://idp.example.org/idp can be published in your own zone";
        self.error("dns", "the entityID names no domain, and no rule leads from it", remedy);
    }

    /// An unsigned rule is not refused where another ground holds, such as a pin.
    pub fn of_rule(&mut self, security: Security, place: &str, is_refused: bool) {
        if security == Security::Secure {
            return self.ok("dns", &format!("a DNSSEC-signed rule names {place}"));
        }
        let severity = if is_refused { Severity::Error } else { Severity::Warning };
        let detail = format!("the rule that names {place} is in an unsigned zone");
        self.add(severity, "dns", &detail, Some(SIGN_ZONE));
    }

    /// Introduces the findings on the well-known location, as [`Self::of_rule`] does for a rule's.
    pub fn of_own_url(&mut self) {
        self.ok("http", "consumers go on to the entityID's own URL");
    }

    pub fn of_content_type(&mut self, content_type: Option<&str>, place: &str) {
        if content_type != Some(MEDIA_TYPE) {
            let detail =
                format!("{place} has the content type {:?}", content_type.unwrap_or_default());
            self.warning(
                "http",
                &detail,
                &format!("have the web server send Content-Type: {MEDIA_TYPE}"),
            );
        }
    }

    pub fn of_refusal(&mut self, error: &Error, place: &str) {
        let (topic, remedy) = remedies::for_refusal(error);
        let detail =
            if error.url().is_some() { error.to_string() } else { format!("{place}: {error}") };
        self.error(topic, &detail, remedy);
    }

    pub fn of_referral(&mut self, idps: &[String], place: &str) {
        self.ok("document", &format!("{place} names the IdP {}", idps.join(", ")));
    }

    /// A rule for a whole domain cannot promise every entityID under it.
    pub fn of_others_document(&mut self, place: &str) {
        let detail = format!("the parent domain's rule names {place}, which is about others");
        let remedy = "add the entity to that document, or give it a rule of its own with `samlmd \
                      record ENTITY_ID URL`";
        self.warning("rule", &detail, remedy);
    }

    pub fn of_missing_role(&mut self, role: Role) {
        let remedy = format!("add one, or name its document with `samlmd record --role {role}`");
        self.error("document", &format!("the entity has no {}", role.element()), &remedy);
    }

    pub fn of_document(&mut self, found: &Admitted, now: Timestamp) -> Result<()> {
        match (found.verified.signature(), &found.signer) {
            (Signature::None, _) | (_, None) => {
                self.warning("signature", "the document is not signed", SIGN_AGAIN)
            }
            (_, Some(signer)) => self.ok("signature", &format!("intact: {signer}")),
        }
        let is_claim = |warning: &&Warning| matches!(warning, Warning::DroppedClaim { .. });
        let (claims, flaws): (Vec<_>, Vec<_>) =
            found.verified.warnings().iter().partition(is_claim);
        self.of_warnings(flaws);
        let entity = found.verified.entity();
        if let Some(end) = entity.outline.valid_until.filter(|end| between(now, *end) < DAY) {
            let remedy = "publish it again well before then: `samlmd sign --valid-for 14d`, daily";
            self.warning("lifetime", &format!("the document expires at {end}"), remedy);
        }
        self.of_keys(&Model::of(entity)?, now);
        self.of_warnings(claims);
        if found.is_wrapped {
            let detail = sources::Warning::WrappedInGroup.to_string();
            self.warning("document", &detail, "make the EntityDescriptor the root element");
        }
        Ok(())
    }

    pub fn of_resolution(&mut self, id: &str, answer: Result<&Answer, &Error>) {
        match answer {
            Ok(answer) => {
                let grounds: Vec<_> =
                    answer.origin.grounds.iter().map(ToString::to_string).collect();
                let (source, grounds) = (answer.origin.source.kind.as_str(), grounds.join(" and "));
                self.ok("result", &format!("{id} resolves (source: {source}; grounds: {grounds})"));
            }
            Err(error) => self.of_failure(&format!("{id} does not resolve"), error),
        }
    }

    pub fn of_discovery(&mut self, idp: &Answer) {
        if idp.is_on_demand() {
            return self.ok("result", "addresses at this domain lead to a confirmed IdP");
        }
        let detail = format!(
            "the IdP comes from this daemon's {}, which others do not see",
            idp.origin.source
        );
        self.warning(
            "result",
            &detail,
            "nothing, unless other services are to discover it too; then publish it",
        );
    }

    pub fn of_unconfirmed_idp(&mut self) {
        self.error(
            "result",
            "the IdP publishes nothing of its own, so discovery pages will not send users to it",
            "publish its metadata under its own entityID too: `samlmd record ENTITY_ID URL`",
        );
    }

    pub fn of_hidden_idp(&mut self, id: &str) {
        let detail = format!(
            "{id} is no IdP unless that role is asked for, so discovery pages will not send users to it"
        );
        let remedy = "SAML stacks ask for no role: give the IdP's rule no --role, and every other \
                      document's rule its own";
        self.error("result", &detail, remedy);
    }

    /// The cause is given once: here only if no earlier finding has it.
    pub fn of_failure(&mut self, what: &str, error: &Error) {
        let is_explained = self.0.iter().any(|finding| finding.severity == Severity::Error);
        if is_explained {
            self.add(Severity::Error, "result", &format!("{what}: {}", error.code), None);
        } else {
            let remedy = remedies::for_refusal(error).1;
            self.error("result", &format!("{what}: {}: {error}", error.code), remedy);
        }
    }

    fn of_warnings(&mut self, warnings: Vec<&Warning>) {
        for warning in warnings {
            let (topic, remedy) = remedies::for_warning(warning);
            self.warning(topic, &warning.to_string(), remedy);
        }
    }

    fn of_keys(&mut self, model: &Model, now: Timestamp) {
        let mut idps = model.roles.iter().filter(|role| role.role == Some(Role::Idp));
        if idps.any(|idp| idp.keys.iter().all(|key| key.usage == KeyUse::Encryption)) {
            let remedy = "add a KeyDescriptor with the certificate that signs its assertions";
            self.warning("key", "the IdP lists no signing key", remedy);
        }
        for key in model.roles.iter().flat_map(|role| &role.keys) {
            let name =
                key.subject.as_deref().or(key.public_key_sha256.as_deref()).unwrap_or_default();
            if let Some(end) = key.not_after.filter(|end| between(now, *end) < NOTICE) {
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
        let finding = Finding {
            severity,
            topic: topic.into(),
            detail: detail.into(),
            remedy: remedy.map(Into::into),
        };
        if !self.0.contains(&finding) {
            self.0.push(finding);
        }
    }
}
