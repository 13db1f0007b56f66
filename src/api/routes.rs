//! Every route: its path, its methods and its listeners. The OpenAPI document is made from this.

use http::Method;
use percent_encoding::percent_decode_str;

use super::listen::ListenerKind::{self, Browser, Console, Socket, Tcp};

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    ListedIdp,
    Entity,
    EntityInRole,
    EntityOrTombstone,
    Entities,
    DiscoFeed,
    Page,
    Resolve,
    Locate,
    Source,
    Discover,
    Owners,
    Constituents,
    Assertion,
    Health,
    Ready,
    Metrics,
    OpenApi,
    Status,
    Inventory,
    Rendition,
    Tombstone,
    Reload,
    Flush,
    History,
    Report,
    Partners,
    Console(ConsolePage),
}

#[derive(Clone, Copy, PartialEq)]
pub enum ConsolePage {
    Overview,
    Partners,
    Changes,
    Entity,
    Find,
}

pub struct Row {
    pub route: Route,
    pub path: &'static str,
    /// `GET` stands for `HEAD` too.
    pub methods: &'static [Method],
    pub listeners: &'static [ListenerKind],
}

/// What stands for the `{role}` of a path, and for its `{id}` or `{hash}`, still encoded.
#[derive(Clone, Copy, Default)]
pub struct Captured<'a> {
    pub role: Option<&'a str>,
    pub id: &'a str,
}

const GET: &[Method] = &[Method::GET];
const POST: &[Method] = &[Method::POST];

/// Whoever can open the socket may administer the daemon.
const OPERATORS: &[ListenerKind] = &[Socket];
const API: &[ListenerKind] = &[Socket, Tcp];
const CHOOSERS: &[ListenerKind] = &[Socket, Tcp, Browser];

/// The first row that matches a path is its route.
pub static TABLE: &[Row] = &[
    row(Route::ListedIdp, "/entities/{hash}.json", GET, CHOOSERS),
    row(Route::Entity, "/entities/{id}", GET, API),
    row(Route::EntityInRole, "/roles/{role}/entities/{id}", GET, API),
    row(Route::EntityOrTombstone, "/shibboleth/entities/{id}", GET, API),
    row(Route::Entities, "/entities", GET, CHOOSERS),
    row(Route::DiscoFeed, "/DiscoFeed", GET, CHOOSERS),
    row(Route::Page, "/ds", &[Method::GET, Method::POST], &[Browser]),
    row(Route::Resolve, "/v1/resolve", GET, API),
    row(Route::Locate, "/v1/locate", GET, API),
    row(Route::Source, "/v1/source", GET, API),
    row(Route::Discover, "/v1/discover", GET, API),
    row(Route::Owners, "/v1/owners", GET, API),
    row(Route::Constituents, "/v1/constituents", GET, API),
    row(Route::Assertion, "/v1/assertion", POST, API),
    row(Route::Health, "/healthz", GET, API),
    row(Route::Ready, "/readyz", GET, API),
    row(Route::Metrics, "/metrics", GET, API),
    row(Route::OpenApi, "/openapi.json", GET, API),
    row(Route::Status, "/v1/status", GET, OPERATORS),
    row(Route::Inventory, "/v1/entities", GET, OPERATORS),
    row(Route::Rendition, "/v1/rendition", GET, OPERATORS),
    row(Route::Tombstone, "/v1/tombstone", GET, OPERATORS),
    row(Route::Reload, "/v1/reload", POST, OPERATORS),
    row(Route::Flush, "/v1/cache", &[Method::DELETE], OPERATORS),
    row(Route::History, "/v1/history", GET, OPERATORS),
    row(Route::Report, "/v1/report", GET, OPERATORS),
    row(Route::Partners, "/v1/partners", GET, OPERATORS),
    row(Route::Console(ConsolePage::Overview), "/", GET, &[Console]),
    row(Route::Console(ConsolePage::Partners), "/partners", GET, &[Console]),
    row(Route::Console(ConsolePage::Changes), "/changes", GET, &[Console]),
    row(Route::Console(ConsolePage::Entity), "/entity", GET, &[Console]),
    row(Route::Console(ConsolePage::Find), "/find", GET, &[Console]),
];

pub fn find(path: &str) -> Option<(&'static Row, Captured<'_>)> {
    let path = if path == "/entities/" { "/entities" } else { path };
    TABLE.iter().find_map(|row| Some((row, capture(row.path, path)?)))
}

fn capture<'a>(mut pattern: &str, mut path: &'a str) -> Option<Captured<'a>> {
    let mut captured = Captured::default();
    while let Some((fixed, rest)) = pattern.split_once('{') {
        let (name, after) = rest.split_once('}')?;
        path = path.strip_prefix(fixed)?;
        let length = match name {
            "role" => path.find('/')?,
            _ => path.strip_suffix(after)?.len(),
        };
        let value;
        ((value, path), pattern) = (path.split_at(length), after);
        match name {
            "role" => captured.role = Some(value),
            // Any other identifier that ends in `.json` is an entityID.
            "hash" if !percent_decode_str(value).decode_utf8_lossy().starts_with("{sha1}") => {
                return None;
            }
            _ => captured.id = value,
        }
    }
    (path == pattern).then_some(captured)
}

const fn row(
    route: Route,
    path: &'static str,
    methods: &'static [Method],
    listeners: &'static [ListenerKind],
) -> Row {
    Row { route, path, methods, listeners }
}
