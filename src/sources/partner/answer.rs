//! The answer that a partner's copies give.

use std::sync::Arc;

use super::copy::{LastGood, Slot};
use super::partner::Partner;
use super::settings::Place;
use crate::cache::Freshness;
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::lock::lock;
use crate::metadata::Verified;
use crate::sources::answer::{Answer, Origin, Recheck, Supply, Voucher};
use crate::sources::context::{Context, short_digest};
use crate::sources::kept::{Dated, Kept};
use crate::sources::warning::Warning;
use crate::trust::Ground;

/// A copy that may be served.
struct Usable<'a> {
    index: usize,
    slot: Slot<'a>,
    kept: &'a Kept<LastGood>,
    copy: &'a Dated<LastGood>,
}

/// The first document that has not ended, with the keys of the others. This waits for the disk.
pub fn answer(partner: &Partner, context: &Context) -> Result<Arc<Answer>> {
    let mut documents = lock(&partner.documents);
    let (copies, now) = (partner.state().copies.clone(), context.now());
    let (mut usable, mut missing) = (Vec::new(), Vec::new());
    for (index, (slot, kept)) in partner.slots(context).zip(&copies).enumerate() {
        match kept.usable(now) {
            Ok(copy) => usable.push(Usable { index, slot, kept, copy }),
            Err(error) => missing.push(error),
        }
    }
    let last = documents.last.upgrade().filter(|_| documents.context == context.id);
    let unchanged = last.as_ref().filter(|_| documents.digest == digest(&usable));
    let verified = match unchanged.and_then(|it| it.verified.without_expired_roles(now.wall).ok()) {
        Some(verified) => Some(verified),
        None => read(partner, &mut usable, &mut missing, now),
    };
    let Some((verified, first)) = verified.zip(usable.first()) else {
        // One that may come back outweighs one that has ended.
        missing.sort_by_key(|error| !error.is_outage());
        return Err(missing
            .into_iter()
            .next()
            .unwrap_or_else(|| Code::FetchFailure.because("no copy")));
    };
    let mut answer =
        assemble(verified, first, &usable, now).rechecked(recheck(&usable, context, now), now);
    answer.warnings.extend(missing.into_iter().map(Warning::Unavailable));
    if copies.len() > 1 && answer.fresh.holds(now) {
        answer.warnings.extend(
            usable.iter().filter_map(|it| it.kept.failure().cloned()).map(Warning::Unavailable),
        );
    }
    let answer = Arc::new(answer.aged_to(now, usable.iter().find_map(|it| it.kept.failure()))?);
    last.filter(|last| last.stale == answer.stale).inspect(|last| answer.inherit_rendition(last));
    (documents.last, documents.digest, documents.context) =
        (Arc::downgrade(&answer), digest(&usable), context.id);
    Ok(answer)
}

/// A copy that cannot be read or admitted is given up, and moves to `missing`.
fn read(
    partner: &Partner,
    usable: &mut Vec<Usable<'_>>,
    missing: &mut Vec<Error>,
    now: Moment,
) -> Option<Verified> {
    let mut merged: Option<Verified> = None;
    usable.retain(|&Usable { index, slot, copy, .. }| {
        let own = slot.read(&copy.value, now.wall).inspect_err(|error| {
            partner.update_copy(slot.context, index, |kept| kept.lose(error.clone()));
        });
        let both =
            own.and_then(|own| merged.as_ref().map_or(Ok(own.clone()), |it| it.with_keys_of(&own)));
        both.map(|both| merged = Some(both))
            .map_err(|it| missing.push(it.leaving_no_copy()))
            .is_ok()
    });
    merged
}

/// The answer is fresh, and may be served, only as long as each of its documents.
fn assemble(verified: Verified, first: &Usable<'_>, all: &[Usable<'_>], now: Moment) -> Answer {
    let shortest = |of: fn(&Usable<'_>) -> Freshness| {
        all.iter().map(of).fold(of(first), |shortest, next| shortest.shorter(next, now))
    };
    let Slot { partner, place, .. } = first.slot;
    let (ground, voucher) = match place {
        _ if !partner.pins.is_empty() => (Ground::Pinned, Voucher::Signer),
        Place::Url(_) => (Ground::Configured, Voucher::Operator),
        Place::File(_) => (Ground::Local, Voucher::Operator),
    };
    let origin =
        Origin { source: partner.source(), location: place.shown().into(), grounds: vec![ground] };
    let supply = Supply::Kept {
        life: shortest(|it| it.copy.lifetime.life()),
        document: Some(first.slot.document()),
    };
    let fresh = shortest(|it| it.copy.lifetime.fresh());
    // A look-up has waited for the check that a flush asks for, so that is slow or has failed.
    let fresh = if all.iter().any(|it| it.kept.is_flushed()) { fresh.ended() } else { fresh };
    Answer::new(verified, origin, voucher, fresh, supply)
}

fn recheck(all: &[Usable<'_>], context: &Context, now: Moment) -> Option<Recheck> {
    let interval = context.recheck?;
    let due = all.iter().map(|Usable { kept, .. }| {
        Freshness::new(
            kept.last_try().filter(|_| !kept.is_told_to_wait(now)).unwrap_or(now),
            interval,
        )
    });
    // The latest check counts. With the oldest, one failing URL would make every replica seem to lag.
    let checked = all.iter().map(|it| it.copy.lifetime.checked).min_by_key(|it| now.since(*it))?;
    Some(Recheck { due: due.reduce(|one, other| one.shorter(other, now))?, interval, checked })
}

fn digest(usable: &[Usable<'_>]) -> u64 {
    short_digest(&usable.iter().flat_map(|it| it.copy.value.hash).collect::<Vec<_>>())
}
