//! Checking one partner's places for new documents.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::copy::{LastGood, Slot};
use super::partner::{Held, Partner, longest_wait, next_check};
use super::settings::Place;
use crate::blocking::blocking;
use crate::cache::SHORTEST;
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, Validators};
use crate::sources::authorization::Authorization;
use crate::sources::backoff::Backoff;
use crate::sources::context::Context;
use crate::sources::documents::request;
use crate::trace::Trace;
use crate::units::Size;

/// Short, since one that stalls holds a place in its host's queue.
const TIMEOUT: Duration = Duration::from_secs(10);

pub enum Obtained {
    Document(Bytes, Validators),
    Unchanged,
}

/// What one place gave.
struct Outcome {
    place: usize,
    /// The copy that the request was conditional on.
    copy: Option<LastGood>,
    obtained: Result<Obtained>,
    began: Moment,
    /// The partner's count of flushes at that time.
    flushes: u32,
}

/// Checks every place, and keeps what is good as it arrives. A flush meanwhile has it begin again.
pub async fn check(partner: Arc<Partner>, context: Arc<Context>) -> Result<()> {
    while !check_once(&partner, &context).await? {}
    Ok(())
}

/// Returns false if a flush has overtaken the check.
async fn check_once(partner: &Arc<Partner>, context: &Arc<Context>) -> Result<bool> {
    let (definition, began) = (&partner.definition, context.now());
    let (flushes, held) = {
        let state = partner.state();
        (state.flushes, state.held.clone())
    };
    // One that is past its `validUntil`, or was read under other terms, must be replaced.
    let confirmable = |copy: &LastGood| {
        copy.terms == definition.terms && copy.valid_until.is_none_or(|end| began.wall < end)
    };
    let mut pending = FuturesUnordered::new();
    for (place, (at, held)) in definition.places.iter().zip(held).enumerate() {
        let (copy, is_pinned) = (held.copy.filter(confirmable), !definition.pins.is_empty());
        pending.push(async move {
            let validators = copy.as_ref().map(|copy| &copy.validators);
            let obtained =
                obtain(at, validators, &definition.authorization, is_pinned, context).await;
            Outcome { place, copy, obtained, began, flushes }
        });
    }
    while let Some(outcome) = pending.next().await {
        let (partner, context, is_last) = (partner.clone(), context.clone(), pending.is_empty());
        if !blocking(move || conclude(&partner, outcome, is_last, &context)).await? {
            return Ok(false);
        }
    }
    Ok(true)
}

pub async fn obtain(
    place: &Place,
    validators: Option<&Validators>,
    authorization: &Authorization,
    is_pinned: bool,
    context: &Context,
) -> Result<Obtained> {
    let url = match place {
        Place::Url(url) => url,
        Place::File(path) => {
            let (path, limit) = (path.clone(), context.limits.document_size);
            let body = blocking(move || read(&path, limit)).await??;
            return Ok(Obtained::Document(body.into(), Validators::default()));
        }
    };
    let authorization = authorization.header().await?;
    let request = Request {
        chosen_by: ChosenBy::Partner,
        allow_http: is_pinned,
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
            Err(Code::FetchFailure.because(why.detail).at_url(place.shown()))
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

/// Returns false if a flush has overtaken the check.
fn conclude(partner: &Partner, outcome: Outcome, is_last: bool, context: &Context) -> bool {
    let Outcome { place, copy, obtained, began, flushes } = outcome;
    let (definition, mut held) = (&*partner.definition, partner.state().held.clone());
    if partner.state().flushes != flushes {
        return false;
    }
    let is_known = |body: &Bytes| copy.as_ref().is_some_and(|it| it.is_of(body));
    let has_changed = matches!(&obtained, Ok(Obtained::Document(body, _)) if !is_known(body));
    let before = has_changed.then(|| partner.answer(context).ok()).flatten();
    let was_failing = partner.is_failing();
    if let Some((place, held)) = definition.places.iter().zip(&mut held).nth(place) {
        let slot = Slot { partner: definition, place, context };
        match obtained.and_then(|obtained| keep(slot, copy, obtained, began)) {
            Ok(copy) => *held = Held { copy: Some(copy), failure: None },
            Err(error) => fail(slot, held, error),
        }
    }
    let failure = held.iter().find_map(|held| held.failure.clone());
    let mut state = partner.state();
    if is_last && state.flushes == flushes {
        state.next_check = match &failure {
            Some(failure) => {
                Some(state.backoff.next(failure, longest_wait(definition), context.now()))
            }
            None => {
                state.backoff = Backoff::default();
                next_check(definition, &held, context)
            }
        };
        (state.awaited_since, state.is_flushed, state.is_slow) = (None, false, false);
    }
    state.held = held;
    let is_current = state.flushes == flushes;
    drop(state);
    if has_changed || was_failing != failure.is_some() {
        context.shared.changes.one(&definition.sha1, definition.listed);
    }
    if let Some((before, after)) = before.and_then(|it| Some((it, partner.answer(context).ok()?))) {
        let title = definition.title();
        context.history.replace(before.entity(), after.entity(), &title, &title);
    }
    is_current
}

fn keep(
    slot: Slot<'_>,
    held: Option<LastGood>,
    obtained: Obtained,
    began: Moment,
) -> Result<LastGood> {
    let mut copy = match (held, obtained) {
        (Some(copy), Obtained::Unchanged) => copy.confirmed(began),
        // A file is looked at every few seconds, which is not worth a write each time.
        (Some(copy), Obtained::Document(body, _))
            if matches!(slot.place, Place::File(_))
                && copy.is_of(&body)
                && copy.was_stored_within(SHORTEST, began) =>
        {
            return Ok(copy.confirmed(began));
        }
        (_, Obtained::Document(body, validators)) => {
            slot.copy_of(body, validators, began).map_err(|error| error.at(slot.place.shown()))?
        }
        (None, Obtained::Unchanged) => {
            return Err(Code::FetchFailure.because("a 304 to a plain request"));
        }
    };
    slot.store(&mut copy)?;
    Ok(copy)
}

fn fail(slot: Slot<'_>, held: &mut Held, error: Error) {
    // Or it would be confirmed for ever, and never be read.
    held.copy.take_if(|copy| slot.body(copy).is_err());
    if held.failure.as_ref().is_none_or(|before| before.detail != error.detail) {
        let (partner, keeping_copy) = (&slot.partner.name, held.copy.is_some());
        tracing::warn!(partner, code = %error.code, detail = error.detail, keeping_copy, "cannot refresh");
    }
    held.failure = Some(error.into());
}
