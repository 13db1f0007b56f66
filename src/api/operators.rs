//! The routes that only the Unix socket has. Whoever can open it may administer the daemon.

use http::Method;

use super::admin;
use super::listen::ListenerKind;
use super::reply::{self, Reply};
use super::request::Parameters;
use super::state::Api;
use crate::error::Result;
use crate::services::inventory::Inventory;

#[derive(Clone, Copy)]
pub enum Route {
    Status,
    Cache,
    Entities,
    Rendition,
}

impl Route {
    pub fn of(path: &str, kind: ListenerKind) -> Option<Self> {
        match (path, kind) {
            ("/v1/status", ListenerKind::Socket) => Some(Self::Status),
            ("/v1/cache", ListenerKind::Socket) => Some(Self::Cache),
            ("/v1/entities", ListenerKind::Socket) => Some(Self::Entities),
            ("/v1/rendition", ListenerKind::Socket) => Some(Self::Rendition),
            _ => None,
        }
    }

    pub fn method(self) -> Method {
        match self {
            Self::Status | Self::Entities | Self::Rendition => Method::GET,
            Self::Cache => Method::DELETE,
        }
    }
}

pub async fn handle(api: &Api, route: Route, parameters: &Parameters) -> Result<Reply> {
    let inventory = || Inventory::new(&api.resolver, &api.renderer);
    match route {
        Route::Status => admin::status(&api.resolver).await,
        Route::Cache => admin::flush(&api.resolver, parameters).await,
        Route::Entities => Ok(reply::json_file(inventory().spool().await?)),
        Route::Rendition => {
            let (id, role) = (parameters.required("id")?, parameters.role()?);
            Ok(reply::json(&inventory().render(id, role, parameters.flag("vouched")?).await?))
        }
    }
}
