//! Which answers are right.
//!
//! The model has no cache. It lists the replies that the daemon can have seen, each with its time.
//! An answer is allowed if asking the sources in order gives it, where each gives any such reply
//! that is young enough. A flush strikes replies off, and so does an answer that shows a later one
//! to have been seen. An answer is also a promise: while its copy lasts, no outage is an error.

use std::collections::{BTreeSet, HashMap};

use crate::sources::{Kind, Source};
use crate::truth::{DnsReply, DnsTrouble, Document, Reply, Ticks, Truth};
use crate::truth::{ENTITIES, FRESH, MAX_STALE, TTL};

pub struct Model {
    pub truth: Truth,
    /// `cache.stale_if_error`.
    grace: Ticks,
    entities: [Knowledge; ENTITIES],
    /// The sources whose own copies have been flushed, and may not have been checked since.
    flushes: HashMap<&'static Source, Flush>,
}

/// The copy is stale from when a check fails until one succeeds.
struct Flush {
    at: Ticks,
    /// A check has failed, and none can have succeeded.
    is_surely_stale: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Fresh(Document),
    Stale(Document),
    Miss,
    Failure,
}

/// What the daemon can know of one entity. Each list has the oldest first.
#[derive(Default)]
struct Knowledge {
    replies: HashMap<&'static Source, Vec<(Ticks, Reply)>>,
    dns_replies: Vec<(Ticks, DnsReply)>,
    /// It has been fetched, so its hash is known.
    is_named: bool,
    promise: Option<Promise>,
}

/// A fetched copy that the daemon holds for certain.
#[derive(Clone, Copy)]
struct Promise {
    source: &'static Source,
    given: Ticks,
    last_fresh: Ticks,
}

/// How a look-up stands after the sources so far, none of which had the entity.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    Clear,
    /// A self-published location has failed. The next may still be tried.
    Failed,
    /// Nothing self-published may answer.
    Blocked,
}

/// All the ways in which asking some sources can go.
#[derive(Default)]
struct Walk {
    outcomes: BTreeSet<Outcome>,
    /// The sources that an outage can have kept from answering.
    cut_off: BTreeSet<&'static Source>,
}

impl Model {
    pub fn new(truth: Truth, grace: Ticks) -> Self {
        let mut entities: [Knowledge; ENTITIES] = Default::default();
        for (entity, known) in entities.iter_mut().enumerate() {
            let unloaded = truth.sources_for(entity).filter(|source| source.keeps_copy());
            known.replies.extend(unloaded.map(|source| (source, vec![(0, Reply::Down)])));
        }
        Self { truth, grace, entities, flushes: HashMap::new() }
    }

    /// Notes that the daemon may see the truth as it is now.
    pub fn show_truth(&mut self) {
        let truth = &self.truth;
        for (entity, known) in self.entities.iter_mut().enumerate() {
            for source in truth.sources_for(entity) {
                if !source.keeps_copy() || truth.would_load(source) {
                    let replies = known.replies.entry(source).or_default();
                    replies.push((truth.now, truth.reply(source, entity)));
                    replies.dedup();
                }
            }
            known.dns_replies.push((truth.now, truth.dns_reply(entity)));
        }
        for (source, flush) in &mut self.flushes {
            flush.is_surely_stale &= !truth.would_load(source);
        }
        (0..ENTITIES).for_each(|entity| self.review_promise(entity));
    }

    /// A source's own copy outlasts a flush.
    pub fn flush(&mut self, entity: usize) {
        let known = &mut self.entities[entity];
        known.replies.retain(|source, _| source.keeps_copy());
        known.dns_replies.clear();
        known.promise = None;
    }

    /// Notes the flush of a source's own copy. `awaited` means that the flush waited for the check,
    /// as that of a single entity does.
    pub fn flush_copy(&mut self, source: &'static Source, awaited: bool) {
        if source.keeps_copy() {
            self.flushes.insert(source, Flush { at: self.truth.now, is_surely_stale: awaited });
        }
    }

    /// Notes that a source's own copy is at most `age` old. With `None`, it is the current truth.
    pub fn checked(&mut self, source: &Source, age: Option<Ticks>) {
        let now = self.truth.now;
        self.flushes.retain(|own, it| *own != source || age.is_some_and(|age| now - it.at <= age));
        for replies in self.entities.iter_mut().filter_map(|it| it.replies.get_mut(source)) {
            let older = |age| replies.partition_point(|(tick, _)| now - tick > age);
            replies.drain(..age.map_or(replies.len() - 1, older));
        }
    }

