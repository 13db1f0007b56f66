//! What is asked for, and on whose word.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::HeaderValue;
use url::Url;

use super::head::Validators;
use crate::error::Result;
use crate::units::Size;

/// Finds a host's addresses. The code `NotFound` means that there is no such host.
pub type HostLookup = Arc<dyn Fn(String) -> BoxFuture<'static, Result<Vec<IpAddr>>> + Send + Sync>;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub url: &'a Url,
    pub chosen_by: ChosenBy,
    pub allow_http: bool,
    pub accept: &'static str,
    /// Those of the copy in hand, to make the request conditional.
    pub validators: Option<&'a Validators>,
    /// Asks an upstream samlmd to check with the publisher first.
    pub no_cache: bool,
    /// Sent to the URL's own origin, and to no other that it redirects to.
    pub authorization: Option<&'a HeaderValue>,
    pub limit: SizeLimit,
    /// For the whole transfer, redirects and body included.
    pub timeout: Duration,
    /// The URL was built from an email address: errors and traces name only its origin.
    pub private: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChosenBy {
    Stranger,
    /// Guarded as a stranger's URL is, but a name that does not resolve here is left to the proxy.
    Partner,
    /// The URL's host is exempt from the address guard. Other hosts that it redirects to are not.
    Operator,
}

/// A bound on the body after decompression, and the setting to blame.
#[derive(Clone, Copy, Debug)]
pub struct SizeLimit {
    pub size: Size,
    pub setting: &'static str,
}
