//! Checking an assertion of SAML 2.0, 1.1, 1.0 or the 1.0 committee draft.
//!
//! It takes two steps, because the issuer must be resolved between them. [`Message::read`] undoes
//! the `encoding`, finds the one assertion (`envelope`), matches its digests (`signatures`) and reads
//! it, following child elements only: never an ID, and never into Advice. [`Message::verify`] then
//! judges the signer, the `conditions` and the `subject`, and is the only way to the content.

mod conditions;
mod dialect;
mod email;
mod encoding;
mod envelope;
mod failure;
mod name_id;
mod occasion;
mod read;
mod signatures;
mod statement;
mod subject;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::conditions::{Conditions, Window};
use self::dialect::Dialect;
use self::envelope::{Envelope, Response};
pub use self::failure::SignedFailure;
use self::name_id::NameId;
pub use self::occasion::{Occasion, Settings};
use self::read::{required, required_time};
use self::signatures::{Signatures, Signed};
pub use self::statement::{AttributeValue, Statement};
use self::subject::{Confirmation, HolderOfKey, Subject};
use crate::crypto::PublicKey;
use crate::error::{Code, Result};
use crate::limits::Limits;
use crate::metadata::model::Model;
use crate::role::Role;
use crate::wire::Partner;
use crate::xml;

const UNREADABLE: &str = "; the issuer's metadata has an unreadable certificate, which may have been \
                          cut short: paste it again";

/// A signed assertion whose signer is not yet known.
pub struct Message {
    dialect: Dialect,
    signatures: Signatures,
    subject: Subject,
    content: Arc<Content>,
}

/// What a valid assertion says. All of it was signed by its issuer.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Assertion {
    #[serde(flatten)]
    #[schema(value_type = Content)]
    pub content: Arc<Content>,
    pub signed: Signed,
    /// For how long the same message would pass again, and so must be remembered against replay.
    /// It includes `assertion.clock_skew`, and is null if the message never expires.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub accepted_until: Option<Timestamp>,
    pub subject: Option<NameId>,
    /// From the usual mail attributes, or else from a NameID that is an address, with its domain in
    /// lower-case ASCII. Null, with a warning, unless the issuer speaks for that domain.
    pub email: Option<String>,
    /// Null unless the issuer is a partner.
    pub partner: Option<Partner>,
    pub confirmation: Option<Confirmation>,
    pub holder_of_key: HolderOfKey,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = AssertionContent)]
pub struct Content {
    pub issuer: String,
    pub id: String,
    pub version: String,
    #[schema(value_type = String, format = DateTime)]
    pub issue_instant: Timestamp,
    /// None unless the Response itself was signed.
    pub response: Option<Response>,
    pub conditions: Conditions,
    pub statements: Vec<Statement>,
}

impl Message {
    /// Takes an Assertion, or a Response that holds exactly one, as XML or in base64.
    pub fn read(posted: &[u8], settings: &Settings, limits: &Limits) -> Result<Self> {
        let xml = encoding::decode(posted)?;
        if xml.len() as u64 > settings.size.0 {
            let detail = format!("the message is larger than {} (assertion.size)", settings.size);
            return Err(Code::TooLarge.because(detail));
        }
        let tree =
            xml::parse(&xml, limits).map_err(|it| encoding::unreadable(posted, &it.detail))?;
        let envelope = Envelope::open(tree.root())?;
        let Envelope { dialect, assertion, .. } = envelope;
        let signatures = Signatures::of(&envelope)?;
        let content = Content {
            issuer: envelope.issuer()?,
            id: required(assertion, dialect.assertion_id())?,
            version: dialect.version_of(assertion)?.into(),
            issue_instant: required_time(assertion, "IssueInstant")?,
            response: envelope.response()?.filter(|_| signatures.signed() != Signed::Assertion),
            conditions: Conditions::of(assertion, dialect)?,
            statements: Statement::all_of(assertion, dialect)?,
        };
        let subject = Subject::of(assertion, dialect)?;
        Ok(Self { dialect, signatures, subject, content: content.into() })
    }

    /// The entityID to resolve. Until [`Self::verify`] succeeds, it is only a claim.
    pub fn issuer(&self) -> &str {
        &self.content.issuer
    }

    /// The roles that may make all of its statements.
    pub fn roles(&self) -> impl Iterator<Item = Role> {
        let may_issue =
            |&role: &Role| self.content.statements.iter().all(|it| it.may_come_from(role));
        Role::ALL.into_iter().filter(|&role| role != Role::Sp).filter(may_issue)
    }

    /// Whether this metadata lists the signer's key. That alone does not make the message valid.
    pub fn is_signed_by(&self, issuer: &Model) -> bool {
        self.keys_in(issuer).is_ok_and(|keys| self.signatures.verify(&keys, true).is_ok())
    }

    /// Judges the message by the metadata of [`Self::issuer`].
    pub fn verify(&self, issuer: &Model, occasion: &Occasion<'_>) -> Result<Assertion> {
        let verify = |keys: Vec<_>| {
            self.signatures.verify(&keys, occasion.settings.allow_weak).map_err(|mut error| {
                error.detail.extend(self.signatures.compare_keys(&keys, issuer));
                error
            })
        };
        let is_weak = self.keys_in(issuer).and_then(verify).map_err(|mut error| {
            if issuer.has_unreadable_certificate() {
                error.detail.push_str(UNREADABLE);
            }
            error
        })?;
        let Content { conditions, issue_instant, .. } = &*self.content;
        let issued = Window { not_before: Some(*issue_instant), not_on_or_after: None };
        conditions.check(occasion)?;
        issued.check(occasion).map_err(|error| error.at("IssueInstant"))?;
        let (confirmation, holder_of_key) = self.subject.confirm(occasion)?;

        let end = conditions.end().into_iter().chain(self.subject.end()).min();
        let skew = occasion.settings.clock_skew.0;
        let warnings = [
            (is_weak, "the signature uses SHA-1 or RSA under 2048 bits"),
            (!conditions.names_an_audience(), "the assertion names no audience"),
            (end.is_none(), "the assertion never expires"),
            (confirmation.is_none(), "nothing ties the assertion to whoever presents it"),
        ];
        Ok(Assertion {
            content: self.content.clone(),
            signed: self.signatures.signed(),
            accepted_until: end.map(|end| end.checked_add(skew).unwrap_or(Timestamp::MAX)),
            subject: self.subject.name.clone(),
            email: None,
            partner: None,
            confirmation,
            holder_of_key,
            warnings: warnings.into_iter().filter(|it| it.0).map(|(_, text)| text.into()).collect(),
        })
    }

    fn keys_in<'a>(&self, issuer: &'a Model) -> Result<Vec<&'a PublicKey>> {
        let mut keys = Vec::new();
        for role in self.roles() {
            for protocol in self.dialect.protocols() {
                keys.extend(issuer.signing_keys(role, protocol));
            }
        }
        if keys.is_empty() {
            let roles = self.roles().map(Role::as_str).collect::<Vec<_>>().join(" or ");
            return Err(Code::BadSignature.because(format!(
                "the issuer's metadata has no signing key in an {roles} role that supports SAML {}",
                self.content.version
            )));
        }
        Ok(keys)
    }
}
