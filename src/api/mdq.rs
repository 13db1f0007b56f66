//! The Metadata Query protocol (draft-young-md-query, and its SAML profile).

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use http::header::{
    CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG, LAST_MODIFIED, VARY,
};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body_util::{BodyExt, Either, StreamBody};
use hyper::body::Frame;
use percent_encoding::percent_decode_str;

use super::negotiate;
use super::reply::{self, Body, Reply, header};
use super::state::Api;
use crate::cache::HttpValidators;
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::fetch::{CHECK_AGE, directives};
use crate::identifier::sha1;
use crate::metadata::MEDIA_TYPE;
use crate::render::{Caching, Directives, Renderer, Wanted};
use crate::resolver::Resolver;
use crate::role::Role;
use crate::services::listing::Listing;
use crate::services::tombstones;
use crate::sources::Key;

/// How a client wants its metadata.
struct Form {
    media_type: &'static str,
    gzip: bool,
}

/// What a path names. It is decoded once, and then opaque.
enum Identifier {
    EntityId(String),
    Hash([u8; 20]),
}

pub async fn entity(api: &Api, headers: &HeaderMap, role: Option<&str>, encoded: &str) -> Reply {
    let Some(form) = Form::asked_in(headers) else { return not_acceptable() };
    let outcome = async {
        let role = role.map(str::parse).transpose()?;
        match find(api, headers, &form, encoded, role).await {
            // SimpleSAMLphp sends a space as a plus, and no header tells it from other clients.
            Err(miss) if miss.code.is_absence() && encoded.contains('+') => {
                let spaced = encoded.replace('+', " ");
                let outcome = Box::pin(find(api, headers, &form, &spaced, role)).await;
                outcome.map_err(|error| if error.code.is_absence() { miss } else { error })
            }
            outcome => outcome,
        }
    };
    outcome.await.unwrap_or_else(|error| refusal(&api.resolver, &error))
}

/// As [`entity`], but gives a tombstone for an entity that is blocked, or that was once served and
/// is now withdrawn or refused.
pub async fn entity_or_tombstone(api: &Api, headers: &HeaderMap, encoded: &str) -> Reply {
    let Some(form) = Form::asked_in(headers) else { return not_acceptable() };
    let outcome = async {
        let error = match find(api, headers, &form, encoded, None).await {
            Err(error) if !error.is_outage() => error,
            outcome => return outcome,
        };
        let id = match Identifier::decode(encoded)? {
            Identifier::EntityId(id) if error.blocked => Some(id),
            Identifier::EntityId(id) => {
                tombstones::if_known(&api.resolver, sha1(&id), Some(id)).await
            }
            Identifier::Hash(hash) => tombstones::if_known(&api.resolver, hash, None).await,
        };
        let rendition = tombstones::render(&id.ok_or(error)?, &api.resolver, &api.renderer).await?;
        let max_age = api.resolver.context().refresh_pause().into();
        let mut reply = Form { gzip: false, ..form }.reply(headers, &rendition.validators, max_age);
        if reply.status() == StatusCode::OK {
            *reply.body_mut() = reply::body(rendition.xml.clone());
        }
        Ok(reply)
    };
    outcome.await.unwrap_or_else(|error| refusal(&api.resolver, &error))
}

pub async fn entities(Api { resolver, listings, .. }: &Api, headers: &HeaderMap) -> Reply {
    let Some(form) = Form::asked_in(headers) else { return not_acceptable() };
    let listing = match listings.current().await {
        Ok(listing) => listing,
        Err(error) => return refusal(resolver, &error),
    };
    let mut reply =
        form.reply(headers, &listing.validators, listing.max_age(resolver.now()).into());
    if reply.status() == StatusCode::OK {
        if !form.gzip {
            reply.headers_mut().insert(CONTENT_LENGTH, listing.length.into());
        }
        *reply.body_mut() = stream(listing, form.gzip);
    }
    reply
}

/// From memory, else from the spool, else by a look-up.
async fn find(
    Api { resolver, renderer, .. }: &Api,
    headers: &HeaderMap,
    form: &Form,
    encoded: &str,
    role: Option<Role>,
) -> Result<Reply> {
    let identifier = Identifier::decode(encoded)?;
    let (sha1, id) = match &identifier {
        Identifier::EntityId(id) => (sha1(id), Some(id.as_str())),
        Identifier::Hash(hash) => (*hash, None),
    };
    let wanted = Wanted { key: Key { sha1, role }, gzip: form.gzip };
    if headers.contains_key(CACHE_CONTROL) && directives(headers).any(|it| it == "no-cache") {
        Box::pin(resolver.refresh(wanted.key, id, false)).await;
    }
    let (answer, was_warm) = match (resolver.warm(&wanted.key, id), id) {
        (Some(answer), _) => (answer, true),
        _ if let Some(reply) = from_spool(renderer, headers, form, &wanted, id, resolver.now()) => {
            return Ok(reply);
        }
        (None, Some(id)) => (Box::pin(resolver.resolve(id, role)).await?, false),
        (None, None) => (Box::pin(resolver.resolve_hash(sha1, role)).await?, false),
    };
    let now = resolver.now();
    let rendition = renderer.render(&answer, now).await?;
    let mut reply =
        form.reply(headers, &rendition.validators, Caching::of(&answer, &rendition, now).at(now));
    if reply.status() == StatusCode::OK {
        let bytes = if form.gzip { rendition.gzip().await? } else { rendition.xml.clone() };
        if !was_warm {
            renderer.spool.keep(wanted, &answer, &rendition, &bytes);
        }
        *reply.body_mut() = reply::body(bytes);
    }
    Ok(reply)
}

