//! Checking one partner's places for new documents.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::copy::{LastGood, Slot};
use super::partner::Partner;
use super::settings::Place;
use crate::blocking::blocking;
use crate::clock::Moment;
use crate::error::{Cause, Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, Validators};
use crate::lock::lock;
use crate::metadata::Verified;
use crate::sources::context::Context;
use crate::sources::documents::request;
use crate::sources::journal::Change;
use crate::sources::kept::Kept;
use crate::trace::Trace;
use crate::trust::partner::refuse_loss;
use crate::units::Size;

/// Short, since one that stalls holds a place in its host's queue.
const TIMEOUT: Duration = Duration::from_secs(10);

pub enum Obtained {
    Document(Bytes, Validators),
    Unchanged,
}

/// Which of a partner's places are checked.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Places {
    Due,
    /// At a caller's request: also those that the rate limit allows.
    OnRequest,
    All,
}

impl Places {
    /// Whether a place is checked even if it is not due. Callers can bring about two requests a
    /// minute, retries included.
    pub fn include(self, kept: &Kept<LastGood>, context: &Context) -> bool {
        match self {
            Self::Due => false,
            Self::OnRequest => kept.may_check_again(context.refresh_pause(), context.now()),
            Self::All => true,
        }
    }
}

/// What a place that works has given.
enum Good {
    Confirmed(LastGood),
    New(LastGood, Bytes, Verified),
}

/// Keeps each good document as it arrives, and begins again if there was a flush meanwhile.
pub async fn check(partner: Arc<Partner>, mut places: Places, context: Arc<Context>) -> Result<()> {
    partner.state().was_asked = true;
    loop {
        let (copies, began) = (partner.state().copies.clone(), context.now());
        let mut pending = FuturesUnordered::new();
        for (index, (slot, kept)) in partner.slots(&context).zip(&copies).enumerate() {
            let held =
                kept.copy().map(|it| it.value.clone()).filter(|it| slot.is_confirmable(it, began));
            pending.extend(
                (kept.is_due(began) || places.include(kept, &context)).then_some(async move {
                    (index, obtain(slot, held.as_ref().map(|it| &it.validators)).await, held)
                }),
            );
        }
        let mut is_retired = false;
        while let Some((index, obtained, held)) = pending.next().await {
            let (partner, context) = (partner.clone(), context.clone());
            is_retired = blocking(move || {
                if let Some(slot) = partner.slots(&context).nth(index) {
                    let outcome = obtained.and_then(|it| judge(slot, held, it, began));
                    conclude(&partner, index, slot, outcome, began);
                }
                lock(&partner.documents).is_retired
            })
            .await?;
        }
        let mut state = partner.state();
        if is_retired || !state.any(|kept| kept.owes_a_check() || kept.is_lost()) {
            (state.awaited_since, state.is_slow) = (None, false);
            return Ok(());
        }
        places = Places::Due;
    }
}

pub async fn obtain(
    Slot { partner, place, context }: Slot<'_>,
    validators: Option<&Validators>,
) -> Result<Obtained> {
    let url = match place {
        Place::Url(url) => url,
        Place::File(path) => {
            let (path, limit) = (path.clone(), context.limits.document_size);
            let body = blocking(move || read(&path, limit)).await??;
            return Ok(Obtained::Document(body.into(), Validators::default()));
        }
    };
    let authorization = partner.authorization_for(place).header().await?;
    let request = Request {
        chosen_by: ChosenBy::Partner,
        allow_http: !partner.pins.is_empty(),
        validators,
        authorization: authorization.as_ref(),
        timeout: TIMEOUT.max(context.limits.timeout.0),
        ..request(context, url, ACCEPT_METADATA)
    };
    match context.fetcher.get(request, &Trace::default()).await? {
        Fetched::Found(download) => {
            let validators = download.head.validators.clone();
            let (body, _) = download.bytes_within(&context.partners_large_bodies).await?;
            Ok(Obtained::Document(body.into(), validators))
        }
        Fetched::NotModified(_) => Ok(Obtained::Unchanged),
        // The operator has said that it is there, so its absence is no miss.
        Fetched::Missing(why) | Fetched::Refused(why) => {
            let cause = why.cause.or(Some(Cause::Refused));
            Err(Error { code: Code::FetchFailure, cause, ..why }.at_url(place.shown()))
        }
    }
}

fn read(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(limit.0.saturating_add(1)).read_to_end(&mut body));
    read.map_err(|error| {
        Code::FetchFailure.because(format!("cannot read {}: {error}", path.display()))
    })?;
    if body.len() as u64 > limit.0 {
        let problem = format!("{} is over {limit} (limits.document_size)", path.display());
        return Err(Code::TooLarge.because(problem));
    }
    Ok(body)
}

fn judge(
    slot: Slot<'_>,
    held: Option<LastGood>,
    obtained: Obtained,
    began: Moment,
) -> Result<Good> {
    match (held, obtained) {
        (Some(copy), Obtained::Unchanged) => Ok(Good::Confirmed(copy)),
        (None, Obtained::Unchanged) => Err(Code::FetchFailure.because("a 304 to a plain request")),
        (Some(mut copy), Obtained::Document(body, validators))
            if blake3::hash(&body) == copy.hash =>
        {
            copy.validators = validators;
            Ok(Good::Confirmed(copy))
        }
        (held, Obtained::Document(body, validators)) => {
            let verified = slot.admit(&body, slot.context.now().wall)?;
            // Entra ID and AD FS sign anew for each request.
            match held.filter(|held| held.says_the_same_as(&verified)) {
                Some(mut copy) => {
                    copy.validators = validators;
                    Ok(Good::Confirmed(copy))
                }
                None => Ok(Good::New(
                    slot.copy_of(&body, &verified, validators, began)?,
                    body,
                    verified,
                )),
            }
        }
    }
}

