//! One seed's steps, each done to the world or the daemon, and told to the model.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use tokio::task::JoinHandle;

use crate::daemon::Daemon;
use crate::harness::aids::{attribute, hashed, status, version};
use crate::harness::{Client, Reply, escape, eventually};
use crate::model::{Model, Outcome};
use crate::sources::{Kind, Source};
use crate::stage::Stage;
use crate::steps::{Dice, Step};
use crate::truth::{Document, ENTITIES, FRESH, TICK_SECONDS, Ticks, Truth, seconds_of};

/// The delay of a slow page. If the next steps take longer, a race is missed but nothing fails.
const SLOW: Duration = Duration::from_millis(400);

struct Run<'a> {
    stage: Stage,
    model: Model,
    grace: Ticks,
    daemon: Daemon,
    /// Every document so far, by version.
    published: Vec<Document>,
    slow_reply: Option<(usize, JoinHandle<Reply>)>,
    log: &'a mut Vec<String>,
}

/// Panics at the first wrong answer.
pub async fn simulate(seed: u64, steps: usize, log: &mut Vec<String>) {
    let mut dice = Dice::new(seed);
    let (sources, grace) = (dice.sources(), dice.grace());
    log.push(format!("sources: {sources:?}; stale_if_error: {grace} ticks"));
    let (stage, model) = (Stage::new().await, Model::new(Truth::new(sources), grace));
    for source in &model.truth.sources {
        stage.show_source(&model.truth, source, Duration::ZERO);
    }
    let mut run = Run {
        stage,
        model,
        grace,
        daemon: Daemon::default(),
        published: Vec::new(),
        slow_reply: None,
        log,
    };
    let mut next = dice.opening(&run.model.truth);
    next.push(Step::Restart { memory: dice.memory() });
    while run.log.len() < steps {
        for step in next {
            run.log.push(format!("{:3}, tick {}: {step:?}", run.log.len(), run.model.truth.now));
            run.take(step).await;
        }
        next = dice.next(&run.model.truth);
    }
    run.daemon.stop().await;
}

