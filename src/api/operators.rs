//! The routes that only the Unix socket has, and the description of all routes.
//!
//! Whoever can open the socket may administer the daemon.

use http::Method;

use super::listen::ListenerKind;
use super::reply::{self, Reply};
use super::request::Parameters;
use super::state::Api;
use super::{admin, openapi};
use crate::blocking::blocking;
use crate::error::Result;
use crate::services::inventory::Inventory;

#[derive(Clone, Copy)]
pub enum Route {
    Status,
    Cache,
    Entities,
    Rendition,
    OpenApi,
}

impl Route {
    pub fn of(path: &str, kind: ListenerKind) -> Option<Self> {
        match (path, kind) {
            ("/v1/status", ListenerKind::Socket) => Some(Self::Status),
            ("/v1/cache", ListenerKind::Socket) => Some(Self::Cache),
            ("/v1/entities", ListenerKind::Socket) => Some(Self::Entities),
            ("/v1/rendition", ListenerKind::Socket) => Some(Self::Rendition),
            ("/openapi.json", _) => Some(Self::OpenApi),
            _ => None,
        }
    }

    pub fn method(self) -> Method {
        match self {
            Self::Status | Self::Entities | Self::Rendition | Self::OpenApi => Method::GET,
            Self::Cache => Method::DELETE,
        }
    }
}

pub async fn handle(api: &Api, route: Route, parameters: &Parameters) -> Result<Reply> {
    let inventory = |is_brief| Inventory::new(&api.resolver, &api.renderer, is_brief);
    match route {
        Route::Status => admin::status(&api.resolver).await,
        Route::Cache => admin::flush(&api.resolver, parameters).await,
        Route::OpenApi => blocking(|| reply::json(&openapi::document())).await,
        Route::Entities => {
            Ok(reply::json_file(inventory(parameters.flag("brief")?).spool().await?))
        }
        Route::Rendition => {
            let (id, role) = (parameters.required("id")?, parameters.role()?);
            Ok(reply::json(&inventory(false).render(id, role, parameters.flag("vouched")?).await?))
        }
    }
}
