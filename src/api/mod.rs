//! The HTTP door: requests in, replies out, and no decisions.
//!
//! This file routes. `mdq` speaks the Metadata Query protocol, `v1` and `saml` the JSON API,
//! `admin` is for operators, and `ds` for browsers. They read with `request` and `negotiate`, and
//! write with `reply`. `server` carries them over the listeners that `listen` opens, the commonest
//! of them by `express`.

mod admin;
pub mod ds;
mod express;
mod listen;
mod mdq;
mod negotiate;
mod reply;
mod request;
mod saml;
mod server;
mod v1;

use std::net::IpAddr;
use std::sync::Arc;

use http::request::Parts;
use http::{Method, Request};
use hyper::body::Incoming;

pub use listen::{Inherited, Listener, Settings};
pub use reply::{Problem, Reply};
pub use server::Server;

use self::request::Parameters;
use crate::error::Code;
use crate::resolver::Resolver;

/// Everything that the routes use, under one set of settings.
pub struct Api {
    pub resolver: Arc<Resolver>,
    pub discovery: ds::DiscoveryService,
}

/// Which listener a request came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListenerKind {
    /// The Unix socket. Whoever can open it may administer the daemon.
    Socket,
    Tcp,
    /// `discovery.listen`, which has the discovery page and nothing else.
    Browser,
}

enum Route<'a> {
    Entity { role: Option<&'a str>, id: &'a str },
    Other(Other),
}

#[derive(Clone, Copy)]
enum Other {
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
    Status,
    Cache,
}

impl Api {
    pub async fn handle(
        &self,
        kind: ListenerKind,
        peer: Option<IpAddr>,
        request: Request<Incoming>,
    ) -> Reply {
        let (request, body) = request.into_parts();
        if kind == ListenerKind::Browser {
            return Box::pin(self.discovery.handle(peer, request, body)).await;
        }
        let Some(route) = Route::of(request.uri.path(), kind) else {
            return reply::problem(&Code::NotFound.because("there is no such route"));
        };
        let method = if request.method == Method::HEAD { &Method::GET } else { &request.method };
        if *method != route.method() {
            return reply::wrong_method(&route.method());
        }
        match route {
            Route::Entity { role, id } => {
                mdq::entity(&self.resolver, &request.headers, role, id).await
            }
            // Boxed, so that the route above does not carry the state of all the others.
            Route::Other(route) => Box::pin(self.handle_other(route, kind, request, body)).await,
        }
    }

    async fn handle_other(
        &self,
        route: Other,
        kind: ListenerKind,
        request: Parts,
        body: Incoming,
    ) -> Reply {
        let resolver = &self.resolver;
        let parameters = Parameters::of(request.uri.query().unwrap_or_default());
        let trace = match parameters.trace(kind) {
            Ok(trace) => trace,
            Err(error) => return reply::problem(&error),
        };
        let outcome = match route {
            Other::Entities => Ok(mdq::entities(resolver, &request.headers).await),
            Other::Resolve => v1::resolve(resolver, &parameters, &trace).await,
            Other::Locate => v1::locate(resolver, &parameters, &trace).await,
            Other::Source => v1::source(resolver, &parameters).await,
            Other::Discover => v1::discover(resolver, &parameters, &trace).await,
            Other::Constituents => saml::constituents(resolver, &parameters).await,
            Other::Assertion => saml::assertion(resolver, body).await,
            Other::Health => Ok(reply::text("ok\n")),
            Other::Ready => Ok(admin::ready(resolver)),
            Other::Metrics => admin::metrics(resolver).await,
            Other::Status => admin::status(resolver).await,
            Other::Cache => admin::flush(resolver, &parameters).await,
        };
        outcome.unwrap_or_else(|error| reply::traced_problem(&error, &trace))
    }
}

impl<'a> Route<'a> {
    fn of_entity(path: &'a str) -> Option<Self> {
        if let Some(id) = path.strip_prefix("/entities/") {
            return Some(Self::Entity { role: None, id });
        }
        let (role, rest) = path.strip_prefix("/roles/")?.split_once('/')?;
        Some(Self::Entity { role: Some(role), id: rest.strip_prefix("entities/")? })
    }

    fn of(path: &'a str, kind: ListenerKind) -> Option<Self> {
        if let entity @ Some(_) = Self::of_entity(path) {
            return entity;
        }
        Some(Self::Other(match (path, kind) {
            ("/entities", _) => Other::Entities,
            ("/v1/resolve", _) => Other::Resolve,
            ("/v1/locate", _) => Other::Locate,
            ("/v1/source", _) => Other::Source,
            ("/v1/discover", _) => Other::Discover,
            ("/v1/constituents", _) => Other::Constituents,
            ("/v1/assertion", _) => Other::Assertion,
            ("/healthz", _) => Other::Health,
            ("/readyz", _) => Other::Ready,
            ("/metrics", _) => Other::Metrics,
            ("/v1/status", ListenerKind::Socket) => Other::Status,
            ("/v1/cache", ListenerKind::Socket) => Other::Cache,
            _ => return None,
        }))
    }

    fn method(&self) -> Method {
        match self {
            Self::Other(Other::Cache) => Method::DELETE,
            Self::Other(Other::Assertion) => Method::POST,
            _ => Method::GET,
        }
    }
}