    pub fn allowed(&self, entity: usize, by_hash: bool) -> BTreeSet<Outcome> {
        // Misses and failures are remembered for less than a tick.
        let present = self.walk(entity, 0, TTL, |_| true);
        let mut allowed = self.walk(entity, FRESH, TTL, |_| true).outcomes;
        allowed.retain(|it| it.document().is_some() || present.outcomes.contains(it));
        if self.grace > 0 && allowed.contains(&Outcome::Failure) {
            let past = self.walk(entity, FRESH + self.grace, TTL + self.grace, |_| true);
            let held = past.outcomes.into_iter().filter_map(Outcome::document);
            let held = held.filter(|it| present.cut_off.contains(it.source));
            allowed.extend(held.map(Outcome::Stale));
        }
        if by_hash && !self.entities[entity].is_named {
            let by_name = self.walk(entity, 0, TTL, |source| !source.is_self_published());
            allowed.extend(by_name.outcomes.get(&Outcome::Miss));
        }
        if self.holds_usable_copy(entity) {
            allowed.retain(|it| it.document().is_some());
        }
        allowed
    }

    /// Strikes off the replies that are older than those which this answer must have come from.
    pub fn answered(&mut self, entity: usize, by_hash: bool, outcome: Outcome) {
        let known = &mut self.entities[entity];
        let (found, is_miss) = (outcome.document(), outcome == Outcome::Miss);
        let was_fetched = found.is_some_and(|it| !it.source.keeps_copy());
        let mut is_passed = was_fetched || is_miss && (known.is_named || !by_hash);
        known.is_named |= was_fetched;
        for source in self.truth.sources_for(entity) {
            let Some(replies) = known.replies.get_mut(source) else { continue };
            let seen = if let Some(found) = found.filter(|it| it.source == source) {
                is_passed = false;
                replies.iter().position(|(_, reply)| *reply == Reply::Has(found))
            } else if source.kind == Kind::BehindRule && (source.is_group() || !is_miss) {
                // It may not have been asked, or its document may be held for other members.
                None
            } else {
                let pass = replies.iter().position(
                    |(_, reply)| !matches!(reply, Reply::Has(it) if it.last_tick.is_none()),
                );
                pass.filter(|_| is_passed && !source.keeps_copy())
            };
            replies.drain(..seen.unwrap_or(0));
        }
    }

    /// Notes that the daemon has said until when its copy is fresh.
    pub fn promised(&mut self, entity: usize, source: &'static Source, last_fresh: Ticks) {
        let given = self.truth.now;
        assert!(last_fresh <= given + FRESH, "the answer claims to be fresh at {last_fresh}");
        if !source.keeps_copy() {
            self.entities[entity].promise = Some(Promise { source, given, last_fresh });
            self.review_promise(entity);
        }
    }

