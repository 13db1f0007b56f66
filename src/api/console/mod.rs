//! Read-only web pages of what `status`, `partner show` and `history` print.
//!
//! This file admits a request and gathers a page's facts. `view` has what the template is given, and
//! `timeline` lays an entity's certificates out.

mod timeline;
mod view;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{ALLOW, CONTENT_SECURITY_POLICY, HOST, REFERRER_POLICY};
use http::request::Parts;
use http::uri::Authority;
use http::{Method, StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Host;

use self::view::{Content, Listed, Overview, Page, Paging, STYLE};
use super::reply::{self, Reply, header};
use super::request::Parameters;
use super::routes::{ConsolePage, Route};
use crate::blocking::blocking;
use crate::clock::whole_seconds;
use crate::crypto::sha256;
use crate::error::{Code, Result, SettingsError};
use crate::identifier::sha1;
use crate::ops;
use crate::resolver::Resolver;
use crate::search::Query;
use crate::services::discovery::Discovery;
use crate::services::search::Search;
use crate::wire::status_of;

/// Rows in one page of a list.
const PAGE: usize = 50;
const OVERVIEW_ROWS: usize = 10;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Option<SocketAddr>,
    pub hosts: Vec<String>,
}

pub struct Console {
    address: Option<IpAddr>,
    hosts: Vec<Host>,
    resolver: Arc<Resolver>,
    search: Arc<Search>,
}

impl Console {
    pub fn new(settings: &Settings, discovery: &Discovery) -> Result<Self, SettingsError> {
        let host = |text: &String| {
            let problem =
                || format!("{text:?} is no host; write it as samlmd.example.org, with no scheme");
            host_in(text).ok_or_else(|| SettingsError::new("console.hosts", problem()))
        };
        Ok(Self {
            address: settings.listen.map(|it| it.ip()),
            hosts: settings.hosts.iter().map(host).collect::<Result<_, _>>()?,
            resolver: discovery.resolver.clone(),
            search: discovery.search.clone(),
        })
    }

    pub(super) async fn handle(&self, route: Option<Route>, request: &Parts) -> Reply {
        let named =
            request.headers.get_all(HOST).iter().map(|it| it.to_str().ok()).collect::<Vec<_>>();
        let is_own = |text: &str| host_in(text).is_some_and(|it| self.answers_to(&it));
        if !matches!(named[..], [Some(host)] if is_own(host))
            || request.uri.host().is_some_and(|it| !is_own(it))
        {
            let text = "This name is not the console's own address, and is not in console.hosts.";
            return self.reply(StatusCode::MISDIRECTED_REQUEST, "", Content::Notice(text.into()));
        }
        if ![Method::GET, Method::HEAD].contains(&request.method) {
            let notice = Content::Notice("The console changes nothing.".into());
            let mut reply = self.reply(StatusCode::METHOD_NOT_ALLOWED, "", notice);
            reply.headers_mut().insert(ALLOW, header("GET, HEAD"));
            return reply;
        }
        let parameters = Parameters::of(request.uri.query().unwrap_or_default());
        let typed = parameters.optional("q").ok().flatten().unwrap_or_default().trim();
        let content = match route {
            Some(Route::Console(page)) => self.gather(page, &parameters, typed).await,
            _ => Err(Code::NotFound.because("there is no such page")),
        };
        match content {
            Ok(content) => self.reply(StatusCode::OK, typed, content),
            Err(error) => self.reply(status_of(error.code), typed, Content::Notice(error.detail)),
        }
    }

    /// Guards against DNS rebinding: any site can point a name of its own at this address, and
    /// then read what that name serves. It cannot do so with an IP address, or with `localhost`.
    fn answers_to(&self, host: &Host) -> bool {
        let is_own =
            |named: IpAddr| self.address.is_some_and(|own| own == named || own.is_unspecified());
        self.hosts.contains(host)
            || match host {
                Host::Ipv4(address) => is_own((*address).into()),
                Host::Ipv6(address) => is_own((*address).into()),
                Host::Domain(name) => {
                    name == "localhost"
                        && self.address.is_some_and(|it| it.is_loopback() || it.is_unspecified())
                }
            }
    }

