//! A request whose return address has been accepted.

use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{HeaderMap, Method};

use super::settings::Settings;
use crate::api::request::Parameters;
use crate::blocking::blocking;
use crate::error::{Code, Result};
use crate::metadata::model::Model;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::trust::return_address::ReturnAddress;

/// The protocol's fields, which the form carries from one request to the next.
const CARRIED: [&str; 4] = ["entityID", "return", "returnIDParam", "policy"];
/// How long the page waits for what it can do without.
pub const BRIEFLY: Duration = Duration::from_secs(2);

pub struct Visit<'a> {
    pub fields: &'a Parameters,
    pub headers: &'a HeaderMap,
    pub is_posted: bool,
    pub carried: Vec<(&'static str, &'a str)>,
    pub back: ReturnAddress,
    provider: &'a str,
    resolver: &'a Arc<Resolver>,
}

impl<'a> Visit<'a> {
    pub async fn of(
        request: &'a Parts,
        fields: &'a Parameters,
        settings: &Settings,
        resolver: &'a Arc<Resolver>,
    ) -> Result<Self> {
        let provider = fields.filled("entityID")?;
        let provider =
            provider.ok_or_else(|| Code::InvalidRequest.because("entityID is missing"))?;
        let carried = CARRIED.map(|name| Ok(fields.filled(name)?.map(|value| (name, value))));
        Ok(Self {
            back: return_address(provider, fields, settings, resolver).await?,
            carried: carried.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?,
            headers: &request.headers,
            is_posted: request.method == Method::POST,
            fields,
            provider,
            resolver,
        })
    }

    /// Only a name that somebody vouches for, or any link could put words of its own on the page.
    pub async fn service_name(&self, languages: &[String]) -> Option<String> {
        let model = tokio::time::timeout(BRIEFLY, vouched(self.provider, self.resolver));
        Some(
            model.await.ok()?.ok()??.display_name(Role::Sp, languages)?.chars().take(140).collect(),
        )
    }
}

async fn return_address(
    provider: &str,
    fields: &Parameters,
    settings: &Settings,
    resolver: &Arc<Resolver>,
) -> Result<ReturnAddress> {
    let (asked, parameter) =
        (fields.filled("return")?, fields.filled("returnIDParam")?.unwrap_or("entityID"));
    let configured = settings.return_urls.iter().map(String::as_str);
    if let Some(Ok(address)) =
        asked.map(|asked| ReturnAddress::among(configured.clone(), asked, parameter))
    {
        return Ok(address);
    }
    let model = vouched(provider, resolver).await?;
    let responses = || model.iter().flat_map(Model::discovery_responses);
    let default = responses().min_by_key(|it| !it.is_default).map(|it| it.location.as_str());
    let asked = asked.or(default).ok_or_else(|| {
        Code::InvalidRequest.because("return is missing, and the service has no DiscoveryResponse")
    })?;
    let registered = configured.chain(responses().map(|it| it.location.as_str()));
    ReturnAddress::among(registered, asked, parameter)
}

async fn vouched(provider: &str, resolver: &Arc<Resolver>) -> Result<Option<Model>> {
    match Box::pin(resolver.resolve_vouched(provider)).await {
        Ok(answer) => blocking(move || Model::of(answer.entity())).await?.map(Some),
        Err(error) if error.code.is_outage() => Err(error),
        Err(_) => Ok(None),
    }
}
