//! The Identity Provider Discovery Service Protocol: the one page that is meant for browsers.
//!
//! This file holds the conversation. `browser` reads a request's headers, `page` writes the reply,
//! and `throttle` limits each client's rate.

mod browser;
mod page;
mod throttle;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use http::header::{ALLOW, LOCATION, RETRY_AFTER, SET_COOKIE};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use hyper::body::Incoming;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use self::page::{Choice, Page};
use self::throttle::Throttle;
use super::reply::{Reply, header};
use super::request::{Parameters, read_body};
use crate::blocking::blocking;
use crate::error::{Code, Result, SettingsError};
use crate::identifier::Email;
use crate::metadata::model::Model;
use crate::resolver::Resolver;
use crate::services::discovery::Discovery;
use crate::sources::Answer;
use crate::trace::Trace;
use crate::trust::return_address::{ReturnAddress, is_plain_web_address};
use crate::units::Span;

const SINGLE: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol:single";
/// The protocol's fields, which the form carries from one request to the next.
const CARRIED: [&str; 4] = ["entityID", "return", "returnIDParam", "policy"];
const FORM_SIZE: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Option<SocketAddr>,
    pub return_urls: Vec<String>,
    pub remember: Span,
    pub requests_per_minute: u32,
    #[serde(deserialize_with = "crate::units::networks")]
    pub trusted_proxies: Vec<IpNet>,
}

pub struct DiscoveryService {
    settings: Settings,
    resolver: Arc<Resolver>,
    discovery: Arc<Discovery>,
    throttle: Throttle,
}

/// A request whose return address has been accepted.
struct Visit<'a> {
    fields: &'a Parameters,
    headers: &'a HeaderMap,
    back: ReturnAddress,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: None,
            return_urls: Vec::new(),
            remember: Span::secs(90 * 86_400),
            requests_per_minute: 60,
            trusted_proxies: Vec::new(),
        }
    }
}

impl DiscoveryService {
    pub fn new(settings: &Settings, discovery: &Arc<Discovery>) -> Result<Self, SettingsError> {
        if let Some(url) = settings.return_urls.iter().find(|url| !is_plain_web_address(url)) {
            let problem = format!("{url:?} is not an http(s) URL in ASCII, without a fragment");
            return Err(SettingsError::new("discovery.return_urls", problem));
        }
        let throttle = Throttle::new(settings.requests_per_minute).ok_or_else(|| {
            SettingsError::new("discovery.requests_per_minute", "must be above zero")
        })?;
        Ok(Self {
            settings: settings.clone(),
            resolver: discovery.resolver.clone(),
            discovery: discovery.clone(),
            throttle,
        })
    }

    pub async fn handle(&self, peer: Option<IpAddr>, request: Parts, body: Incoming) -> Reply {
        if request.uri.path() != "/ds" {
            return Page::notice("Page not found", "There is nothing at this address.")
                .reply(StatusCode::NOT_FOUND);
        }
        let client = peer
            .map(|peer| browser::address(peer, &request.headers, &self.settings.trusted_proxies));
        if let Some(wait) =
            client.and_then(|client| self.throttle.wait_for(client, self.resolver.now()))
        {
            let mut reply =
                Page::notice("Too many attempts", "Wait a moment, then reload this page.")
                    .reply(StatusCode::TOO_MANY_REQUESTS);
            reply.headers_mut().insert(RETRY_AFTER, (wait.as_secs() + 1).into());
            return reply;
        }
        if ![Method::GET, Method::HEAD, Method::POST].contains(&request.method) {
            let mut reply = Page::notice("Method not allowed", "This page takes GET and POST.")
                .reply(StatusCode::METHOD_NOT_ALLOWED);
            reply.headers_mut().insert(ALLOW, header("GET, HEAD, POST"));
            return reply;
        }
        self.converse(&request, body).await.unwrap_or_else(|error| Page::refusal(&error))
    }

    async fn converse(&self, request: &Parts, body: Incoming) -> Result<Reply> {
        let posted = request.method == Method::POST;
        let fields = if posted {
            let form = read_body(body, FORM_SIZE, self.resolver.limits()).await?;
            Parameters::of(&String::from_utf8_lossy(&form.bytes))
        } else {
            Parameters::of(request.uri.query().unwrap_or_default())
        };
        let visit = Visit {
            back: self.return_address(&fields).await?,
            fields: &fields,
            headers: &request.headers,
        };
        let understood = fields.filled("policy")?.is_none_or(|policy| policy == SINGLE);
        if fields.flag("isPassive")? {
            let typed = fields.filled("email")?.filter(|_| posted);
            let idps = self.candidates(typed, &visit).await.unwrap_or_default();
            let only = idps.first().filter(|_| understood && idps.len() == 1);
            return Ok(redirect(&visit, only.map(Arc::as_ref)));
        }
        if !understood {
            return Err(Code::InvalidRequest.because(format!("the only policy is {SINGLE}")));
        }
        if posted { self.answer(&visit).await } else { self.ask(&visit).await }
    }