impl Run<'_> {
    async fn take(&mut self, step: Step) {
        let truth = &mut self.model.truth;
        match step {
            Step::Ask { entity, by_hash } => self.ask(entity, by_hash).await,
            Step::Publish { source, entity, lasts } => {
                let last_tick = lasts.map(|ticks| truth.now + ticks);
                let document = Document { version: self.published.len(), source, last_tick };
                self.published.push(document);
                truth.documents.insert((source, entity), document);
                self.note(format!("version {}", document.version));
                self.show(source);
            }
            Step::Withdraw { source, entity } => {
                truth.documents.remove(&(source, entity));
                self.show(source);
            }
            Step::Trouble { source, trouble } => {
                truth.troubles.remove(source);
                truth.troubles.extend(trouble.map(|it| (source, it)));
                self.show(source);
            }
            Step::Rule { entity, names } => {
                truth.rules[entity] = names;
                self.stage.show_dns(truth);
            }
            Step::DnsTrouble { entity, trouble } => {
                truth.dns_troubles[entity] = trouble;
                self.stage.show_dns(truth);
            }
            Step::Wait(ticks) => self.wait(ticks).await,
            Step::Flush { entity } => self.flush(entity).await,
            Step::Reload { memory } => {
                self.daemon.reload(&self.stage.world, &self.settings(memory)).await.unwrap();
            }
            Step::Restart { memory } => self.restart(memory).await,
            Step::AskSlowly { source, entity } => self.ask_slowly(source, entity).await,
            Step::AwaitSlowReply => {
                // The truth may have changed during the look-up, so only the entityID is checked.
                let (entity, reply) = self.slow_reply.take().unwrap();
                self.outcome_of(entity, &reply.await.unwrap());
                self.await_idle().await;
            }
        }
        if self.daemon.is_running() {
            self.model.show_truth();
        }
    }

    async fn ask(&mut self, entity: usize, by_hash: bool) {
        let (id, client) = (self.stage.id(entity), self.client());
        let reply =
            if by_hash { client.get(&hashed(&id)).await } else { client.resolve(&id).await };
        let (outcome, allowed) =
            (self.outcome_of(entity, &reply), self.model.allowed(entity, by_hash));
        self.note(format!("{outcome:?}"));
        // XML does not say whether it is stale.
        let as_stale = outcome.document().filter(|_| by_hash).map(Outcome::Stale);
        assert!(
            allowed.contains(&outcome) || as_stale.is_some_and(|it| allowed.contains(&it)),
            "the model allows {allowed:?}, and not {outcome:?}: {:.400}",
            reply.text()
        );
        self.model.answered(entity, by_hash, outcome);
        if let (Outcome::Fresh(document), false) = (outcome, by_hash) {
            let end = time(&reply.json()["fresh_until"]).unwrap();
            let last_fresh = end.duration_since(self.stage.start).as_secs() as u64 / TICK_SECONDS;
            self.model.promised(entity, document.source, last_fresh);
        }
    }

    /// Panics if the reply describes another entity.
    fn outcome_of(&self, entity: usize, reply: &Reply) -> Outcome {
        let id = self.stage.id(entity);
        match reply.status {
            200 if reply.text().starts_with('{') => {
                assert_eq!(reply.json()["entity_id"], id);
                let document = self.published[version(reply) as usize];
                let is_stale = reply.json()["stale"] == true;
                if is_stale { Outcome::Stale(document) } else { Outcome::Fresh(document) }
            }
            200 => {
                assert_eq!(attribute(reply.text(), "entityID"), id);
                let version = attribute(reply.text(), "Location").rsplit('/').next().unwrap();
                Outcome::Fresh(self.published[version.parse::<usize>().unwrap()])
            }
            404 => Outcome::Miss,
            502 | 503 => Outcome::Failure,
            status => panic!("{status}: {}", reply.text()),
        }
    }

    async fn ask_slowly(&mut self, source: &'static Source, entity: usize) {
        self.stage.show_source(&self.model.truth, source, SLOW);
        let (client, id, hits) =
            (self.client(), self.stage.id(entity), self.stage.hits(source, entity));
        let reply = tokio::spawn(async move { client.resolve(&id).await });
        eventually("the source is asked, or is not needed", async || {
            self.stage.hits(source, entity) > hits || reply.is_finished() && self.is_idle().await
        })
        .await;
        self.show(source);
        self.slow_reply = Some((entity, reply));
    }

    async fn wait(&mut self, ticks: Ticks) {
        self.await_idle().await;
        self.model.truth.now += ticks;
        let then = self.stage.start + Duration::from_secs(self.model.truth.now * TICK_SECONDS);
        let gap = then.duration_since(self.now().await).unsigned_abs();
        self.daemon.change(|it| it.advanced += gap).await;
        for source in self.model.truth.sources.clone() {
            // A feed's `refresh` is shorter than a tick. A partner's would shorten its freshness.
            let age = (source.kind == Kind::Partner).then_some(FRESH);
            let slack = Duration::from_secs(age.unwrap_or(0) * TICK_SECONDS + 60);
            self.await_check(source, then - slack, age).await;
        }
    }

    async fn flush(&mut self, entity: Option<usize>) {
        // The daemon gives the time of a check in whole seconds.
        self.daemon.change(|it| it.advanced += Duration::from_secs(2)).await;
        let query = entity.map(|it| format!("?id={}", escape(&self.stage.id(it))));
        let (target, now) = (format!("/v1/cache{}", query.unwrap_or_default()), self.now().await);
        let reply = self.client().send("DELETE", &target, &[], "").await;
        assert!(matches!(reply.status, 200 | 204), "{}", reply.text());
        entity.map_or(0..ENTITIES, |it| it..it + 1).for_each(|it| self.model.flush(it));
        for source in self.model.truth.sources.clone() {
            if entity.is_none_or(|it| source.kind == Kind::Partner && source.is_for(it)) {
                self.model.flush_copy(source, entity.is_some());
                self.await_check(source, now, None).await;
            }
        }
    }

    async fn restart(&mut self, memory: &str) {
        let is_first = !self.daemon.is_running();
        if !is_first {
            self.daemon.stop().await;
        }
        self.daemon.start(&self.stage.world, &self.settings(memory)).await;
        for source in self.model.truth.sources.clone().into_iter().filter(|_| is_first) {
            self.await_check(source, Timestamp::UNIX_EPOCH, None).await;
        }
    }

    /// If a source keeps a copy and can load one, waits until it has been checked `since` then.
    /// Its copy is then at most `age` old, or with `None` is the current truth.
    async fn await_check(&mut self, source: &'static Source, since: Timestamp, age: Option<Ticks>) {
        if !source.keeps_copy() || !self.model.truth.would_load(source) {
            return;
        }
        eventually(&format!("{source:?} is checked"), async || {
            let status = status(&self.client()).await;
            let lists = [&status["feeds"], &status["partners"]["attention"]];
            let mut all = lists.into_iter().filter_map(Value::as_array).flatten();
            let own = all.find(|it| it["name"] == source.name);
            let checked = own.and_then(|it| time(&it["checked_at"]));
            checked.is_some_and(|it| it.as_second() >= since.as_second())
        })
        .await;
        self.model.show_truth();
        self.model.checked(source, age);
    }

    async fn await_idle(&self) {
        eventually("the look-ups end", async || self.is_idle().await).await;
    }

    async fn is_idle(&self) -> bool {
        status(&self.client()).await["lookups_in_flight"] == 0
    }

    async fn now(&self) -> Timestamp {
        time(&status(&self.client()).await["now"]).unwrap()
    }

    fn settings(&self, memory: &str) -> String {
        format!(
            "cache.directory = 'cache'
             cache.memory = '{memory}'
             cache.default_duration = '{}s'
             cache.negative_duration = '{}s'
             cache.stale_if_error = '{}s'
             {}",
            seconds_of(FRESH),
            seconds_of(0),
            self.grace * TICK_SECONDS,
            self.stage.settings(&self.model.truth),
        )
    }

    fn show(&self, source: &'static Source) {
        self.stage.show_source(&self.model.truth, source, Duration::ZERO);
    }

    fn note(&mut self, result: String) {
        *self.log.last_mut().unwrap() += &format!(" -> {result}");
    }

    fn client(&self) -> Client {
        Client::Socket(self.stage.world.path("samlmd.sock"))
    }
}

fn time(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}
