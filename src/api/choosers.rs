//! The routes for other choosers: search and look-up as pyFF has them, and Shibboleth's feed.

use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;

use flate2::Compression;
use flate2::write::GzEncoder;
use http::header::{
    ACCEPT, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, CACHE_CONTROL, CONTENT_ENCODING, ETAG,
    RETRY_AFTER, VARY,
};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use http_body_util::{BodyExt, Either, StreamBody};
use hyper::body::Frame;
use percent_encoding::percent_decode_str;

use super::ds::Allowance;
use super::negotiate;
use super::reply::{self, Body, Reply, header};
use super::request::Parameters;
use super::routes::{Captured, Route};
use super::state::Api;
use crate::error::{Code, Result};
use crate::search::{Query, disco_feed_entry, disco_json};
use crate::services::search::{Cards, Matches};
use crate::wire::DiscoJson;

const USUAL_LIMIT: usize = 50;
const LARGEST_LIMIT: usize = 200;
const CARDS_PER_PIECE: u32 = 32;
const TOTAL: &str = "x-total-count";

pub enum Wanted {
    Search,
    /// One entity, by the hex digits of its entityID's SHA-1.
    One(String),
    All,
}

impl Wanted {
    /// None if the request is not for one of these routes.
    pub fn by(route: Route, captured: Captured<'_>, request: &Parts) -> Option<Self> {
        match route {
            Route::DiscoFeed => Some(Self::All),
            Route::ListedIdp => {
                let id = percent_decode_str(captured.id).decode_utf8_lossy();
                id.strip_prefix("{sha1}").map(|digits| Self::One(digits.into()))
            }
            Route::Entities => {
                let mut fields = form_urlencoded::parse(request.uri.query()?.as_bytes());
                let is_search = fields.any(|(name, _)| name == "q");
                (is_search && !wants_only_xml(&request.headers)).then_some(Self::Search)
            }
            _ => None,
        }
    }
}

/// A client that accepts only XML is asking MDQ, which ignores the query.
fn wants_only_xml(headers: &HeaderMap) -> bool {
    let mut wanted = negotiate::weighted(headers, ACCEPT).filter(|it| it.1 > 0.0).peekable();
    wanted.peek().is_some() && wanted.all(|(media_type, _)| media_type.ends_with("xml"))
}

pub async fn handle(api: &Api, wanted: Wanted, request: &Parts) -> Reply {
    if ![Method::GET, Method::HEAD].contains(&request.method) {
        return reply::wrong_method(&Method::GET);
    }
    let outcome = match wanted {
        Wanted::Search => {
            search(api, &Parameters::of(request.uri.query().unwrap_or_default())).await
        }
        Wanted::One(digits) => one(api, &digits).await,
        Wanted::All => all(api, request).await,
    };
    outcome.unwrap_or_else(|error| reply::problem(&error))
}

/// On `discovery.listen`: for pages of any origin, and within each client's rate.
pub async fn handle_public(
    api: &Api,
    wanted: Wanted,
    peer: Option<IpAddr>,
    request: &Parts,
) -> Reply {
    let allowance =
        if matches!(wanted, Wanted::All) { Allowance::Pages } else { Allowance::Searches };
    let mut reply = if request.method == Method::OPTIONS {
        let mut reply = Reply::new(reply::body(""));
        *reply.status_mut() = StatusCode::NO_CONTENT;
        reply.headers_mut().insert(ACCESS_CONTROL_ALLOW_HEADERS, header("*"));
        reply.headers_mut().insert(ACCESS_CONTROL_MAX_AGE, header("86400"));
        reply
    } else if let Some(wait) = api.page.retry_after(allowance, peer, &request.headers) {
        let error = Code::Overloaded.because("too many requests (discovery.requests_per_minute)");
        let mut reply = reply::problem_with_status(StatusCode::TOO_MANY_REQUESTS, &error);
        reply.headers_mut().insert(RETRY_AFTER, (wait.as_secs() + 1).into());
        reply
    } else {
        match handle(api, wanted, request).await {
            // The cause may name files and servers, and is for operators.
            reply if reply.status().is_server_error() => {
                reply::problem(&Code::FetchFailure.because("search is unavailable; try again soon"))
            }
            reply => reply,
        }
    };
    reply.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, header("*"));
    reply.headers_mut().insert(ACCESS_CONTROL_EXPOSE_HEADERS, header("*"));
    reply
}

