//! A posted assertion, judged by its issuer's metadata.
//!
//! Nothing of a message is kept or logged: it names a person, and may be used to sign on.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::Semaphore;

use super::speaking;
use crate::blocking::blocking;
use crate::clock::Moment;
use crate::error::{Attempt, Code, Error, Result, SettingsError};
use crate::identifier::sha1;
use crate::metadata::model::Model;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::saml::assertion::{Assertion, Message, Occasion, Settings, SignedFailure};
use crate::saml::holder_of_key::{Presenter, TrustedIssuers};
use crate::setting::read_certificates;
use crate::sources::Answer;
use crate::trace::Trace;
use crate::wire::Posted;
use crate::xml::excerpt;

/// Fewer than there are blocking threads, so that a flood of messages leaves some for look-ups.
const AT_ONCE: usize = 2;

pub struct Assertions {
    resolver: Arc<Resolver>,
    pub settings: Settings,
    trusted: TrustedIssuers,
    permits: Arc<Semaphore>,
}

enum Read {
    Message(Arc<Message>),
    /// A Response that is no success.
    Failure(Error, Box<SignedFailure>),
}

/// What the caller has said of the message.
struct Expected {
    audience: String,
    presenter: Option<Presenter>,
    issuer: Option<String>,
    vouched: bool,
}

/// Whose fault a refusal is. The same code can be either's.
pub enum Rejection {
    Message(Error),
    Lookup(Error),
}

impl Assertions {
    pub fn new(settings: &Settings, resolver: &Arc<Resolver>) -> Result<Arc<Self>, SettingsError> {
        const SETTING: &str = "assertion.trusted_issuers";
        if settings.size.0 == 0 {
            return Err(SettingsError::new("assertion.size", "must be above zero"));
        }
        let certificates = match &settings.trusted_issuers[..] {
            [] => Vec::new(),
            paths => read_certificates(SETTING, paths)?,
        };
        let trusted = TrustedIssuers::new(certificates);
        Ok(Arc::new(Self {
            resolver: resolver.clone(),
            settings: settings.clone(),
            trusted: trusted.map_err(|problem| SettingsError::new(SETTING, problem))?,
            permits: Semaphore::new(AT_ONCE).into(),
        }))
    }

    /// Checks the message that `decode` gives. Decoding, like all other work on the message, runs
    /// off the I/O threads.
    pub async fn check(
        self: &Arc<Self>,
        decode: impl FnOnce() -> Result<Posted> + Send + 'static,
    ) -> Result<Assertion, Rejection> {
        let (message, expected) = match self.with_permit(|this| this.read(decode()?)).await? {
            Ok((Read::Message(message), expected)) => (message, expected),
            Ok((Read::Failure(error, failure), expected)) => {
                return Err(Rejection::Message(self.with_signer(error, *failure, expected).await));
            }
            Err(error) => return Err(Rejection::Message(error)),
        };
        let issuer = self.resolver.in_time(self.issuer_of(&message, expected.vouched)).await;
        let issuer = issuer.map_err(|error| error.at("the issuer's metadata"))?;
        let own = issuer.clone();
        let verdict = self.with_permit(move |this| {
            let settings =
                &Settings { allow_weak: this.allows_weak(&own), ..this.settings.clone() };
            let (audience, presenter) = (&expected.audience, expected.presenter.as_ref());
            let occasion =
                Occasion { audience, presenter, now: this.resolver.now().wall, settings };
            message.verify(&Model::of(own.entity())?, &occasion).map_err(Rejection::Message)
        });
        Ok(self.with_user(verdict.await??, &issuer).await)
    }

    fn read(
        &self,
        Posted { xml, audience, certificate, issuer, vouched }: Posted,
    ) -> Result<(Read, Expected)> {
        let (limits, now) = (self.resolver.limits(), self.resolver.now().wall);
        let presenter = certificate
            .map(|pem| Presenter::new(pem.as_bytes(), &self.trusted, now))
            .transpose()?;
        let issuer = issuer.map(|it| it.trim_ascii().to_owned());
        let expected = Expected { audience, presenter, issuer, vouched };
        let message = match Message::read(xml.as_bytes(), &self.settings, limits) {
            Err(error)
                if error.saml_status.is_some()
                    && let Some(failure) = SignedFailure::read(xml.as_bytes(), limits) =>
            {
                return Ok((Read::Failure(error, failure.into()), expected));
            }
            message => message?,
        };
        let issuer = self.resolver.query(message.issuer(), None);
        let issuer =
            issuer.map_err(|error| Code::BadDocument.because(error.detail).at("the Issuer"))?.id;
        match expected.issuer.as_deref().filter(|it| *it != issuer.as_str()) {
            Some(other) => Err(Code::WrongIssuer.because(format!(
                "the assertion is from {}, not {}",
                excerpt(issuer.as_str()),
                excerpt(other)
            ))),
            None => Ok((Read::Message(message.into()), expected)),
        }
    }

