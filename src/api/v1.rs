//! The JSON look-up routes.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use super::reply::{self, Reply};
use super::request::Parameters;
use super::saml;
use crate::clock::whole_seconds;
use crate::dns::Security;
use crate::error::{Code, Result};
use crate::metadata::model::Model;
use crate::metadata::{MEDIA_TYPE, Signature};
use crate::resolver::locate::Located;
use crate::resolver::{Answer, Candidate, Resolver, Source, blocking};
use crate::trace::{Step, Trace};
use crate::trust::Ground;

#[derive(Serialize)]
struct Resolved {
    entity_id: String,
    source: Source,
    location: String,
    trust: Trust,
    fetched_at: Timestamp,
    fresh_until: Timestamp,
    valid_until: Option<Timestamp>,
    stale: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    confirmed: Option<bool>,
    warnings: Vec<String>,
    entity: Model,
    #[serde(skip_serializing_if = "Option::is_none")]
    xml: Option<String>,
}

#[derive(Serialize)]
struct Trust {
    grounds: Vec<Ground>,
    dnssec: Option<Security>,
    signature: Signature,
}

#[derive(Serialize)]
struct Traced<T> {
    #[serde(flatten)]
    value: T,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    trace: Vec<Step>,
}

pub async fn resolve(
    resolver: &Arc<Resolver>,
    parameters: &Parameters,
    trace: &Trace,
) -> Result<Reply> {
    let (id, role) = (saml::entity_id(resolver, parameters).await?, parameters.role()?);
    let answer = resolver.resolve_traced(&id, role, trace).await?;
    let xml = if parameters.flag("xml")? { Some(rendered(resolver, &answer).await?) } else { None };
    Ok(traced(Resolved { xml, ..describe(answer).await? }, trace))
}

pub async fn locate(resolver: &Resolver, parameters: &Parameters, trace: &Trace) -> Result<Reply> {
    #[derive(Serialize)]
    struct Locations<'a> {
        entity_id: &'a str,
        #[serde(flatten)]
        located: Located,
    }
    let query = resolver.query(parameters.required("id")?, parameters.role()?)?;
    let located = resolver.locate(&query, trace).await?;
    Ok(traced(Locations { entity_id: query.id.as_str(), located }, trace))
}

pub async fn source(resolver: &Arc<Resolver>, parameters: &Parameters) -> Result<Reply> {
    let answer = resolver.resolve(parameters.required("id")?, parameters.role()?).await?;
    let missing =
        || Code::NotFound.because("the entity comes from a feed, and has no document of its own");
    Ok(reply::whole(MEDIA_TYPE, answer.received().ok_or_else(missing)?.clone()))
}

pub async fn discover(
    resolver: &Arc<Resolver>,
    parameters: &Parameters,
    trace: &Trace,
) -> Result<Reply> {
    #[derive(Serialize)]
    struct Several {
        candidates: Vec<Resolved>,
    }
    let email = saml::email(resolver, parameters)?;
    let mut candidates = Vec::new();
    for Candidate { answer, confirmed, warnings } in resolver.discover(&email, trace).await? {
        let xml = match (parameters.flag("xml")?, confirmed) {
            (false, _) => None,
            (true, true) => Some(rendered(resolver, &answer).await?),
            // A rendition is signed and stored, and any mail domain can make up such an entity.
            (true, false) => Some(answer.entity().xml.clone()),
        };
        let mut resolved = describe(answer).await?;
        resolved.warnings.extend(warnings);
        candidates.push(Resolved { confirmed: Some(confirmed), xml, ..resolved });
    }
    Ok(match &candidates[..] {
        [one] => traced(one, trace),
        _ => traced(Several { candidates }, trace),
    })
}

async fn rendered(resolver: &Arc<Resolver>, answer: &Arc<Answer>) -> Result<String> {
    let rendition = resolver.render(answer, resolver.now()).await?;
    Ok(String::from_utf8_lossy(&rendition.xml).into_owned())
}

async fn describe(answer: Arc<Answer>) -> Result<Resolved> {
    blocking(move || {
        let entity = answer.entity();
        Ok(Resolved {
            entity_id: entity.id.clone(),
            source: answer.source,
            location: answer.location.clone(),
            trust: Trust {
                grounds: answer.grounds.clone(),
                dnssec: answer.dnssec(),
                signature: answer.verified.signature(),
            },
            fetched_at: whole_seconds(answer.fresh.start()),
            fresh_until: whole_seconds(answer.fresh.end()),
            valid_until: entity.outline.valid_until,
            stale: answer.stale,
            confirmed: None,
            warnings: answer.warnings.clone(),
            entity: Model::of(entity)?,
            xml: None,
        })
    })
    .await?
}

fn traced(value: impl Serialize, trace: &Trace) -> Reply {
    reply::json(&Traced { value, trace: trace.steps() })
}