/// Stores what a check has brought, enters it in the journal, and has it served.
fn conclude(partner: &Partner, index: usize, slot: Slot<'_>, outcome: Result<Good>, began: Moment) {
    let (Slot { partner: definition, context, .. }, documents) = (slot, lock(&partner.documents));
    let before = partner.state().copies.get(index).cloned().unwrap_or_default();
    if documents.is_retired || before.is_overtaken(began) {
        return;
    }
    let outcome = outcome.and_then(|good| refuse_if_worse(partner, index, slot, &before, good));
    let (copy, is_new) = match outcome {
        // It was lost meanwhile, and is due at once.
        Ok(Good::Confirmed(copy)) if before.copy().is_none_or(|it| it.value.hash != copy.hash) => {
            return;
        }
        Ok(Good::Confirmed(mut copy)) => {
            slot.confirm(&mut copy, began, before.is_flushed());
            (copy, false)
        }
        Ok(Good::New(copy, body, verified)) => {
            let old = before.copy().and_then(|_| partner.last_good(context, None));
            if let Some(new) = partner.last_good(context, Some((index, &verified))) {
                context.journal.replaced(
                    old.as_ref().map(Verified::entity),
                    new.entity(),
                    &definition.source(),
                );
            }
            if !copy.held_keys.is_empty()
                && before.copy().is_none_or(|it| it.value.held_keys != copy.held_keys)
            {
                let change = Change::Held(&copy.held_keys);
                context.journal.enter(&definition.source(), Some(&definition.entity_id), change);
            }
            slot.keep(&copy, &body);
            (copy, true)
        }
        Err(error) => return fail(partner, index, slot, &before, error, began),
    };
    let copy = slot.dated(began, copy);
    partner.update_copy(context, index, |kept| kept.succeed(copy.clone(), slot.next_check(&copy)));
    // Of several places, one that serves again need not change the partner's condition.
    if is_new || before.usable(context.now()).is_err() {
        context.shared.changes.one(&definition.sha1, definition.grant.listed);
    }
}

/// Refuses a document that is sound by itself, but is worse than the copy held.
fn refuse_if_worse(
    partner: &Partner,
    index: usize,
    slot: Slot<'_>,
    before: &Kept<LastGood>,
    good: Good,
) -> Result<Good> {
    partner.state().held_keys.retain(|(place, _)| *place != index);
    let Good::New(copy, _, new) = &good else { return Ok(good) };
    let old = before.copy().and_then(|it| slot.read(&it.value, it.lifetime.checked.wall).ok());
    // If there is no approved copy to serve, the new one is served without its unapproved keys.
    let has_approved = old.is_some()
        && before.usable(slot.context.now()).is_ok_and(|it| it.value.held_keys.is_empty());
    if !copy.held_keys.is_empty() && (has_approved || copy.is_keyless) {
        partner.state().held_keys.extend(copy.held_keys.iter().map(|key| (index, key.clone())));
        let (keys, name) = (copy.held_keys.join(", "), slot.partner.name());
        let problem = format!(
            "the signing key {keys} is held back; `samlmd partner approve {name}` approves it"
        );
        return Err(Code::Untrusted
            .because(problem)
            .caused_by(Cause::HeldKey)
            .at(slot.place.shown()));
    }
    old.map_or(Ok(()), |old| refuse_loss(&old, new))
        .map_err(|error| error.at(slot.place.shown()))?;
    Ok(good)
}

fn fail(
    partner: &Partner,
    index: usize,
    slot: Slot<'_>,
    before: &Kept<LastGood>,
    error: Error,
    began: Moment,
) {
    let (Slot { partner: definition, context, .. }, now) = (slot, slot.context.now());
    let is_news = before.failure().is_none_or(|it| it.detail != error.detail);
    // The status must not count on a copy that the next look-up would find to be of no use.
    let held = before.usable(now).ok().filter(|_| is_news);
    let mut loss = held.and_then(|copy| slot.read(&copy.value, now.wall).err());
    // One of several applications has been deleted, and its key must not live on beside the others.
    if error.cause == Some(Cause::Gone) && definition.places.len() > 1 && before.copy().is_some() {
        slot.remove();
        loss = Some(error.clone());
    }
    if is_news {
        let change = Change::Failure {
            error: &error,
            keeps_copy: before.copy().is_some() && loss.is_none(),
        };
        context.journal.enter(&definition.source(), Some(&definition.entity_id), change);
    }
    if before.owes_a_check() {
        partner.note_flush(context);
    }
    let has_changed = loss.is_some();
    partner.update_copy(context, index, |kept| {
        loss.into_iter().for_each(|why| kept.lose(why));
        // With a copy to serve, there is no hurry: no third request within the pause.
        let (pause, rested) =
            (context.refresh_pause(), kept.last_try().map_or(Duration::MAX, |it| now.since(it)));
        let shortest = kept
            .usable(now)
            .map_or(Duration::ZERO, |_| pause.saturating_sub(rested).max(pause / 2));
        kept.fail(error, began, shortest..=slot.longest_wait(), now);
    });
    if has_changed {
        context.shared.changes.one(&definition.sha1, definition.grant.listed);
    }
}
