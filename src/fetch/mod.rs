//! HTTP and HTTPS GET, for URLs that strangers may have chosen.
//!
//! Redirects are followed here, not by the HTTP client, so that each hop is judged afresh: its URL
//! by [`hops`], and its address by [`guard`]. [`transport`] makes the connections, [`head`] reads
//! what a reply says about itself, [`download`] bounds its body, and [`cause`] words the failures.
//! [`refusal`] reads a reply that is no document.

mod cause;
mod download;
mod guard;
mod head;
mod hops;
mod refusal;
mod request;
mod settings;
#[cfg(test)]
mod tests;
mod transport;

use std::sync::Arc;

use http::{HeaderValue, header};

use self::download::Deadline;
pub use self::download::{Download, Progress, WatchDownload};
pub use self::head::{CHECK_AGE, ResponseHead, Validators, directives};
use self::hops::Hops;
use self::refusal::describe;
pub use self::request::{ChosenBy, HostLookup, Request, SizeLimit};
pub use self::settings::Settings;
use self::transport::Transport;
use crate::error::{Cause, Code, Error, Result, SettingsError};
use crate::limits::Limits;
use crate::trace::{Stage, Trace};

/// Publishers often know only the generic XML types, or none.
pub const ACCEPT_METADATA: &str =
    "application/samlmetadata+xml, application/xml;q=0.9, text/xml;q=0.8, */*;q=0.1";

const NO_SUCH_HOST: &str = "no such host";

#[derive(Clone)]
pub struct Fetcher {
    transport: Arc<Transport>,
    redirects: usize,
}

/// A definite answer. A failure that may be temporary, such as a 503 or a time-out, is an error
/// instead.
#[derive(Debug)]
pub enum Fetched {
    Found(Box<Download>),
    NotModified(ResponseHead),
    /// A 404 or 410, or a stranger's URL whose host does not exist.
    Missing(Error),
    /// Any other lasting 4xx.
    Refused(Error),
}

impl Fetcher {
    pub fn new(
        settings: &Settings,
        limits: &Limits,
        lookup: HostLookup,
    ) -> Result<Self, SettingsError> {
        Ok(Self {
            transport: Arc::new(Transport::new(settings, lookup)?),
            redirects: limits.redirects,
        })
    }

    /// Errors begin with the URL of the hop that failed.
    pub async fn get(&self, request: Request<'_>, trace: &Trace) -> Result<Fetched> {
        let deadline = Deadline::after(request.timeout);
        let mut hops = Hops::new(&request, self.redirects);
        loop {
            let place = hops.place();
            match deadline.bound(self.hop(&request, &mut hops, deadline, trace)).await {
                Ok(Some(reply)) => return Ok(reply),
                Ok(None) => {}
                Err(error) => {
                    trace.note(Stage::Fetch, || format!("GET {place}: {error}"));
                    return Err(error.at_url(&place));
                }
            }
        }
    }

    /// Makes one request. A redirect extends `hops`, and gives no reply.
    async fn hop(
        &self,
        request: &Request<'_>,
        hops: &mut Hops,
        deadline: Deadline,
        trace: &Trace,
    ) -> Result<Option<Fetched>> {
        hops.check()?;
        let (url, place) = (hops.url(), hops.place());
        let validators = request.validators.filter(|validators| validators.are_for(url));
        let mut headers = validators.map(Validators::conditions).unwrap_or_default();
        headers.extend(request.accept.parse().ok().map(|accept| (header::ACCEPT, accept)));
        headers.extend(
            request.no_cache.then(|| (header::CACHE_CONTROL, HeaderValue::from_static("no-cache"))),
        );
        let authorization = request.authorization.filter(|_| hops.is_at_first_origin());
        headers.extend(authorization.map(|value| (header::AUTHORIZATION, value.clone())));

        let response = match self.transport.send(url, hops.chosen_by(), headers).await {
            Ok(response) => response,
            Err(error) if error.code != Code::NotFound => return Err(error),
            Err(_) if request.chosen_by == ChosenBy::Stranger && !hops.is_redirected() => {
                trace.note(Stage::Fetch, || format!("GET {place}: {NO_SUCH_HOST}"));
                return Ok(Some(Fetched::Missing(
                    Code::NotFound.because(NO_SUCH_HOST).caused_by(Cause::NoSuchHost),
                )));
            }
            // Were a vanished upstream a miss, self-published copies would take its entities' place.
            Err(error) => return Err(Code::FetchFailure.because(error.detail)),
        };
        let status = response.status();
        let line = || format!("GET {place}: {}", describe(status));
        let head = |earlier| {
            let mut head = ResponseHead::read(url, hops.is_all_tls(), response.headers(), earlier);
            if request.private {
                // Validators hold the URL, and callers store them.
                head.validators = Validators::default();
            }
            head
        };
        let reply = match status.as_u16() {
            200 | 203 | 204 => {
                let (head, place) = (head(None), place.clone());
                let download = Download::new(head, response, request.limit, deadline, place);
                Fetched::Found(Box::new(download))
            }
            304 if validators.is_some() => Fetched::NotModified(head(validators)),
            301 | 302 | 303 | 307 | 308 => {
                trace.note(Stage::Fetch, line);
                hops.redirect(response.headers().get(header::LOCATION))?;
                return Ok(None);
            }
            404 => Fetched::Missing(Code::NotFound.because(describe(status))),
            410 => {
                Fetched::Missing(Code::NotFound.because(describe(status)).caused_by(Cause::Gone))
            }
            _ => match refusal::of(response, hops.chosen_by() == ChosenBy::Operator).await {
                error if error.cause == Some(Cause::Refused) => Fetched::Refused(error),
                error => return Err(error),
            },
        };
        trace.note(Stage::Fetch, line);
        Ok(Some(reply))
    }
}
