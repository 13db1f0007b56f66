//! A posted assertion, judged by its issuer's metadata.
//!
//! Nothing of a message is kept or logged: it names a person, and may be used to sign on.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{Answer, Resolver, Source, blocking, read_certificates};
use crate::error::{Attempt, Code, Error, Result, SettingsError};
use crate::metadata::model::Model;
use crate::saml::assertion::{Assertion, Message, Occasion, Settings};
use crate::saml::holder_of_key::{Presenter, TrustedIssuers};
use crate::trace::Trace;

/// Fewer than there are blocking threads, so that a flood of messages leaves some for look-ups.
const AT_ONCE: usize = 2;

pub(super) struct Assertions {
    settings: Settings,
    trusted: TrustedIssuers,
    turns: Arc<Semaphore>,
}

/// A message, and the circumstances in which it was presented.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Posted {
    /// XML, or XML in base64.
    pub xml: String,
    pub audience: String,
    /// The presenter's, in PEM.
    pub certificate: Option<String>,
}

/// Whose fault a refusal is. The same code can be either's.
pub enum Rejection {
    Message(Error),
    Lookup(Error),
}

impl Assertions {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        const SETTING: &str = "assertion.trusted_issuers";
        if settings.size.0 == 0 {
            return Err(SettingsError::new("assertion.size", "must be above zero"));
        }
        let certificates = match &settings.trusted_issuers[..] {
            [] => Vec::new(),
            paths => read_certificates(SETTING, paths)?,
        };
        let trusted = TrustedIssuers::new(certificates);
        Ok(Self {
            settings: settings.clone(),
            trusted: trusted.map_err(|problem| SettingsError::new(SETTING, problem))?,
            turns: Semaphore::new(AT_ONCE).into(),
        })
    }
}

impl Resolver {
    pub fn assertion_settings(&self) -> &Settings {
        &self.assertions.settings
    }

    /// Checks what `decode` gives, which runs off the I/O threads like all else that reads it.
    pub async fn check_assertion(
        self: &Arc<Self>,
        decode: impl FnOnce() -> Result<Posted> + Send + 'static,
    ) -> Result<Assertion, Rejection> {
        let read = self.in_turn(|this| {
            let Posted { xml, audience, certificate } = decode()?;
            let Assertions { settings, trusted, .. } = &this.assertions;
            let presenter =
                certificate.map(|pem| Presenter::new(pem.as_bytes(), trusted, this.now().wall));
            let presenter = presenter.transpose()?;
            let message = Message::read(xml.as_bytes(), settings, this.limits())?;
            let issuer = this.query(message.issuer(), None);
            issuer.map_err(|error| Code::BadDocument.because(error.detail).at("the Issuer"))?;
            Ok((Arc::new(message), audience, presenter))
        });
        let (message, audience, presenter) = read.await?.map_err(Rejection::Message)?;
        let issuer = self.in_time(self.issuer_of(&message)).await;
        let issuer = issuer.map_err(|error| error.at("the issuer's metadata"))?;
        let verdict = self.in_turn(move |this| {
            let (presenter, settings) = (presenter.as_ref(), this.assertion_settings());
            let occasion =
                Occasion { audience: &audience, presenter, now: this.now().wall, settings };
            let issuer = Model::of(issuer.entity())?;
            message.verify(&issuer, &occasion).map_err(Rejection::Message)
        });
        verdict.await?
    }

    /// DNS may name a document for each role, and then only the signature tells which is meant.
    async fn issuer_of(self: &Arc<Self>, message: &Arc<Message>) -> Result<Arc<Answer>> {
        let general = self.resolve(message.issuer(), None).await?;
        if general.source != Source::Dns || self.has_signer(&general, message).await? {
            return Ok(general);
        }
        let mut outage = None;
        for role in message.roles() {
            let query = self.query(message.issuer(), Some(role))?;
            let mut others = self.locate(&query, &Trace::default()).await?.locations;
            others.retain(|it| it.is_fetchable() && it.url.as_str() != general.location);
            if others.is_empty() {
                continue;
            }
            let is_down = |tried: &Attempt| {
                tried.code.is_outage() && others.iter().any(|it| it.url.as_str() == tried.location)
            };
            match self.resolve(message.issuer(), Some(role)).await {
                Ok(answer) if self.has_signer(&answer, message).await? => return Ok(answer),
                // The signer's key may be in the document that cannot be had.
                Err(error) if error.attempts.iter().any(is_down) => outage = Some(error),
                _ => {}
            }
        }
        outage.map_or(Ok(general), Err)
    }

    async fn has_signer(
        self: &Arc<Self>,
        answer: &Arc<Answer>,
        message: &Arc<Message>,
    ) -> Result<bool> {
        let (answer, message) = (answer.clone(), message.clone());
        self.in_turn(move |_| Ok(message.is_signed_by(&Model::of(answer.entity())?))).await?
    }

    async fn in_turn<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T> {
        let waiting = async { Ok(self.assertions.turns.clone().acquire_owned().await) };
        let (this, turn) = (self.clone(), self.in_time(waiting).await?);
        blocking(move || {
            let _turn = turn;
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
