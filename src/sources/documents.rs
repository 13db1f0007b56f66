//! Getting the document at one place: what is held if that will do, and else a download.
//!
//! Those who want one URL at one time share its download. A group is stored once, under its URL,
//! and its members are cut from that copy for as long as it is fresh for them.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::OwnedSemaphorePermit;
use url::Url;

use super::answer::{Answer, Supply};
use super::authorization::Authorization;
use super::context::{Context, LookupClass};
use super::lookup::Lookup;
use super::provenance::{Document, NamedBy, Target};
use crate::blocking::blocking;
use crate::cache::{Cached, Flushes, Loader, Record, RecordKind, Reuse, SingleFlight};
use crate::cache::{Position, Ticket, Weigh};
use crate::clock::Moment;
use crate::error::{Cause, Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, SizeLimit};
use crate::metadata;
use crate::trace::Trace;

/// How long one location may take. It is longer than a caller waits, for the next caller's sake.
const TIMEOUT: Duration = Duration::from_secs(20);
/// How long after its download a group may refuse an entity without being fetched again.
const REFUSALS_STAND: Duration = Duration::from_secs(10);

/// Look-ups share a download only with the same class, ticket number and wish for a check.
type DownloadKey = (GroupKey, LookupClass, u64, bool);

pub struct Documents {
    pub context: Arc<Context>,
    downloads: SingleFlight<DownloadKey, (Arc<Download>, Position)>,
    /// The stored groups that were fetched since the last flush, and so may serve new members.
    groups: Loader<GroupKey, Group>,
}

#[derive(Clone, Default)]
pub struct Fetching {
    /// A signature will authenticate the document, so plain http will do.
    pub pinned: bool,
    /// The URL may hold the local part of an email address.
    pub private: bool,
    pub no_cache: bool,
    pub authorization: Authorization,
}

/// Makes an answer of a document, and says how many entities that holds.
pub type Admit = Arc<dyn Fn(Document) -> Result<(Answer, usize)> + Send + Sync>;

pub struct Download {
    pub document: Document,
    /// It is the document held, and the server has confirmed it.
    is_confirmed: bool,
    /// Held until the body has been judged, so that memory stays bounded.
    _permit: Option<OwnedSemaphorePermit>,
}

type GroupKey = [u8; 16];

/// Without its body.
struct Group(Document);

impl Documents {
    pub fn new(context: &Arc<Context>) -> Self {
        let groups = context.inner_loader(context.memory_share() / 4);
        Self { context: context.clone(), downloads: SingleFlight::default(), groups }
    }

    /// The answer that `admit` makes of the document at `place`.
    pub async fn answer_at(
        self: &Arc<Self>,
        place: &Target,
        how: Fetching,
        lookup: &Lookup,
        admit: Admit,
    ) -> Result<Answer> {
        let (ticket, key) = (self.flushes().ticket(), group_key(place, &how));
        let previous = lookup.previous_at(&place.url);
        let own = previous.and_then(|answer| held_by(answer));
        let group = self.groups.peek(&key).map(|group| group.0.clone());
        let held = group.clone().or(own).map(|held| Document { place: place.clone(), ..held });
        let is_fresh = previous.is_some_and(|it| lookup.reuse.allows(&it.cacheable(), self.now()));
        if let Some(held) = held.clone().filter(|_| is_fresh || group.is_some())
            && let Some(answer) = self.reuse(held, lookup.reuse, admit.clone()).await?
        {
            return Ok(answer);
        }

        let (this, target, class) = (self.clone(), place.clone(), lookup.class);
        let (trace, no_cache) = (lookup.trace.clone(), how.no_cache);
        let download = async move {
            let position = this.context.shared.write_order.begin(key.into());
            let download = this.download(&target, held, &how, class, &trace).await;
            if supersedes_group(&download) && !trace.is_on() {
                position.write(|| this.groups.remove(&key));
            }
            Ok((download?, position))
        };
        let (download, position) = match lookup.trace.is_on() {
            true => download.await?,
            false => self.downloads.join((key, class, ticket.number(), no_cache), download).await?,
        };
        // An upstream's failure decides the fate of a copy from any later source too.
        let is_upstream = matches!(place.named_by, NamedBy::Upstream(_));
        let had_copy = previous.is_some() || is_upstream && lookup.previous.is_some();
        let (this, place, is_kept) = (self.clone(), place.clone(), !lookup.trace.is_on());
        blocking(move || {
            if had_copy && metadata::is_web_page(&download.document.body) {
                return Err(Code::FetchFailure.because("it serves a web page in place of metadata"));
            }
            let (mut answer, entities) = admit(Document { place, ..download.document.clone() })?;
            if entities > 1 && is_kept {
                position.write(|| {
                    if this.keep_group(key, &download.document, &ticket) {
                        leave_body_in_store(&mut answer, key);
                    }
                });
            }
            Ok(answer)
        })
        .await?
    }

