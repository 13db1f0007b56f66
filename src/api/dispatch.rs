//! Hands each request to the handler of its route.

use std::net::IpAddr;

use futures_util::FutureExt;
use http::request::Parts;
use http::{Method, Request};
use hyper::body::Incoming;

use super::choosers::{self, Wanted};
use super::listen::ListenerKind;
use super::reload::Reloads;
use super::reply::{self, Reply};
use super::request::Parameters;
use super::routes::{self, Captured, Route};
use super::state::Api;
use super::{admin, mdq, openapi, saml, v1};
use crate::blocking::blocking;
use crate::error::Code;

pub async fn handle(
    api: &Api,
    reloads: &Reloads,
    kind: ListenerKind,
    peer: Option<IpAddr>,
    request: Request<Incoming>,
) -> Reply {
    let (request, body) = request.into_parts();
    let found = routes::find(request.uri.path()).filter(|(row, _)| row.listeners.contains(&kind));
    let wanted = found.and_then(|(row, captured)| Wanted::by(row.route, captured, &request));
    // The futures are boxed, so that a request for one entity does not carry the state of all.
    if kind == ListenerKind::Browser {
        return match (wanted, found.map(|(row, _)| row.route)) {
            (Some(wanted), _) => choosers::handle_public(api, wanted, peer, &request).boxed().await,
            (None, Some(Route::Page)) => api.page.handle(peer, request, body).boxed().await,
            (None, _) => api.page.not_found(&request),
        };
    }
    if kind == ListenerKind::Console {
        return api.console.handle(found.map(|(row, _)| row.route), &request).boxed().await;
    }
    let Some((row, Captured { role, id })) = found else {
        return reply::problem(&Code::NotFound.because("there is no such route"));
    };
    let method = if request.method == Method::HEAD { &Method::GET } else { &request.method };
    match (wanted, row.route) {
        _ if !row.methods.contains(method) => reply::wrong_method(&row.methods[0]),
        (Some(wanted), _) => choosers::handle(api, wanted, &request).boxed().await,
        (None, Route::Entity | Route::EntityInRole) => {
            mdq::entity(api, &request.headers, role, id).await
        }
        (None, Route::EntityOrTombstone) => {
            mdq::entity_or_tombstone(api, &request.headers, id).boxed().await
        }
        (None, route) => handle_other(api, reloads, route, kind, request, body).boxed().await,
    }
}

async fn handle_other(
    api @ Api { resolver, .. }: &Api,
    reloads: &Reloads,
    route: Route,
    kind: ListenerKind,
    request: Parts,
    body: Incoming,
) -> Reply {
    let parameters = Parameters::of(request.uri.query().unwrap_or_default());
    let trace = match parameters.trace(kind) {
        Ok(trace) => trace,
        Err(error) => return reply::problem(&error),
    };
    let outcome = match route {
        Route::Entities => Ok(mdq::entities(api, &request.headers).await),
        Route::Resolve => v1::resolve(api, &parameters, &trace).await,
        Route::Locate => v1::locate(resolver, &parameters, &trace).await,
        Route::Source => v1::source(resolver, &parameters).await,
        Route::Discover => v1::discover(api, &parameters, &trace).await,
        Route::Owners => v1::owners(resolver, &parameters).await,
        Route::Constituents => saml::constituents(api, &parameters).await,
        Route::Assertion => saml::assertion(api, body).await,
        Route::Health => Ok(reply::text("ok\n")),
        Route::Ready => Ok(admin::ready(resolver)),
        Route::Metrics => admin::metrics(resolver).await,
        Route::OpenApi => blocking(|| reply::json(&openapi::document())).await,
        Route::Status => admin::status(resolver).await,
        Route::Inventory => admin::inventory(api, &parameters).await,
        Route::Rendition => admin::rendition(api, &parameters).await,
        Route::Tombstone => admin::tombstone(api, &parameters).await,
        Route::Reload => Ok(reloads.handle().await),
        Route::Flush => admin::flush(resolver, &parameters).await,
        Route::History => admin::history(resolver, &parameters).await,
        Route::Report => admin::report(resolver, &parameters).await,
        Route::Partners => admin::partners(resolver).await,
        Route::Entity
        | Route::Console(_)
        | Route::EntityInRole
        | Route::EntityOrTombstone
        | Route::ListedIdp
        | Route::DiscoFeed
        | Route::Page => Err(Code::NotFound.because("there is no such route")),
    };
    outcome.unwrap_or_else(|error| reply::traced_problem(&error, &trace))
}
