//! Fetching the document at one place, and what each kind of reply means for a look-up.

use std::time::Duration;

use url::Url;

use super::Resolver;
use super::provenance::{Document, NamedBy, Place};
use crate::error::{Cause, Code, Result};
use crate::fetch::{
    ACCEPT_METADATA, BodyPermit, ChosenBy, Fetched, NO_SUCH_HOST, Request, SizeLimit,
};
use crate::trace::Trace;

/// How long one location may take. It is longer than a caller waits, for the next caller's sake.
const TIMEOUT: Duration = Duration::from_secs(20);

/// Begins the error for a publisher that was reached, and said no.
const REFUSED: &str = "the publisher refuses the request";

#[derive(Clone, Copy)]
pub(super) struct Fetching {
    /// A signature will authenticate the document, so plain http will do.
    pub pinned: bool,
    /// The URL may hold the local part of an email address.
    pub private: bool,
}

impl Resolver {
    /// For documents that strangers cannot ask for in numbers.
    pub(super) async fn retrieve(
        &self,
        place: &Place,
        held: Option<&Document>,
        how: Fetching,
        trace: &Trace,
    ) -> Result<Document> {
        Ok(self.retrieve_in_turn(place, held, how, trace).await?.0)
    }

    /// Fetches a document, or has the one that is `held` confirmed.
    pub(super) async fn retrieve_in_turn(
        &self,
        place: &Place,
        held: Option<&Document>,
        how: Fetching,
        trace: &Trace,
    ) -> Result<(Document, BodyPermit)> {
        let request = Request {
            chosen_by: match place.named_by {
                NamedBy::Upstream(_) => ChosenBy::Operator,
                NamedBy::Dns(_) | NamedBy::EntityId => ChosenBy::Stranger,
            },
            allow_http: how.pinned,
            validators: held.map(|document| &document.validators),
            private: how.private,
            ..self.request(&place.url, ACCEPT_METADATA)
        };
        let retrieved = self.now();
        match (self.means.fetcher.get(request, trace).await?, held) {
            (Fetched::Found(download), _) => {
                let head = download.head.clone();
                let (body, turn) = download.bytes_in_turn().await?;
                Ok((Document::new(place.clone(), head, body, retrieved), turn))
            }
            (Fetched::NotModified(head), Some(held)) => {
                let (tls, max_age) = (held.tls && head.tls, head.max_age.or(held.max_age));
                Ok((
                    Document { place: place.clone(), retrieved, tls, max_age, ..held.clone() },
                    None,
                ))
            }
            (Fetched::NotModified(_), None) => {
                Err(Code::FetchFailure.because("304 Not Modified, to a request with no condition"))
            }
            // A rule says that something is published. An address's denial, which is not validated,
            // cannot unsay that.
            (Fetched::Missing(why), _)
                if why == NO_SUCH_HOST && matches!(place.named_by, NamedBy::Dns(_)) =>
            {
                Err(Code::FetchFailure.because(why))
            }
            (Fetched::Missing(why), _) => Err(Code::NotFound.because(why)),
            (Fetched::Refused(why), _) => {
                Err(Code::FetchFailure.because(why).at(REFUSED).caused_by(Cause::Refused))
            }
        }
    }

    /// A request for one document, at a URL that a stranger chose.
    pub(super) fn request<'a>(&self, url: &'a Url, accept: &'static str) -> Request<'a> {
        Request {
            url,
            chosen_by: ChosenBy::Stranger,
            allow_http: false,
            accept,
            validators: None,
            limit: SizeLimit { size: self.limits().document_size, setting: "limits.document_size" },
            timeout: TIMEOUT.max(self.limits().timeout.0),
            private: false,
        }
    }
}
