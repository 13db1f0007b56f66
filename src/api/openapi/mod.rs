//! `GET /openapi.json`. The schemas come from the types that the routes write.
//!
//! It is made anew for each request, so that it takes no memory in between.

mod builder;

use http::Method;
use utoipa::openapi::schema::{Object, Type};
use utoipa::openapi::{Info, OpenApi, Response};

use self::builder::{Description, JSON, Kind, Parameter, Spec, text};
use super::routes::{Route, TABLE};
use crate::metadata::MEDIA_TYPE;
use crate::saml::assertion::Assertion;
use crate::wire::{DiscoFeedEntry, DiscoJson, Discovered, Inventory, Locations, Posted};
use crate::wire::{
    DomainOwners, Flushed, History, PartnerList, Reloaded, Rendered, Report, Represented, Resolved,
    Status, Tombstone,
};

const ABOUT: &str = "Finds, verifies, caches and serves SAML metadata. No route authenticates its \
                     caller, and each GET also takes HEAD. The tags say where a route is served: \
                     on the Unix socket, on listen.tcp, or on discovery.listen.";

const ROLES: &str = "idp, sp, authnauth, attrauth or pdp.";
const ID: Parameter = Parameter("id", Kind::Required, "The entityID.");
const ROLE: Parameter = Parameter(
    "role",
    Kind::Text,
    "idp, sp, authnauth, attrauth or pdp. An entity without it is not-found.",
);
const XML: Parameter = Parameter("xml", Kind::Flag, "Add the entity as /entities/{id} serves it.");
const TRACE: Parameter = Parameter("trace", Kind::Flag, "Bypass the caches. Socket only.");
const VOUCHED: Parameter =
    Parameter("vouched", Kind::Flag, "Take nothing self-published, and no trace.");
const OFFSET: Parameter = Parameter("offset", Kind::Number, "How many results to pass over.");

pub fn document() -> OpenApi {
    let mut spec = Spec::default();
    for row in TABLE.iter().filter(|row| !matches!(row.route, Route::Console(_))) {
        for method in row.methods {
            describe(row.route, method, spec.operation(row, method));
        }
    }
    let mut info = Info::new("samlmd", env!("CARGO_PKG_VERSION"));
    info.description = Some(ABOUT.into());
    let mut api = OpenApi::new(info, spec.paths);
    api.components = Some(spec.components);
    api
}

