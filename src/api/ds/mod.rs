//! The Identity Provider Discovery Service Protocol: the page where a user chooses an IdP.
//!
//! This file admits a request, within each client's rate (`throttle`). `conversation` answers it,
//! and `typing` answers the page's script. `browser` reads a request's headers, and `visit` its
//! fields. `page` writes the reply, with a `choice` for each IdP, in the `texts` of the user's
//! language and in the operator's `theme` and `color`.

mod browser;
mod choice;
mod color;
mod conversation;
mod page;
mod settings;
mod texts;
mod theme;
mod throttle;
mod typing;
mod visit;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{ALLOW, RETRY_AFTER};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use hyper::body::Incoming;

pub use self::settings::Settings;

use self::conversation::Conversation;
use self::page::{Content, Page};
use self::texts::{Languages, Texts};
use self::theme::Theme;
use self::throttle::Throttle;
use self::visit::Visit;
use super::reply::{Reply, header};
use super::request::{Parameters, read_body};
use crate::error::{Error, Result, SettingsError};
use crate::resolver::Resolver;
use crate::services::chooser::Chooser;
use crate::services::discovery::Discovery;
use crate::trust::return_address::is_plain_web_address;

const FORM_SIZE: usize = 16 << 10;
/// How many searches a client may make for each page that it may load.
const SEARCHES_PER_PAGE: u32 = 10;

pub struct DiscoveryService {
    settings: Settings,
    theme: Theme,
    languages: Languages,
    pages: Throttle,
    searches: Throttle,
    resolver: Arc<Resolver>,
    discovery: Arc<Discovery>,
}

/// Which of a client's two allowances a request draws on.
#[derive(Clone, Copy)]
pub enum Allowance {
    Pages,
    Searches,
}

impl DiscoveryService {
    pub fn new(settings: &Settings, discovery: &Arc<Discovery>) -> Result<Self, SettingsError> {
        let resolver = &discovery.resolver;
        if let Some(url) = settings.return_urls.iter().find(|url| !is_plain_web_address(url)) {
            let problem = format!("{url:?} is not an http(s) URL in ASCII, without a fragment");
            return Err(SettingsError::new("discovery.return_urls", problem));
        }
        for id in &settings.suggested {
            resolver.query(id, None).map_err(|it| SettingsError::new("discovery.suggested", it))?;
        }
        let throttle = |factor: u32| {
            Throttle::new(settings.requests_per_minute.saturating_mul(factor)).ok_or_else(|| {
                SettingsError::new("discovery.requests_per_minute", "must be above zero")
            })
        };
        Ok(Self {
            theme: Theme::new(settings)?,
            languages: Languages::load(settings.title.as_deref(), settings.texts.as_deref())?,
            pages: throttle(1)?,
            searches: throttle(SEARCHES_PER_PAGE)?,
            settings: settings.clone(),
            resolver: resolver.clone(),
            discovery: discovery.clone(),
        })
    }

    pub fn not_found(&self, request: &Parts) -> Reply {
        let texts = self.languages.best(&browser::languages(&request.headers));
        self.notice(
            StatusCode::NOT_FOUND,
            texts,
            &texts.not_found_title,
            &texts.not_found_text,
            None,
        )
    }

    pub async fn handle(&self, peer: Option<IpAddr>, request: Parts, body: Incoming) -> Reply {
        let languages = browser::languages(&request.headers);
        let texts = self.languages.best(&languages);
        let notice = |status, heading, text| self.notice(status, texts, heading, text, None);
        let is_typing = request.method == Method::POST && request.uri.query() == Some("suggest");
        let allowance = if is_typing { Allowance::Searches } else { Allowance::Pages };
        if let Some(wait) = self.retry_after(allowance, peer, &request.headers) {
            let status = StatusCode::TOO_MANY_REQUESTS;
            let mut reply = notice(status, &texts.too_many_title, &texts.too_many_text);
            reply.headers_mut().insert(RETRY_AFTER, (wait.as_secs() + 1).into());
            return reply;
        }
        if ![Method::GET, Method::HEAD, Method::POST].contains(&request.method) {
            let (status, cause) = (StatusCode::METHOD_NOT_ALLOWED, "this page takes GET and POST");
            let (heading, text) = (&texts.bad_link_title, &texts.bad_link_text);
            let mut reply = self.notice(status, texts, heading, text, Some(cause));
            reply.headers_mut().insert(ALLOW, header("GET, HEAD, POST"));
            return reply;
        }
        let outcome = async {
            let fields = self.fields(&request, body).await?;
            let chooser = &Chooser::new(&self.discovery, fields.filled("entityID")?);
            if is_typing {
                let (typed, logos) = (fields.required("email")?, self.settings.idp_logos);
                return typing::suggest(chooser, typed, texts, &languages, logos).await;
            }
            let visit = Visit::of(&request, &fields, &self.settings, &self.resolver).await?;
            let Self { settings, theme, .. } = self;
            let languages = &languages;
            Conversation { settings, theme, texts, languages, chooser, visit }.reply().await
        };
        outcome.await.unwrap_or_else(|error| self.refusal(texts, &error))
    }

    /// Counts a request, or says how long its client must wait to make one.
    pub fn retry_after(
        &self,
        allowance: Allowance,
        peer: Option<IpAddr>,
        headers: &HeaderMap,
    ) -> Option<Duration> {
        let client = browser::address(peer?, headers, &self.settings.trusted_proxies);
        let throttle = match allowance {
            Allowance::Pages => &self.pages,
            Allowance::Searches => &self.searches,
        };
        throttle.retry_after(client, self.resolver.now())
    }

    async fn fields(&self, request: &Parts, body: Incoming) -> Result<Parameters> {
        if request.method != Method::POST {
            return Ok(Parameters::of(request.uri.query().unwrap_or_default()));
        }
        let form = read_body(body, FORM_SIZE, self.resolver.limits()).await?;
        Ok(Parameters::of(&String::from_utf8_lossy(&form.bytes)))
    }

    /// For a request that cannot be answered at all.
    fn refusal(&self, texts: &Texts, error: &Error) -> Reply {
        if error.code.is_outage() {
            let (heading, text) = (&texts.unavailable_title, &texts.unavailable_text);
            return self.notice(StatusCode::SERVICE_UNAVAILABLE, texts, heading, text, None);
        }
        let (heading, text) = (&texts.bad_link_title, &texts.bad_link_text);
        self.notice(StatusCode::BAD_REQUEST, texts, heading, text, Some(&error.detail))
    }

    fn notice(
        &self,
        status: StatusCode,
        texts: &Texts,
        heading: &str,
        text: &str,
        cause: Option<&str>,
    ) -> Reply {
        let content = Content::Notice { heading, text, cause };
        Page { theme: &self.theme, texts, content }.reply(status)
    }
}