    async fn return_address(&self, fields: &Parameters) -> Result<ReturnAddress> {
        let provider = fields.filled("entityID")?;
        let provider =
            provider.ok_or_else(|| Code::InvalidRequest.because("entityID is missing"))?;
        let (asked, parameter) =
            (fields.filled("return")?, fields.filled("returnIDParam")?.unwrap_or("entityID"));
        let configured = self.settings.return_urls.iter().map(String::as_str);
        if let Some(Ok(address)) =
            asked.map(|asked| ReturnAddress::among(configured.clone(), asked, parameter))
        {
            return Ok(address);
        }
        let model = match self.resolver.resolve_vouched(provider).await {
            Ok(answer) => Some(blocking(move || Model::of(answer.entity())).await??),
            Err(error) if error.code.is_outage() => return Err(error),
            Err(_) => None,
        };
        let responses = || model.iter().flat_map(Model::discovery_responses);
        let default = responses().min_by_key(|it| !it.is_default).map(|it| it.location.as_str());
        let asked = asked.or(default).ok_or_else(|| {
            Code::InvalidRequest
                .because("return is missing, and the service has no DiscoveryResponse")
        })?;
        ReturnAddress::among(
            configured.chain(responses().map(|it| it.location.as_str())),
            asked,
            parameter,
        )
    }

    async fn ask(&self, visit: &Visit<'_>) -> Result<Reply> {
        let remembered = self.remembered(visit).await;
        let remembered = choices(remembered.into_iter().collect(), visit).await?.pop();
        Ok(Page { remembered, ..visit.form("")? }.reply(StatusCode::OK))
    }

    async fn answer(&self, visit: &Visit<'_>) -> Result<Reply> {
        let (typed, chosen) = (visit.fields.optional("email")?, visit.fields.filled("idp")?);
        let form = visit.form(typed.unwrap_or_default())?;
        if visit.fields.flag("forget")? {
            let mut reply = form.reply(StatusCode::OK);
            reply.headers_mut().insert(SET_COOKIE, browser::forgetting());
            return Ok(reply);
        }
        // Only its own button takes the last choice.
        let typed = typed.or(chosen.is_none().then_some(""));
        let mut idps = match self.candidates(typed, visit).await {
            Ok(idps) => idps,
            Err(error) => return Ok(form.explaining(&error)),
        };
        // A choice counts only if it is one that would have been offered.
        idps.retain(|idp| chosen.is_none_or(|chosen| idp.entity().id == chosen));
        match &idps[..] {
            [] => Ok(form.explaining(&Code::InvalidRequest.because("that choice was not offered"))),
            [idp] => {
                let mut reply = redirect(visit, Some(idp.as_ref()));
                let cookie =
                    browser::remembering(&idp.entity().id, self.settings.remember.0, visit.headers);
                reply.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
                Ok(reply)
            }
            _ => Ok(Page { choices: choices(idps, visit).await?, ..form }.reply(StatusCode::OK)),
        }
    }

    /// The IdPs of an address, or else the last choice, that the service will be able to get.
    async fn candidates(&self, typed: Option<&str>, visit: &Visit<'_>) -> Result<Vec<Arc<Answer>>> {
        let Some(typed) = typed else {
            return Ok(self.remembered(visit).await.into_iter().collect());
        };
        let email = Email::parse(&page::tidied(typed))?;
        let mut idps = Vec::new();
        for candidate in self.discovery.discover(&email, &Trace::default()).await? {
            if candidate.confirmed {
                idps.extend(self.discovery.servable_idp(&candidate.answer.entity().id).await);
            }
        }
        if idps.is_empty() {
            return Err(Code::Untrusted.because("the IdP publishes no metadata of its own"));
        }
        Ok(idps)
    }

    async fn remembered(&self, visit: &Visit<'_>) -> Option<Arc<Answer>> {
        let id =
            browser::remembered(visit.headers).filter(|_| !self.settings.remember.0.is_zero())?;
        self.discovery.servable_idp(&id).await
    }
}

impl Visit<'_> {
    fn form<'a>(&'a self, typed: &'a str) -> Result<Page<'a>> {
        let fields = CARRIED.map(|name| Ok(self.fields.filled(name)?.map(|value| (name, value))));
        let carried = fields.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?;
        Ok(Page { carried, typed, service: self.back.host(), ..Page::default() })
    }
}

async fn choices(idps: Vec<Arc<Answer>>, visit: &Visit<'_>) -> Result<Vec<Choice>> {
    if idps.is_empty() {
        return Ok(Vec::new());
    }
    let languages = browser::languages(visit.headers);
    blocking(move || Choice::all_of(idps.iter().map(|idp| idp.entity()), &languages)).await?
}

fn redirect(visit: &Visit<'_>, idp: Option<&Answer>) -> Reply {
    let mut reply = page::guarded(StatusCode::FOUND, String::new());
    reply
        .headers_mut()
        .insert(LOCATION, header(visit.back.with(idp.map(|idp| idp.entity().id.as_str()))));
    reply
}