fn describe(route: Route, method: &Method, mut it: Description<'_>) {
    let id = Parameter("id", Kind::InPath, "The entityID, or {sha1} and its hash in hex.");
    match route {
        Route::Entity => it
            .is("entity", "One entity, by the Metadata Query protocol")
            .takes(&[id])
            .may_be_unchanged()
            .gives_text(MEDIA_TYPE),
        Route::EntityInRole => it
            .is("entity_in_role", "One entity, for one role")
            .takes(&[Parameter("role", Kind::InPath, ROLES), id])
            .may_be_unchanged()
            .gives_text(MEDIA_TYPE),
        Route::EntityOrTombstone => it
            .is("entity_or_tombstone", "One entity or, once it is withdrawn, one without keys")
            .takes(&[id])
            .may_be_unchanged()
            .gives_text(MEDIA_TYPE),
        Route::Tombstone => it
            .is("tombstone", "An entity without keys, for an export")
            .takes(&[ID])
            .gives_json::<Tombstone>(),
        Route::Entities => {
            let matches = it.list_of::<DiscoJson>();
            it.is("entities", "Every entity as XML or, with q, IdPs as JSON")
                .takes(&[
                    Parameter(
                        "q",
                        Kind::Text,
                        "Words to search for. discovery.listen requires it.",
                    ),
                    OFFSET,
                    Parameter("limit", Kind::Number, "How many to give: 50 by default, 200 at most. X-Total-Count has the total."),
                    Parameter("entityID", Kind::Text, "An SP, whose own list of IdPs is searched."),
                ])
                .may_be_unchanged()
                .gives([(MEDIA_TYPE, text()), (JSON, matches)]);
        }
        Route::Resolve => it
            .is("resolve", "An entity, and why it is trusted")
            .takes(&[
                Parameter("id", Kind::Text, "The entityID. Give this or artifact."),
                Parameter("artifact", Kind::Text, "A SAML artifact, whose issuer is wanted."),
                Parameter(
                    "refresh",
                    Kind::Flag,
                    "Wait for a check of the entity: at most one a minute.",
                ),
                Parameter(
                    "speaks_for",
                    Kind::Text,
                    "A mail domain. It is wrong-issuer unless the entity speaks for it.",
                ),
            ])
            .takes(&[ROLE, VOUCHED, XML, TRACE])
            .gives_traced::<Resolved>(),
        Route::Locate => it
            .is("locate", "What DNS says of an entity. Nothing is fetched")
            .takes(&[ID, ROLE, TRACE])
            .gives_traced::<Locations>(),
        Route::Source => it
            .is("source", "An entity's document as it was received, with its dropped claims and any other entities. A feed's member has none")
            .takes(&[ID, ROLE])
            .gives_text(MEDIA_TYPE),
        Route::Constituents => it
            .is("constituents", "The organisations that an entity represents")
            .takes(&[ID, ROLE])
            .gives_json::<Represented<'_>>(),
        Route::Assertion => it
            .is("assertion", "The verdict on an assertion")
            .takes_body::<Posted>()
            .gives_json::<Assertion>(),
        Route::Discover => it
            .is("discover", "The IdPs of an email address")
            .takes(&[
                Parameter("email", Kind::Text, "An address or a domain. Give this or name_id."),
                Parameter("name_id", Kind::Text, "The XML of a NameID or a NameIdentifier."),
            ])
            .takes(&[OFFSET, XML, TRACE])
            .gives_traced::<Discovered>(),
        Route::Owners => it
            .is("owners", "The partners that have a mail domain, for a tier below")
            .takes(&[Parameter("domain", Kind::Required, "The mail domain.")])
            .gives_json::<DomainOwners>(),
        Route::ListedIdp => it
            .is("listed_idp", "One listed IdP, or an SP, as pyFF gives it")
            .takes(&[Parameter("hash", Kind::InPath, "{sha1} and the entityID's hash in hex.")])
            .gives_json::<DiscoJson>(),
        Route::DiscoFeed => {
            let all = it.list_of::<DiscoFeedEntry>();
            it.is("disco_feed", "Every listed IdP, as Shibboleth gives them")
                .may_be_unchanged()
                .gives([(JSON, all)]);
        }
        Route::Page if method == Method::POST => {
            it.is("choose", "The page's own form").gives_page()
        }
        Route::Page => it
            .is("page", "The discovery page")
            .takes(&[
                Parameter("entityID", Kind::Text, "The service that the user is logging in to."),
                Parameter("return", Kind::Text, "Where the user is sent back to."),
                Parameter("returnIDParam", Kind::Text, "The parameter that will name the IdP."),
                Parameter("policy", Kind::Text, "Only the protocol's default is understood."),
                Parameter("isPassive", Kind::Flag, "Send the user back at once: with a hint's one IdP, or without a hint with the last choice, or else with none."),
                Parameter("login_hint", Kind::Text, "An address to fill the field with."),
                Parameter("domain_hint", Kind::Text, "A domain to take as if it had been typed."),
            ])
            .gives_page(),
        Route::Health => it.is("health", "Whether the daemon runs").gives_text("text/plain"),
        Route::Ready => it
            .is(
                "readiness",
                "Whether every feed has a usable copy, and each partner has been tried",
            )
            .gives_text("text/plain"),
        Route::Metrics => {
            it.is("metrics", "Metrics for Prometheus").gives_text("application/openmetrics-text")
        }
        Route::OpenApi => it
            .is("openapi", "This document")
            .gives([(JSON, Object::with_type(Type::Object).into())]),
        Route::Status => {
            it.is("status", "The state of the sources and caches").gives_json::<Status>()
        }
        Route::Inventory => it
            .is("inventory", "Every known entity. Nothing is fetched")
            .takes(&[Parameter(
                "brief",
                Kind::Flag,
                "Leave out names and certificates, for speed.",
            )])
            .gives_json::<Inventory>(),
        Route::Rendition => it
            .is("rendition", "An entity's XML, with its inventory entry")
            .takes(&[ID, ROLE, VOUCHED])
            .gives_json::<Rendered>(),
        Route::History => it
            .is("history", "What has changed, the newest first, 1,000 at a time")
            .takes(&[
                Parameter("id", Kind::Text, "An entityID, or a partner's name."),
                Parameter("since", Kind::Text, "A duration such as 7d, or a time."),
                OFFSET,
            ])
            .gives_json::<History>(),
        Route::Report => it
            .is("report", "All that is known of one entity. Nothing is fetched")
            .takes(&[Parameter("id", Kind::Required, "An entityID, or a partner's name.")])
            .gives_json::<Report>(),
        Route::Partners => it.is("partners", "How each partner stands").gives_json::<PartnerList>(),
        // Its pages are for people, and may change.
        Route::Console(_) => {}
        Route::Reload => it.is("reload", "Read the settings again. It is 422 if they are refused, and 501 from an embedded daemon").gives_json::<Reloaded>(),
        Route::Flush => it
            .is("flush", "Forget one entity, or all")
            .takes(&[
                Parameter("id", Kind::Text, "The entityID."),
                Parameter("report", Kind::Flag, "Wait for the outcome, and give it."),
            ])
            .answers("204", Response::new("Forgotten"))
            .gives_json::<Flushed>(),
    }
}
