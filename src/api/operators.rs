//! The routes that only the Unix socket has. Whoever can open it may administer the daemon.

use http::Method;

use super::admin;
use super::listen::ListenerKind;
use super::reply::Reply;
use super::request::Parameters;
use super::state::Api;
use crate::error::Result;

#[derive(Clone, Copy)]
pub enum Route {
    Status,
    Cache,
}

impl Route {
    pub fn of(path: &str, kind: ListenerKind) -> Option<Self> {
        match (path, kind) {
            ("/v1/status", ListenerKind::Socket) => Some(Self::Status),
            ("/v1/cache", ListenerKind::Socket) => Some(Self::Cache),
            _ => None,
        }
    }

    pub fn method(self) -> Method {
        match self {
            Self::Status => Method::GET,
            Self::Cache => Method::DELETE,
        }
    }
}

pub async fn handle(api: &Api, route: Route, parameters: &Parameters) -> Result<Reply> {
    match route {
        Route::Status => admin::status(&api.resolver).await,
        Route::Cache => admin::flush(&api.resolver, parameters).await,
    }
}