    /// Fetches a document, or has the one that is `held` confirmed.
    pub async fn download(
        self: &Arc<Self>,
        place: &Target,
        mut held: Option<Document>,
        how: &Fetching,
        class: LookupClass,
        trace: &Trace,
    ) -> Result<Arc<Download>> {
        let authorization = how.authorization.header().await?;
        loop {
            let request = Request {
                chosen_by: chosen_by(place),
                allow_http: how.pinned,
                validators: held.as_ref().map(|document| &document.validators),
                private: how.private,
                no_cache: how.no_cache,
                authorization: authorization.as_ref(),
                ..request(&self.context, &place.url, ACCEPT_METADATA)
            };
            let retrieved = self.now();
            let (document, is_confirmed, _permit) =
                match self.context.fetcher.get(request, trace).await? {
                    Fetched::Found(download) => {
                        let (head, limit) = (download.head.clone(), self.context.allowance(class));
                        let (body, permit) = download.bytes_within(&limit.large_bodies).await?;
                        (Document::new(place.clone(), head, body, retrieved), false, permit)
                    }
                    Fetched::NotModified(head) => {
                        let needless = || Code::FetchFailure.because("a 304 to a plain request");
                        let (this, held) = (self.clone(), held.take().ok_or_else(needless)?);
                        let validators = held.validators.clone();
                        match blocking(move || this.with_body(held)).await? {
                            Some(it) if it.validators == validators => {
                                (it.confirmed(&head, retrieved), true, None)
                            }
                            // The store has given the group up, so it is asked for unconditionally.
                            _ => continue,
                        }
                    }
                    Fetched::Missing(error) => return Err(missing(place, error)),
                    Fetched::Refused(error) => {
                        return Err(error.at("the publisher refuses the request"));
                    }
                };
            return Ok(Download { document, is_confirmed, _permit }.into());
        }
    }

    /// A document with its body. For a group, that is the latest which was stored. This waits for
    /// the disk.
    pub fn with_body(&self, document: Document) -> Option<Document> {
        let Some(key) = document.group else { return Some(document) };
        let Record::<Document> { head, body } =
            self.context.shared.disk.store.get(RecordKind::Groups, &key)?;
        let retrieved = head.retrieved.resumed(self.now());
        let retrieved = retrieved.filter(|it| it.wall >= document.retrieved.wall)?;
        Some(Document { place: document.place, retrieved, body: body.into(), ..head })
    }

    /// The answer from a document that is held, or None if that must be fetched anew.
    async fn reuse(
        self: &Arc<Self>,
        held: Document,
        reuse: Reuse,
        admit: Admit,
    ) -> Result<Option<Answer>> {
        if reuse == Reuse::Nothing {
            return Ok(None);
        }
        let this = self.clone();
        blocking(move || {
            let group = held.group;
            let Some(document) = this.with_body(held) else { return Ok(None) };
            let (now, retrieved) = (this.now(), document.retrieved);
            let stands = REFUSALS_STAND.min(this.context.cache.negative_duration.0);
            match admit(document) {
                Ok((mut answer, _)) => {
                    group.inspect(|key| leave_body_in_store(&mut answer, *key));
                    Ok(reuse.allows(&answer.cacheable(), now).then_some(answer))
                }
                Err(error) if now.since(retrieved) < stands => Err(error),
                Err(_) => Ok(None),
            }
        })
        .await?
    }