    /// Says in the error's status whether the expected issuer signed the Response.
    async fn with_signer(
        self: &Arc<Self>,
        mut error: Error,
        failure: SignedFailure,
        expected: Expected,
    ) -> Error {
        let named = failure.issuer.as_ref().or(expected.issuer.as_ref());
        let named = named.filter(|named| expected.issuer.as_ref().is_none_or(|it| it == *named));
        if let Some(id) = named
            && let Ok(issuer) = self.resolver.resolve_if(id, expected.vouched).await
            && let Some(status) = &mut error.saml_status
        {
            let is_by = move |this: &Self| {
                Model::of(issuer.entity())
                    .is_ok_and(|it| failure.is_by(&it, this.allows_weak(&issuer)))
            };
            status.signed = self.with_permit(is_by).await.unwrap_or(false);
        }
        error
    }

    /// Adds who the issuer is, and the first address that it speaks for.
    async fn with_user(&self, mut verdict: Assertion, issuer: &Arc<Answer>) -> Assertion {
        verdict.partner = issuer.verified.partner().map(Into::into);
        let mut warning =
            verdict.partner.is_some().then(|| "the assertion has no email address".to_owned());
        for address in verdict.claimed_addresses() {
            match speaking::require(&self.resolver, issuer, address.domain()).await {
                Ok(()) => return Assertion { email: Some(address.address().into()), ..verdict },
                Err(error) => {
                    warning = Some(format!("its email address is left out: {error}"));
                    // Going on to the next address would let an outage decide which user it is.
                    if error.is_outage() {
                        break;
                    }
                }
            }
        }
        verdict.warnings.extend(warning);
        verdict
    }

    fn allows_weak(&self, issuer: &Answer) -> bool {
        self.settings.allow_weak || issuer.verified.partner().is_some_and(|it| it.weak_assertions)
    }

    /// DNS may name a document for each role, and then only the signature tells which is meant.
    async fn issuer_of(
        self: &Arc<Self>,
        message: &Arc<Message>,
        vouched: bool,
    ) -> Result<Arc<Answer>> {
        let (resolver, began) = (&self.resolver, self.resolver.now());
        let general = resolver.resolve_if(message.issuer(), vouched).await?;
        if self.has_signer(&general, message).await? {
            return Ok(general);
        }
        let (mut candidates, mut outage) = (vec![(None, general.clone())], None);
        for role in message.roles().filter(|_| general.may_differ_by_role()) {
            let query = resolver.query(message.issuer(), Some(role))?;
            let mut others = resolver.locate(&query, &Trace::default()).await?.locations;
            others.retain(|it| it.is_fetchable() && it.url.as_str() != general.origin.location);
            if others.is_empty() {
                continue;
            }
            let is_down = |tried: &Attempt| {
                tried.code.is_outage() && others.iter().any(|it| it.url.as_str() == tried.location)
            };
            match resolver.resolve(message.issuer(), Some(role)).await {
                Ok(answer) if self.has_signer(&answer, message).await? => return Ok(answer),
                Ok(answer) => candidates.push((Some(role), answer)),
                // The signer's key may be in the document that cannot be had.
                Err(error) if error.attempts.iter().any(is_down) => outage = Some(error),
                Err(_) => {}
            }
        }
        let renewed = self.after_rollover(candidates, message, began).await?;
        match renewed.filter(|it| !vouched || it.is_vouched_for()) {
            Some(answer) => Ok(answer),
            None => outage.map_or(Ok(general), Err),
        }
    }

    /// The issuer may have begun to sign with a key that it published a moment ago.
    async fn after_rollover(
        self: &Arc<Self>,
        mut candidates: Vec<(Option<Role>, Arc<Answer>)>,
        message: &Arc<Message>,
        began: Moment,
    ) -> Result<Option<Arc<Answer>>> {
        candidates.retain(|(_, answer)| !answer.was_checked_since(began));
        let Some(hash) = candidates.first().map(|(_, it)| sha1(&it.entity().id)) else {
            return Ok(None);
        };
        // A slow issuer must not turn a bad signature into a time-out.
        let _ =
            self.resolver.in_time(self.resolver.refetch(hash, candidates.clone()).map(Ok)).await;
        for (role, _) in candidates {
            if let Ok(answer) = self.resolver.resolve(message.issuer(), role).await
                && self.has_signer(&answer, message).await?
            {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    async fn has_signer(
        self: &Arc<Self>,
        answer: &Arc<Answer>,
        message: &Arc<Message>,
    ) -> Result<bool> {
        let (answer, message) = (answer.clone(), message.clone());
        self.with_permit(move |_| Ok(message.is_signed_by(&Model::of(answer.entity())?))).await?
    }

    async fn with_permit<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T> {
        let waiting = async { Ok(self.permits.clone().acquire_owned().await) };
        let (this, permit) = (self.clone(), self.resolver.in_time(waiting).await?);
        blocking(move || {
            let _permit = permit;
            work(&this)
        })
        .await
    }
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        Self::Lookup(error)
    }
}