    async fn gather(
        &self,
        page: ConsolePage,
        parameters: &Parameters,
        typed: &str,
    ) -> Result<Content> {
        let (resolver, offset) = (self.resolver.clone(), parameters.number("offset")?.unwrap_or(0));
        let changes = move |resolver: &Resolver, count| {
            resolver.context().journal.history(None, Timestamp::MIN, offset, count)
        };
        match page {
            ConsolePage::Overview => {
                let status = ops::status(&resolver).await?;
                blocking(move || {
                    let partners = partners(&resolver, "", 0, OVERVIEW_ROWS).0;
                    Content::Overview(
                        Overview::new(status, partners, changes(&resolver, OVERVIEW_ROWS)).into(),
                    )
                })
                .await
            }
            ConsolePage::Partners => {
                let (rows, total) = blocking(move || partners(&resolver, "", offset, PAGE)).await?;
                Ok(Content::List {
                    rows,
                    paging: Paging::of(offset, PAGE, offset.saturating_add(PAGE) < total),
                    total,
                })
            }
            ConsolePage::Changes => {
                let history = blocking(move || changes(&resolver, PAGE)).await??;
                Ok(Content::Changes {
                    paging: Paging::of(offset, PAGE, history.more),
                    changes: history.changes,
                })
            }
            ConsolePage::Entity => self.entity(parameters.required("id")?).await,
            ConsolePage::Find => self.find(typed, offset).await,
        }
    }

    async fn entity(&self, text: &str) -> Result<Content> {
        let (resolver, text) = (self.resolver.clone(), text.to_owned());
        blocking(move || Ok(Content::entity(ops::report(&resolver, &text)?))).await?
    }

    /// The entity itself for a known entityID. Else partners, and then the IdPs of the search.
    async fn find(&self, typed: &str, offset: usize) -> Result<Content> {
        let (resolver, text) = (self.resolver.clone(), typed.to_owned());
        let (is_known, (mut rows, own)) = blocking(move || {
            let is_known = resolver.known(sha1(&text)).is_some_and(|it| it.is_ok())
                || resolver.context().journal.knows(sha1(&text));
            (is_known, partners(&resolver, &text.to_lowercase(), offset, PAGE))
        })
        .await?;
        if is_known {
            return self.entity(typed).await;
        }
        let mut total = own;
        if let Ok(query) = Query::parse(typed) {
            let found = self
                .search
                .find(query, None, offset.saturating_sub(own), PAGE - rows.len())
                .await?;
            let partners = &self.resolver.sources().partners;
            let is_repeat = |id: &str| own > 0 && partners.report_of(&sha1(id)).is_some();
            let others = found.cards.iter().filter(|card| !is_repeat(&card.id));
            rows.extend(others.map(Listed::of_card));
            total += found.total;
        }
        let paging = Paging::of(offset, PAGE, offset.saturating_add(PAGE) < total);
        Ok(Content::Found { rows, paging })
    }

    fn reply(&self, status: StatusCode, typed: &str, content: Content) -> Reply {
        let page = Page { typed, content, now: whole_seconds(self.resolver.now().wall) };
        let mut reply = reply::whole("text/html; charset=utf-8", page.render().unwrap_or_default());
        *reply.status_mut() = status;
        let style = BASE64_STANDARD.encode(sha256(STYLE.as_bytes()));
        let policy = format!(
            "default-src 'none'; style-src 'sha256-{style}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
        );
        reply.headers_mut().insert(CONTENT_SECURITY_POLICY, header(policy));
        reply.headers_mut().insert(REFERRER_POLICY, header("no-referrer"));
        reply
    }
}

/// One page of the partners that match `words`, and how many match in all.
fn partners(resolver: &Resolver, words: &str, offset: usize, count: usize) -> (Vec<Listed>, usize) {
    let all = &resolver.sources().partners;
    let found = all.matching(words);
    let rows = found.iter().skip(offset).take(count).filter_map(|sha1| all.report_of(sha1));
    (rows.map(Listed::of_partner).collect(), found.len())
}

/// The port is passed over, since a tunnel or a proxy has its own.
fn host_in(authority: &str) -> Option<Host> {
    let authority: Authority = authority.parse().ok().filter(|_| !authority.contains('@'))?;
    Host::parse(authority.host()).ok()
}
