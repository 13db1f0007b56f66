//! The routes for operators and their probes.

use std::sync::Arc;

use http::{Response, StatusCode};
use jiff::Timestamp;

use super::reply::{self, Reply};
use super::request::Parameters;
use super::state::Api;
use crate::blocking::blocking;
use crate::error::{Code, Result};
use crate::ops;
use crate::resolver::Resolver;
use crate::services::inventory::Inventory;
use crate::services::tombstones;
use crate::units::Span;
use crate::wire::{PartnerList, Tombstone};

pub fn ready(resolver: &Resolver) -> Reply {
    match resolver.check_ready() {
        Ok(()) => reply::text("ready\n"),
        Err(error) => reply::problem_with_status(StatusCode::SERVICE_UNAVAILABLE, &error),
    }
}

pub async fn metrics(resolver: &Arc<Resolver>) -> Result<Reply> {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(reply::whole(OPEN_METRICS, ops::metrics(resolver).await?))
}

pub async fn status(resolver: &Arc<Resolver>) -> Result<Reply> {
    Ok(reply::json(&ops::status(resolver).await?))
}

pub async fn inventory(api: &Api, parameters: &Parameters) -> Result<Reply> {
    let inventory = Inventory::new(&api.resolver, &api.renderer, parameters.flag("brief")?);
    Ok(reply::json_file(inventory.spool().await?))
}

pub async fn rendition(api: &Api, parameters: &Parameters) -> Result<Reply> {
    let (id, role) = (parameters.required("id")?, parameters.role()?);
    let inventory = Inventory::new(&api.resolver, &api.renderer, false);
    Ok(reply::json(&inventory.render(id, role, parameters.flag("vouched")?).await?))
}

pub async fn tombstone(api: &Api, parameters: &Parameters) -> Result<Reply> {
    let rendition =
        tombstones::render(parameters.required("id")?, &api.resolver, &api.renderer).await?;
    let xml = String::from_utf8_lossy(&rendition.xml).into_owned();
    Ok(reply::json(&Tombstone { valid_until: rendition.valid_until, xml }))
}

pub async fn history(resolver: &Arc<Resolver>, parameters: &Parameters) -> Result<Reply> {
    const MOST: usize = 1000;
    let since = match parameters.filled("since")? {
        None => Timestamp::MIN,
        Some(text) => (text.parse().ok())
            .or_else(|| Some(resolver.now().earlier_by(text.parse::<Span>().ok()?.0).wall))
            .ok_or_else(|| {
                Code::InvalidRequest.because(
                    "since must be a duration such as 7d, or a time such as 2030-01-31T12:00:00Z",
                )
            })?,
    };
    let (id, offset) = (parameters.filled("id")?.map(String::from), parameters.number("offset")?);
    let resolver = resolver.clone();
    blocking(move || {
        let id = id.map(|text| ops::entity_id_of(&resolver, text.trim_ascii()));
        let history =
            resolver.context().journal.history(id.as_deref(), since, offset.unwrap_or(0), MOST);
        Ok(reply::json(&history?))
    })
    .await?
}

pub async fn report(resolver: &Arc<Resolver>, parameters: &Parameters) -> Result<Reply> {
    let (resolver, id) = (resolver.clone(), parameters.required("id")?.to_owned());
    blocking(move || Ok(reply::json(&ops::report(&resolver, &id)?))).await?
}

pub async fn partners(resolver: &Resolver) -> Result<Reply> {
    let all = resolver.sources().partners.clone();
    blocking(move || {
        let partners = all.matching("").iter().filter_map(|it| all.report_of(it)?.1).collect();
        reply::json(&PartnerList { partners })
    })
    .await
}

pub async fn flush(resolver: &Arc<Resolver>, parameters: &Parameters) -> Result<Reply> {
    let query = parameters.optional("id")?.map(|id| resolver.query(id, None)).transpose()?;
    let (id, is_reported) = (query.as_ref().map(|query| &query.id), parameters.flag("report")?);
    if is_reported {
        return Ok(reply::json(&ops::flush(resolver, id).await?));
    }
    resolver.flush(id).await?;
    let mut reply = Response::new(reply::body(""));
    *reply.status_mut() = StatusCode::NO_CONTENT;
    Ok(reply)
}
