//! `GET /openapi.json`. The schemas come from the types that the routes write.
//!
//! It is made anew for each request, so that it takes no memory in between.

mod builder;

use utoipa::openapi::schema::{Array, Object, Type};
use utoipa::openapi::{HttpMethod, Info, OpenApi, Response};

use self::builder::{Document, JSON, Kind, Parameter, Tags, text};
use super::reload;
use crate::metadata::MEDIA_TYPE;
use crate::saml::assertion::Assertion;
use crate::wire::{DiscoFeedEntry, DiscoJson, Discovered, Inventory, Locations, Posted};
use crate::wire::{Reloaded, Rendered, Represented, Resolved, Status};

const ABOUT: &str = "Finds, verifies, caches and serves SAML metadata. No route authenticates its \
                     caller, and each GET also takes HEAD. The tags say where a route is served: \
                     on the Unix socket, on listen.tcp, or on discovery.listen.";

const OPERATORS: Tags = &["socket"];
const API: Tags = &["socket", "tcp"];
const CHOOSERS: Tags = &["socket", "tcp", "discovery"];
const BROWSERS: Tags = &["discovery"];

const ROLES: &str = "idp, sp, authnauth, attrauth or pdp.";
const ID: Parameter = Parameter("id", Kind::Required, "The entityID.");
const ROLE: Parameter = Parameter("role", Kind::Text, ROLES);
const XML: Parameter = Parameter("xml", Kind::Flag, "Add the entity as /entities/{id} serves it.");
const TRACE: Parameter = Parameter("trace", Kind::Flag, "Bypass the caches. Socket only.");
const VOUCHED: Parameter = Parameter("vouched", Kind::Flag, "Take nothing self-published.");
const OFFSET: Parameter = Parameter("offset", Kind::Number, "How many results to pass over.");

pub fn document() -> OpenApi {
    let mut document = Document::default();
    metadata_query(&mut document);
    look_ups(&mut document);
    discovery(&mut document);
    operation(&mut document);
    let mut info = Info::new("samlmd", env!("CARGO_PKG_VERSION"));
    info.description = Some(ABOUT.into());
    let mut api = OpenApi::new(info, document.paths);
    api.components = Some(document.components);
    api
}

fn metadata_query(api: &mut Document) {
    let id = Parameter("id", Kind::InPath, "The entityID, or {sha1} and its hash in hex.");
    api.get("/entities/{id}", API, "entity", "One entity, by the Metadata Query protocol")
        .takes(&[id])
        .may_be_unchanged()
        .gives_text(MEDIA_TYPE);
    api.get("/roles/{role}/entities/{id}", API, "entity_in_role", "One entity, for one role")
        .takes(&[Parameter("role", Kind::InPath, ROLES), id])
        .may_be_unchanged()
        .gives_text(MEDIA_TYPE);
    let matches = Array::new(api.schema::<DiscoJson>());
    api.get("/entities", CHOOSERS, "entities", "Every entity as XML or, with q, IdPs as JSON")
        .takes(&[
            Parameter("q", Kind::Text, "Words to search for. discovery.listen requires it."),
            OFFSET,
            Parameter("limit", Kind::Number, "How many results to give."),
        ])
        .may_be_unchanged()
        .gives([(MEDIA_TYPE, text()), (JSON, matches.into())]);
}

fn look_ups(api: &mut Document) {
    api.get("/v1/resolve", API, "resolve", "An entity, and why it is trusted")
        .takes(&[
            Parameter("id", Kind::Text, "The entityID. Give this or artifact."),
            Parameter("artifact", Kind::Text, "A SAML artifact, whose issuer is wanted."),
        ])
        .takes(&[ROLE, VOUCHED, XML, TRACE])
        .gives_traced::<Resolved>();
    api.get("/v1/locate", API, "locate", "What DNS says of an entity. Nothing is fetched")
        .takes(&[ID, ROLE, TRACE])
        .gives_traced::<Locations>();
    api.get("/v1/source", API, "source", "An entity's document, as it was received")
        .takes(&[ID, ROLE])
        .gives_text(MEDIA_TYPE);
    api.get("/v1/constituents", API, "constituents", "The organisations that an entity represents")
        .takes(&[ID, ROLE])
        .gives_json::<Represented<'_>>();
    api.route(HttpMethod::Post, "/v1/assertion", API, "assertion", "The verdict on an assertion")
        .takes_body::<Posted>()
        .gives_json::<Assertion>();
}

fn discovery(api: &mut Document) {
    api.get("/v1/discover", API, "discover", "The IdPs of an email address")
        .takes(&[
            Parameter("email", Kind::Text, "An address or a domain. Give this or name_id."),
            Parameter("name_id", Kind::Text, "The XML of a NameID or a NameIdentifier."),
        ])
        .takes(&[OFFSET, XML, TRACE])
        .gives_traced::<Discovered>();
    api.get("/entities/{hash}.json", CHOOSERS, "listed_idp", "One IdP, as pyFF gives it")
        .takes(&[Parameter("hash", Kind::InPath, "{sha1} and the entityID's hash in hex.")])
        .gives_json::<DiscoJson>();
    let all = Array::new(api.schema::<DiscoFeedEntry>());
    api.get("/DiscoFeed", CHOOSERS, "disco_feed", "Every listed IdP, as Shibboleth gives them")
        .may_be_unchanged()
        .gives([(JSON, all.into())]);
    let page = [
        Parameter("entityID", Kind::Text, "The service that the user is logging in to."),
        Parameter("return", Kind::Text, "Where the user is sent back to."),
        Parameter("returnIDParam", Kind::Text, "The parameter that will name the IdP."),
        Parameter("policy", Kind::Text, "Only the protocol's default is understood."),
        Parameter("isPassive", Kind::Flag, "Send the user back without showing anything."),
    ];
    api.get("/ds", BROWSERS, "page", "The discovery page").takes(&page).gives_page();
    api.route(HttpMethod::Post, "/ds", BROWSERS, "choose", "The page's own form").gives_page();
}

fn operation(api: &mut Document) {
    api.get("/healthz", API, "health", "Whether the daemon runs").gives_text("text/plain");
    api.get("/readyz", API, "readiness", "Whether every feed has a usable copy")
        .gives_text("text/plain");
    api.get("/metrics", API, "metrics", "Metrics for Prometheus")
        .gives_text("application/openmetrics-text");
    api.get("/openapi.json", API, "openapi", "This document")
        .gives([(JSON, Object::with_type(Type::Object).into())]);
    api.get("/v1/status", OPERATORS, "status", "The state of the sources and caches")
        .gives_json::<Status>();
    api.get("/v1/entities", OPERATORS, "inventory", "Every known entity. Nothing is fetched")
        .takes(&[Parameter("brief", Kind::Flag, "Leave out names and certificates, for speed.")])
        .gives_json::<Inventory>();
    api.get("/v1/rendition", OPERATORS, "rendition", "An entity's XML, with its inventory entry")
        .takes(&[ID, ROLE, VOUCHED])
        .gives_json::<Rendered>();
    api.route(HttpMethod::Post, reload::PATH, OPERATORS, "reload", "Read the settings again")
        .gives_json::<Reloaded>();
    api.route(HttpMethod::Delete, "/v1/cache", OPERATORS, "flush", "Forget one entity, or all")
        .takes(&[Parameter("id", Kind::Text, "The entityID.")])
        .answers("204", Response::new("Forgotten"))
        .finish();
}
