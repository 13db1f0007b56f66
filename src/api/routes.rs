//! Which handler answers a request.

use std::net::IpAddr;

use http::request::Parts;
use http::{Method, Request};
use hyper::body::Incoming;

use super::listen::ListenerKind;
use super::reply::{self, Reply};
use super::request::Parameters;
use super::state::Api;
use super::{admin, choosers, mdq, operators, saml, v1};
use crate::error::Code;

pub enum Route<'a> {
    Entity { role: Option<&'a str>, id: &'a str },
    Other(Other),
}

#[derive(Clone, Copy)]
pub enum Other {
    Entities,
    Resolve,
    Locate,
    Source,
    Discover,
    Constituents,
    Assertion,
    Health,
    Ready,
    Metrics,
    Operators(operators::Route),
}

pub async fn handle(
    api: &Api,
    kind: ListenerKind,
    peer: Option<IpAddr>,
    request: Request<Incoming>,
) -> Reply {
    let (request, body) = request.into_parts();
    match (choosers::Route::of(&request), kind) {
        (Some(route), ListenerKind::Browser) => {
            return Box::pin(choosers::handle_public(api, route, peer, &request)).await;
        }
        (Some(route), _) => return Box::pin(choosers::handle(api, route, &request)).await,
        (None, ListenerKind::Browser) => {
            return Box::pin(api.page.handle(peer, request, body)).await;
        }
        (None, _) => {}
    }
    let Some(route) = Route::of(request.uri.path(), kind) else {
        return reply::problem(&Code::NotFound.because("there is no such route"));
    };
    let method = if request.method == Method::HEAD { &Method::GET } else { &request.method };
    if *method != route.method() {
        return reply::wrong_method(&route.method());
    }
    match route {
        Route::Entity { role, id } => mdq::entity(api, &request.headers, role, id).await,
        // Boxed, so that the route above does not carry the state of all the others.
        Route::Other(route) => Box::pin(handle_other(api, route, kind, request, body)).await,
    }
}

async fn handle_other(
    api: &Api,
    route: Other,
    kind: ListenerKind,
    request: Parts,
    body: Incoming,
) -> Reply {
    let resolver = &api.resolver;
    let parameters = Parameters::of(request.uri.query().unwrap_or_default());
    let trace = match parameters.trace(kind) {
        Ok(trace) => trace,
        Err(error) => return reply::problem(&error),
    };
    let outcome = match route {
        Other::Entities => Ok(mdq::entities(api, &request.headers).await),
        Other::Resolve => v1::resolve(api, &parameters, &trace).await,
        Other::Locate => v1::locate(resolver, &parameters, &trace).await,
        Other::Source => v1::source(resolver, &parameters).await,
        Other::Discover => v1::discover(api, &parameters, &trace).await,
        Other::Constituents => saml::constituents(api, &parameters).await,
        Other::Assertion => saml::assertion(api, body).await,
        Other::Health => Ok(reply::text("ok\n")),
        Other::Ready => Ok(admin::ready(resolver)),
        Other::Metrics => admin::metrics(resolver).await,
        Other::Operators(route) => operators::handle(api, route, &parameters).await,
    };
    outcome.unwrap_or_else(|error| reply::traced_problem(&error, &trace))
}

impl<'a> Route<'a> {
    pub fn of_entity(path: &'a str) -> Option<Self> {
        if let Some(id) = path.strip_prefix("/entities/") {
            let is_entity = !id.is_empty() && choosers::hash_in(id).is_none();
            return is_entity.then_some(Self::Entity { role: None, id });
        }
        let (role, rest) = path.strip_prefix("/roles/")?.split_once('/')?;
        Some(Self::Entity { role: Some(role), id: rest.strip_prefix("entities/")? })
    }

    fn of(path: &'a str, kind: ListenerKind) -> Option<Self> {
        if let entity @ Some(_) = Self::of_entity(path) {
            return entity;
        }
        Some(Self::Other(match (path, kind) {
            ("/entities" | "/entities/", _) => Other::Entities,
            ("/v1/resolve", _) => Other::Resolve,
            ("/v1/locate", _) => Other::Locate,
            ("/v1/source", _) => Other::Source,
            ("/v1/discover", _) => Other::Discover,
            ("/v1/constituents", _) => Other::Constituents,
            ("/v1/assertion", _) => Other::Assertion,
            ("/healthz", _) => Other::Health,
            ("/readyz", _) => Other::Ready,
            ("/metrics", _) => Other::Metrics,
            _ => Other::Operators(operators::Route::of(path, kind)?),
        }))
    }

    fn method(&self) -> Method {
        match self {
            Self::Other(Other::Operators(route)) => route.method(),
            Self::Other(Other::Assertion) => Method::POST,
            _ => Method::GET,
        }
    }
}