    /// Returns whether the store has it. Members that shared its download write it only once.
    fn keep_group(&self, key: GroupKey, document: &Document, ticket: &Ticket) -> bool {
        let store = &self.context.shared.disk.store;
        if self.groups.peek(&key).is_some_and(|it| it.0.retrieved.wall == document.retrieved.wall) {
            return true;
        }
        let mut is_stored = false;
        ticket.commit(|| is_stored = store.put(RecordKind::Groups, &key, document, &document.body));
        if is_stored {
            let head = Document { group: Some(key), body: Bytes::new(), ..document.clone() };
            self.groups.insert(ticket, key, Group(head).into());
        } else {
            self.groups.remove(&key);
        }
        is_stored
    }

    fn flushes(&self) -> &Arc<Flushes> {
        &self.context.shared.flushes
    }

    fn now(&self) -> Moment {
        self.context.now()
    }
}

/// A request for one document, at a URL that a stranger chose.
pub fn request<'a>(context: &Context, url: &'a Url, accept: &'static str) -> Request<'a> {
    Request {
        url,
        chosen_by: ChosenBy::Stranger,
        allow_http: false,
        accept,
        validators: None,
        authorization: None,
        limit: SizeLimit { size: context.limits.document_size, setting: "limits.document_size" },
        timeout: TIMEOUT.max(context.limits.timeout.0),
        private: false,
        no_cache: false,
    }
}

pub fn leave_body_in_store(answer: &mut Answer, key: GroupKey) {
    answer.received = None;
    if let Supply::OnDemand(retrieval) = &mut answer.supply {
        (retrieval.document.group, retrieval.document.body) = (Some(key), Bytes::new());
    }
}

/// Whether the publisher has said something new, so that a stored group may serve no more members.
fn supersedes_group(download: &Result<Arc<Download>>) -> bool {
    match download {
        Ok(download) => !download.is_confirmed && !metadata::is_web_page(&download.document.body),
        Err(error) => !error.code.is_outage() || error.cause == Some(Cause::Refused),
    }
}

fn held_by(answer: &Answer) -> Option<Document> {
    Some(answer.retrieval()?.document.clone())
}

fn chosen_by(place: &Target) -> ChosenBy {
    match place.named_by {
        NamedBy::Upstream(_) => ChosenBy::Operator,
        NamedBy::Dns(_) | NamedBy::Rewrite | NamedBy::EntityId => ChosenBy::Stranger,
    }
}

/// Names a URL, and all else that decides what a request for it may bring.
fn group_key(place: &Target, how: &Fetching) -> GroupKey {
    let terms = [u8::from(how.pinned), chosen_by(place) as u8];
    let mut key = GroupKey::default();
    let mut hasher = blake3::Hasher::new();
    hasher.update(&terms).update(place.url.as_str().as_bytes()).finalize_xof().fill(&mut key);
    key
}

/// A rule says that something is published, so a missing host is an outage and not a miss. The denial
/// of its address is not validated, and could be forged.
fn missing(place: &Target, error: Error) -> Error {
    match place.named_by.rule_security() {
        Some(_) if error.cause == Some(Cause::NoSuchHost) => {
            Code::FetchFailure.because(error.detail)
        }
        Some(_) | None => error,
    }
}

impl Cached for Group {
    /// Each member has its own freshness.
    fn serves(&self, _: Reuse, _: Moment) -> bool {
        true
    }
}

impl Weigh for Group {
    fn weight(&self) -> usize {
        1000 + 2 * self.0.place.url.as_str().len()
    }
}
