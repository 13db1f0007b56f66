//! A posted assertion, judged by its issuer's metadata.
//!
//! Nothing of a message is kept or logged: it names a person, and may be used to sign on.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::blocking::blocking;
use crate::clock::Moment;
use crate::error::{Attempt, Code, Error, Result, SettingsError};
use crate::metadata::model::Model;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::saml::assertion::{Assertion, Message, Occasion, Settings};
use crate::saml::holder_of_key::{Presenter, TrustedIssuers};
use crate::setting::read_certificates;
use crate::sources::Answer;
use crate::trace::Trace;
use crate::wire::Posted;

/// Fewer than there are blocking threads, so that a flood of messages leaves some for look-ups.
const AT_ONCE: usize = 2;

pub struct Assertions {
    resolver: Arc<Resolver>,
    pub settings: Settings,
    trusted: TrustedIssuers,
    permits: Arc<Semaphore>,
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

    /// Checks what `decode` gives, which runs off the I/O threads like all else that reads it.
    pub async fn check(
        self: &Arc<Self>,
        decode: impl FnOnce() -> Result<Posted> + Send + 'static,
    ) -> Result<Assertion, Rejection> {
        let read = self.with_permit(|this| {
            let Posted { xml, audience, certificate } = decode()?;
            let Assertions { settings, trusted, .. } = this;
            let presenter = certificate
                .map(|pem| Presenter::new(pem.as_bytes(), trusted, this.resolver.now().wall));
            let presenter = presenter.transpose()?;
            let message = Message::read(xml.as_bytes(), settings, this.resolver.limits())?;
            let issuer = this.resolver.query(message.issuer(), None);
            issuer.map_err(|error| Code::BadDocument.because(error.detail).at("the Issuer"))?;
            Ok((Arc::new(message), audience, presenter))
        });
        let (message, audience, presenter) = read.await?.map_err(Rejection::Message)?;
        let issuer = self.resolver.in_time(self.issuer_of(&message)).await;
        let issuer = issuer.map_err(|error| error.at("the issuer's metadata"))?;
        let verdict = self.with_permit(move |this| {
            let (presenter, settings) = (presenter.as_ref(), &this.settings);
            let occasion = Occasion {
                audience: &audience,
                presenter,
                now: this.resolver.now().wall,
                settings,
            };
            let issuer = Model::of(issuer.entity())?;
            message.verify(&issuer, &occasion).map_err(Rejection::Message)
        });
        verdict.await?
    }

    /// DNS may name a document for each role, and then only the signature tells which is meant.
    async fn issuer_of(self: &Arc<Self>, message: &Arc<Message>) -> Result<Arc<Answer>> {
        let (resolver, began) = (&self.resolver, self.resolver.now());
        let general = resolver.resolve(message.issuer(), None).await?;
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
        match self.after_rollover(candidates, message, began).await? {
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
        candidates.retain(|(_, answer)| answer.fresh.start() < began.wall);
        // A slow issuer must not turn a bad signature into a time-out.
        let _ = self.resolver.in_time(self.resolver.refetch(&candidates)).await;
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
