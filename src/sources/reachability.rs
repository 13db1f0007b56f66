//! Whether new settings for the network still reach the servers that the old ones do.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use url::Url;

use super::context::Context;
use super::documents::request;
use crate::error::Result;
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Request};
use crate::trace::Trace;

const AT_ONCE: usize = 16;
/// A mistake shows at the first few servers, and a reload must not wait for ten thousand.
const LONGEST: Duration = Duration::from_secs(20);

/// `servers` has the name of each URL's source. One that neither settings reach is having an outage,
/// which is no reason to refuse.
pub async fn compare(
    mut servers: Vec<(String, Url)>,
    chosen_by: ChosenBy,
    new: &Context,
    old: &Context,
) -> Result<()> {
    let mut origins = HashSet::new();
    servers
        .retain(|(_, url)| new.network_terms != old.network_terms && origins.insert(url.origin()));
    let trials = stream::iter(servers).map(|(source, url)| async move {
        let failure = reach(&url, chosen_by, new).await.err()?;
        reach(&url, chosen_by, old).await.ok().map(|()| failure.at(source))
    });
    let mut failures = trials.buffer_unordered(AT_ONCE).filter_map(std::future::ready);
    tokio::time::timeout(LONGEST, failures.next()).await.ok().flatten().map_or(Ok(()), Err)
}

/// Even a refusal shows that the server was reached, so no token is sent and no body is read.
async fn reach(url: &Url, chosen_by: ChosenBy, context: &Context) -> Result<()> {
    let request = Request { chosen_by, allow_http: true, ..request(context, url, ACCEPT_METADATA) };
    context.fetcher.get(request, &Trace::default()).await.map(drop)
}