    /// Drops the promise if anything may have ended its copy, or a copy that has replaced that one.
    fn review_promise(&mut self, entity: usize) {
        let Some(Promise { source: own, .. }) = self.entities[entity].promise else { return };
        let rule = self.truth.rules[entity];
        let is_asked = |source: &&'static Source| {
            !source.keeps_copy()
                && (own.is_self_published() || !source.is_self_published())
                && (source.kind != Kind::BehindRule || rule == Some(source))
        };
        let may_end_it = |source: &'static Source| {
            let mut had_it = false;
            self.replies(source, entity, FRESH + self.grace).any(|(_, reply)| match reply {
                Reply::Has(document) => {
                    had_it = true;
                    // A group may have been fetched earlier, for another member.
                    document.last_tick.is_some() || source.is_group() && source != own
                }
                Reply::Down | Reply::WebPage => false,
                Reply::NotMine => had_it,
                Reply::Bad => had_it || own.is_self_published() && !source.is_self_published(),
            })
        };
        let is_same = |reply| reply == Ok(rule) || reply == Err(DnsTrouble::ServFail);
        let has_moved = own.is_self_published() && !self.dns_replies(entity, TTL).all(is_same);
        if has_moved || self.truth.sources_for(entity).filter(is_asked).any(may_end_it) {
            self.entities[entity].promise = None;
        }
    }

    fn holds_usable_copy(&self, entity: usize) -> bool {
        let Some(promise) = self.entities[entity].promise else { return false };
        let (Promise { source, given, last_fresh }, now) = (promise, self.truth.now);
        let may_fail = |asked: fn(&Source) -> bool| {
            self.walk(entity, 0, TTL, asked).outcomes.contains(&Outcome::Failure)
        };
        if !source.is_self_published() {
            return now <= last_fresh + self.grace && !may_fail(|it| it.kind == Kind::Partner);
        }
        // Its location is known to have been fresh only when the promise was given.
        let can_be_located = !may_fail(|it| !it.is_self_published())
            && self.dns_replies(entity, 0).all(|reply| reply.is_ok());
        (now <= given + self.grace || now <= last_fresh + self.grace && can_be_located)
            && !may_fail(Source::keeps_copy)
    }

    /// Asks those sources that `asked` picks, with replies that are no older than the given ages.
    fn walk(&self, entity: usize, age: Ticks, dns_age: Ticks, asked: fn(&Source) -> bool) -> Walk {
        let mut walk = Walk::default();
        for dns in self.dns_replies(entity, dns_age) {
            let mut ways = BTreeSet::from([Progress::Clear]);
            for source in self.truth.sources_for(entity).filter(|source| asked(source)) {
                for way in std::mem::take(&mut ways) {
                    if source.is_self_published() && (way == Progress::Blocked || dns.is_err()) {
                        if way == Progress::Blocked || dns == Err(DnsTrouble::ServFail) {
                            walk.cut_off.insert(source);
                        }
                        ways.insert(Progress::Blocked);
                    } else if source.kind == Kind::BehindRule && dns != Ok(Some(source)) {
                        ways.insert(way);
                    } else {
                        ways.extend(self.ask(source, entity, age, &mut walk).map(|it| it.max(way)));
                    }
                }
            }
            walk.outcomes.extend(ways.into_iter().map(|way| match way {
                Progress::Clear => Outcome::Miss,
                _ => Outcome::Failure,
            }));
        }
        walk
    }

    /// Notes the outcomes with which a source can end the look-up, and gives the ways to go on.
    fn ask(
        &self,
        source: &'static Source,
        entity: usize,
        age: Ticks,
        walk: &mut Walk,
    ) -> impl Iterator<Item = Progress> + use<> {
        let (mut ways, is_kept) = (Vec::new(), source.keeps_copy());
        for (age, reply) in self.replies(source, entity, if is_kept { Ticks::MAX } else { age }) {
            let has_ended = is_kept && age > FRESH + MAX_STALE;
            match reply {
                Reply::Has(it) if it.is_valid(self.truth.now) && !has_ended => {
                    let (is_old, flush) = (is_kept && age > FRESH, self.flushes.get(source));
                    if is_old || flush.is_some() {
                        walk.outcomes.insert(Outcome::Stale(it));
                    }
                    if !is_old && !flush.is_some_and(|it| it.is_surely_stale) {
                        walk.outcomes.insert(Outcome::Fresh(it));
                    }
                }
                Reply::NotMine => ways.push(Progress::Clear),
                _ if source.kind == Kind::Partner => drop(walk.outcomes.insert(Outcome::Failure)),
                _ if source.is_self_published() => ways.push(Progress::Failed),
                _ => ways.push(Progress::Blocked),
            }
            if !is_kept && matches!(reply, Reply::Down | Reply::WebPage) {
                walk.cut_off.insert(source);
            }
            // Many entityIDs are the addresses of web pages.
            if reply == Reply::WebPage && source.kind == Kind::WellKnown {
                ways.push(Progress::Clear);
            }
        }
        ways.into_iter()
    }

    /// Each with its age.
    fn replies(
        &self,
        source: &Source,
        entity: usize,
        oldest: Ticks,
    ) -> impl Iterator<Item = (Ticks, Reply)> {
        let replies = self.entities[entity].replies[source].iter();
        let aged = replies.map(|(tick, reply)| (self.truth.now - tick, *reply));
        aged.filter(move |(age, _)| *age <= oldest)
    }

    fn dns_replies(&self, entity: usize, oldest: Ticks) -> impl Iterator<Item = DnsReply> {
        let replies = self.entities[entity].dns_replies.iter();
        replies.filter(move |(tick, _)| self.truth.now - tick <= oldest).map(|(_, reply)| *reply)
    }
}

impl Outcome {
    pub fn document(self) -> Option<Document> {
        match self {
            Self::Fresh(document) | Self::Stale(document) => Some(document),
            Self::Miss | Self::Failure => None,
        }
    }
}
