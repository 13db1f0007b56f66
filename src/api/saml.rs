//! The routes for assertions and constituents, and look-ups by an artifact or a NameID.

use std::sync::Arc;

use http::StatusCode;
use hyper::body::Incoming;

use super::reply::{self, Reply};
use super::request::{Parameters, read_body};
use super::state::Api;
use crate::blocking::blocking;
use crate::clock::whole_seconds;
use crate::error::{Code, Error, Result};
use crate::identifier::{Email, pasted};
use crate::resolver::Resolver;
use crate::saml::{artifact, name_id};
use crate::services::assertions::Rejection;
use crate::wire::{Posted, Represented};

/// What a body may hold beside its message: an audience, and a chain of certificates.
const OTHER_FIELDS: usize = 64 << 10;
/// A form may take three bytes for each character of base64, which has four for every three.
const GROWTH: usize = 4;

pub async fn constituents(api: &Api, parameters: &Parameters) -> Result<Reply> {
    let id = parameters.required("id")?.to_owned();
    let (list, fresh_until) = api.constituents.of(&id, parameters.role()?).await?;
    blocking(move || {
        reply::json(&Represented {
            entity_id: id,
            issuer: list.representation.issuer.clone(),
            location: list.location.to_string(),
            issued_at: list.representation.issued_at,
            fresh_until: whole_seconds(fresh_until),
            valid_until: list.representation.valid_until,
            constituents: list.representation.constituents.as_slice().into(),
        })
    })
    .await
}

pub async fn assertion(Api { resolver, assertions, .. }: &Api, body: Incoming) -> Result<Reply> {
    let size = usize::try_from(assertions.settings.size.0).unwrap_or(usize::MAX);
    let most = size.saturating_mul(GROWTH).saturating_add(OTHER_FIELDS);
    // Hold the permit until the body is dropped, so that memory stays bounded.
    let body = match read_body(body, most, resolver.limits()).await {
        Err(mut error) if error.code == Code::TooLarge => {
            error.detail += " (assertion.size)";
            return Ok(rejection(&error));
        }
        body => Arc::new(body?),
    };
    let shared = body.clone();
    match assertions.check(move || posted(&shared.bytes)).await {
        Ok(assertion) => blocking(move || reply::json(&assertion)).await,
        Err(Rejection::Message(error)) => Ok(rejection(&error)),
        Err(Rejection::Lookup(error)) => Err(error),
    }
}

/// The `id` of a request, or the entityID of whoever issued its `artifact`.
pub async fn entity_id(resolver: &Arc<Resolver>, parameters: &Parameters) -> Result<String> {
    let Some(artifact) = parameters.instead_of("id", "artifact")? else {
        return parameters.required("id").map(Into::into);
    };
    let answer = resolver.resolve_hash(artifact::source_hash(artifact)?, parameters.role()?);
    Ok(answer.await?.entity().id.clone())
}

/// The `email` of a request, or the address that its `name_id` stands for.
pub fn email(resolver: &Resolver, parameters: &Parameters) -> Result<Email> {
    match parameters.instead_of("email", "name_id")? {
        Some(xml) => name_id::address(xml, resolver.limits()),
        None => Email::parse(&pasted::address(parameters.required("email")?)),
    }
}

/// JSON or a form. The body tells which, since curl and others call any body a form.
fn posted(body: &[u8]) -> Result<Posted> {
    let invalid = |problem: &str| Code::InvalidRequest.because(problem);
    let mut posted = match body.trim_ascii_start().first() {
        Some(b'{') => serde_json::from_slice(body)
            .map_err(|error| invalid(&format!("the JSON body: {:.200}", error.to_string())))?,
        Some(b'<') => return Err(invalid("send JSON or a form, with the message as xml")),
        _ => {
            let form = Parameters::of(&String::from_utf8_lossy(body));
            Posted {
                xml: form.required("xml")?.into(),
                audience: form.required("audience")?.into(),
                certificate: form.optional("certificate")?.map(Into::into),
                issuer: form.optional("issuer")?.map(Into::into),
                vouched: form.flag("vouched")?,
            }
        }
    };
    if posted.audience.is_empty() {
        return Err(invalid("the audience is empty"));
    }
    // A web server passes on an empty certificate for a client that showed none.
    posted.certificate.take_if(|pem| pem.trim().is_empty());
    Ok(posted)
}

/// These codes mean 502 when a publisher is at fault. Here the posted message is at fault.
fn rejection(error: &Error) -> Reply {
    let status = match error.code {
        Code::BadDocument | Code::BadSignature | Code::Expired => StatusCode::UNPROCESSABLE_ENTITY,
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        _ => return reply::problem(error),
    };
    reply::problem_with_status(status, error)
}