async fn search(api: &Api, parameters: &Parameters) -> Result<Reply> {
    let query = Query::parse(parameters.required("q")?)?;
    let offset = parameters.number("offset")?.unwrap_or(0);
    let limit = parameters.number("limit")?.unwrap_or(USUAL_LIMIT).min(LARGEST_LIMIT);
    let list =
        parameters.filled("entityID")?.and_then(|sp| api.discovery.search.curation.list_of(sp));
    let Matches { cards, total } = api.discovery.search.find(query, list, offset, limit).await?;
    if total == 0 {
        api.discovery.search.completeness()?;
    }
    let mut reply = reply::json(&cards.into_iter().map(disco_json).collect::<Vec<_>>());
    reply.headers_mut().insert(TOTAL, total.into());
    Ok(reply)
}

async fn one(api: &Api, digits: &str) -> Result<Reply> {
    let mut hash = [0; 20];
    hex::decode_to_slice(digits, &mut hash)
        .map_err(|_| Code::InvalidIdentifier.because("{sha1} takes 40 hex digits"))?;
    let search = &api.discovery.search;
    let json = match search.by_hash(hash).await {
        Ok(idp) => disco_json(idp),
        // thiss-js asks for the SP too, and warns the user of one that it cannot name.
        Err(error) => DiscoJson {
            kind: "sp".into(),
            ..disco_json(search.sp_by_hash(hash).await.ok_or(error)?)
        },
    };
    Ok(reply::json(&json))
}

async fn all(api: &Api, request: &Parts) -> Result<Reply> {
    let cards = api.discovery.search.all().await?;
    if cards.len() == 0 {
        api.discovery.search.completeness()?;
    }
    let tag = format!("\"{:.32}\"", cards.digest.to_hex());
    let mut reply = reply::whole("application/json", "");
    // Weak, since it names the plain and the compressed form alike.
    reply.headers_mut().insert(ETAG, header(format!("W/{tag}")));
    reply.headers_mut().insert(CACHE_CONTROL, header("no-cache"));
    reply.headers_mut().insert(VARY, header("Accept-Encoding"));
    if negotiate::has_current(&request.headers, &header(&tag), &header(&tag)) {
        *reply.status_mut() = StatusCode::NOT_MODIFIED;
        return Ok(reply);
    }
    let gzip = negotiate::accepts_gzip(&request.headers);
    reply.headers_mut().extend(gzip.then(|| (CONTENT_ENCODING, header("gzip"))));
    *reply.body_mut() = stream(cards, gzip);
    Ok(reply)
}

/// Written as it is read, since all of eduGAIN comes to megabytes.
fn stream(cards: Arc<Cards>, gzip: bool) -> Body {
    let encoder = gzip.then(|| GzEncoder::new(Vec::new(), Compression::fast()));
    let pieces = futures_util::stream::try_unfold(Some((cards, 0, encoder)), async |state| {
        let Some((cards, first, mut encoder)) = state else { return Ok(None) };
        tokio::task::spawn_blocking(move || {
            let end = cards.len().min(first + CARDS_PER_PIECE);
            let mut piece = if first == 0 { b"[".to_vec() } else { Vec::new() };
            for number in first..end {
                piece.extend((number > 0).then_some(b','));
                let card = cards.get(number).map_err(io::Error::other)?;
                serde_json::to_writer(&mut piece, &disco_feed_entry(card))?;
            }
            let is_last = end == cards.len();
            piece.extend(is_last.then_some(b']'));
            if let Some(encoder) = &mut encoder {
                encoder.write_all(&piece)?;
                if is_last {
                    encoder.try_finish()?
                } else {
                    encoder.flush()?
                }
                piece = std::mem::take(encoder.get_mut());
            }
            let next = (!is_last).then_some((cards, end, encoder));
            io::Result::Ok(Some((Frame::data(piece.into()), next)))
        })
        .await?
    });
    Either::Right(StreamBody::new(pieces).boxed_unsync())
}