fn from_spool(
    renderer: &Renderer,
    headers: &HeaderMap,
    form: &Form,
    wanted: &Wanted,
    id: Option<&str>,
    now: Moment,
) -> Option<Reply> {
    let finished = renderer.spool.get(wanted, id, now)?;
    let mut reply = form.reply(headers, &finished.validators, finished.caching.at(now));
    if reply.status() == StatusCode::OK {
        *reply.body_mut() = reply::body(renderer.spool.read(&finished)?);
    }
    Some(reply)
}

impl Identifier {
    fn decode(encoded: &str) -> Result<Self> {
        // In one allocation, where `decode_utf8` grows its buffer in steps.
        let mut id = Vec::with_capacity(encoded.len());
        id.extend(percent_decode_str(encoded));
        let id = String::from_utf8(id);
        let id = id.map_err(|_| Code::InvalidIdentifier.because("the identifier is not UTF-8"))?;
        let Some(digits) = id.strip_prefix("{sha1}") else { return Ok(Self::EntityId(id)) };
        let mut sha1 = [0; 20];
        if digits.contains(char::is_uppercase) || hex::decode_to_slice(digits, &mut sha1).is_err() {
            return Err(Code::InvalidIdentifier.because("{sha1} takes 40 lower-case hex digits"));
        }
        Ok(Self::Hash(sha1))
    }
}

impl Form {
    fn asked_in(headers: &HeaderMap) -> Option<Self> {
        Some(Self {
            media_type: negotiate::media_type(headers)?,
            gzip: negotiate::accepts_gzip(headers),
        })
    }

    /// A 304, or a 200 that lacks only its body.
    fn reply(
        &self,
        request: &HeaderMap,
        validators: &HttpValidators,
        caching: Directives,
    ) -> Reply {
        let etag = if self.gzip { &validators.gzip_etag } else { &validators.etag };
        let mut reply = Response::new(reply::body(Bytes::new()));
        let headers = reply.headers_mut();
        // Just enough, since a larger map is beyond the allocator's fast path.
        headers.reserve(6);
        headers.insert(ETAG, etag.clone());
        headers.insert(LAST_MODIFIED, validators.last_modified.clone());
        headers.insert(CACHE_CONTROL, cache_control(&caching));
        headers.extend(caching.rechecked.map(|(_, age)| (CHECK_AGE, age.as_secs().into())));
        headers.insert(VARY, HeaderValue::from_static("Accept, Accept-Encoding"));
        if negotiate::has_current(request, etag, &validators.last_modified) {
            *reply.status_mut() = StatusCode::NOT_MODIFIED;
            return reply;
        }
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(self.media_type));
        if self.gzip {
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        reply
    }
}

fn cache_control(Directives { max_age, rechecked }: &Directives) -> HeaderValue {
    header(match rechecked {
        Some((grace, _)) => {
            format!("max-age={}, stale-if-error={}", max_age.as_secs(), grace.as_secs())
        }
        None => format!("max-age={}", max_age.as_secs()),
    })
}

fn refusal(resolver: &Resolver, error: &Error) -> Reply {
    let mut reply = reply::problem(error);
    if error.code == Code::NotFound {
        reply.headers_mut().insert(
            CACHE_CONTROL,
            cache_control(&resolver.context().cache.negative_duration.0.into()),
        );
    }
    reply
}

fn not_acceptable() -> Reply {
    let error = Code::InvalidRequest.because(format!("this route serves {MEDIA_TYPE}"));
    reply::problem_with_status(StatusCode::NOT_ACCEPTABLE, &error)
}

/// Reads a piece only when the client has taken the last, so a slow one holds no thread.
fn stream(listing: Arc<Listing>, gzip: bool) -> Body {
    let encoder = gzip.then(|| GzEncoder::new(Vec::new(), Compression::fast()));
    let pieces = futures_util::stream::try_unfold((listing, 0, encoder), async |state| {
        tokio::task::spawn_blocking(move || {
            let (listing, offset, mut encoder) = state;
            let mut piece = listing.read(offset)?;
            if piece.is_empty() {
                return Ok(None);
            }
            let offset = offset + piece.len() as u64;
            if let Some(encoder) = &mut encoder {
                encoder.write_all(&piece)?;
                if offset == listing.length {
                    encoder.try_finish()?;
                }
                piece = std::mem::take(encoder.get_mut());
            }
            io::Result::Ok(Some((Frame::data(piece.into()), (listing, offset, encoder))))
        })
        .await?
    });
    Either::Right(StreamBody::new(pieces).boxed_unsync())
}
