//! Three daemons in tiers, through outages, reloads, kills, bad disks and clocks that are set back.
//!
//! After each of the `steps`, every entity of the `site` is looked up at every tier that runs.
//!
//! - By its `history`, no tier goes back to an earlier version, or serves one that was replaced
//!   longer ago than its bound. None serves a self-published copy, or a miss, unless the entity was
//!   withdrawn. The central tier keeps its copies through outages, kills and refused reloads.
//! - The other `readers` agree: the lists say what the look-ups say, the status calls no source ok
//!   whose look-ups fail, and an export keeps the file of an entity that is only unavailable.
//! - Once the trouble ends, every tier comes to serve the truth.
//!
//! A full disk is a limit on the size of files. So writes fail with `EFBIG` and not `ENOSPC`, in
//! `TMPDIR` too, while the disk reports free space and small files can still be made. A kill is
//! `SIGKILL`, which loses nothing that the kernel has, as a power cut would. Files are damaged only
//! while their daemon is down, and their write-ahead logs never.

mod history;
mod readers;
mod site;
mod steps;

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use fastrand::Rng;
use jiff::Timestamp;
use serde_json::Value;

use crate::daemon::Daemon;
use crate::harness::aids::status;
use crate::harness::eventually;
use history::History;
use readers::{Seen, View};
use site::{ENTITIES, FRESH, PARTNERS, Site, Sources, Tier};
use steps::Step;

/// How often a tier's readers may disagree in a row. Background work can cause a passing mismatch.
const READINGS: usize = 4;

struct Run {
    site: Site,
    daemons: [Daemon; Tier::ALL.len()],
    histories: [History; ENTITIES],
    last_version: u32,
    began: Instant,
    /// By how much the clocks had been set back at the last start.
    lost_time: Duration,
    /// Whether the central tier's next start will find all that it holds.
    is_store_whole: bool,
    /// The central tier may come upon damage long after it was done.
    is_damaged: bool,
    /// Until then the central tier may have stored a time that lies in its future.
    behind_until: Duration,
}

/// Panics at the first invariant that is broken.
pub async fn simulate(seed: u64, steps: usize, log: &mut Vec<String>) {
    let mut run = Run::new().await;
    for step in steps::at_least(steps, &mut Rng::with_seed(seed)) {
        log.push(format!("{:3}, {} s: {step:?}", log.len(), run.now().as_secs()));
        run.take(step).await;
        run.site.publish();
        let now = run.now();
        for (entity, history) in run.histories.iter_mut().enumerate() {
            history.note(run.site.truth(entity), now);
        }
        for tier in Tier::ALL {
            if run.daemon(tier).is_running() {
                log.last_mut().unwrap().push_str(&format!("\n{:8}{tier:?}: ", ""));
                let view = run.read(tier).await;
                log.last_mut().unwrap().push_str(&format!("{view:?}"));
            }
        }
    }
}

impl Run {
    async fn new() -> Self {
        let (site, began) = (Site::new().await, Instant::now());
        let (daemons, histories, lost_time, behind_until) = Default::default();
        Self {
            site,
            daemons,
            histories,
            last_version: 1,
            began,
            lost_time,
            is_store_whole: true,
            is_damaged: false,
            behind_until,
        }
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Publish { entity } => {
                self.last_version += 1;
                self.site.versions[entity] = Some(self.last_version);
            }
            Step::LeaveFeed { entity } => self.site.versions[entity] = None,
            Step::Outage { entity, is_on } => self.site.is_down[entity.min(PARTNERS)] = is_on,
            Step::Wait { minutes } => self.wait(Duration::from_mins(minutes)).await,
            Step::SetClockBack { tier, minutes } => {
                // The world's DNS signatures are not valid long before it began.
                let back = Duration::from_mins(minutes);
                self.daemon(tier)
                    .change(|it| it.set_back = (it.set_back + back).min(it.advanced))
                    .await;
                self.behind_until = self.now() + self.daemon(Tier::Central).machine().set_back;
            }
            Step::Flush(tier) => self.flush(tier).await,
            Step::Export(tier) => self.export(tier).await,
            Step::Reload(sources) => match self.reload(sources).await {
                Ok(()) => {
                    self.site.sources = sources;
                    self.expect_no_copies();
                }
                Err(why) => assert!(self.site.is_down.contains(&true), "{why}"),
            },
            Step::MistakenReload => {
                let outcome = self.reload(Sources { is_mistaken: true, ..self.site.sources }).await;
                assert!(outcome.is_err(), "a feed that cannot load was accepted");
            }
            Step::FullDisk { tier, is_on } => {
                self.daemon(tier).change(|it| it.is_disk_full = is_on).await;
                self.is_store_whole &= tier != Tier::Central;
            }
            Step::Stop(tier) => self.daemon(tier).stop().await,
            Step::Kill(tier) => self.daemon(tier).kill(),
            Step::Damage { tier, seed } => {
                damage(&self.site.world.path(&format!("{tier:?}")), seed);
                self.is_store_whole &= tier != Tier::Central;
                self.is_damaged |= tier == Tier::Central;
            }
            Step::LoseStore(tier) => {
                fs::remove_dir_all(self.site.world.path(&format!("{tier:?}"))).unwrap();
                self.is_store_whole &= tier != Tier::Central;
            }
            Step::Start(tier) => self.start(tier).await,
            Step::Recover => self.recover().await,
        }
    }

    async fn start(&mut self, tier: Tier) {
        let settings = self.site.settings(tier, self.site.sources);
        self.daemons[tier as usize].start(&self.site.world, &settings).await;
        self.lost_time = self.daemons.iter().map(|it| it.machine().set_back).sum();
        if tier == Tier::Central {
            if !self.is_store_whole || self.now() < self.behind_until {
                self.expect_no_copies();
            }
            self.is_store_whole = !self.daemon(tier).machine().is_disk_full;
        }
    }

    async fn reload(&mut self, sources: Sources) -> Result<(), String> {
        let settings = self.site.settings(Tier::Central, sources);
        self.daemons[Tier::Central as usize].reload(&self.site.world, &settings).await
    }

    async fn flush(&mut self, tier: Tier) {
        // The status gives the time of a check in whole seconds.
        self.wait(Duration::from_secs(2)).await;
        let time = |value: &Value| value.as_str().map(|it| it.parse::<Timestamp>().unwrap());
        let client = self.site.client(tier);
        let before = status(&client).await;
        let reply = client.send("DELETE", "/v1/cache", &[], "").await;
        assert!(matches!(reply.status, 200 | 204), "{}", reply.text());
        eventually("the feed is checked", async || {
            self.look_up(tier).await;
            let feed = &status(&client).await["feeds"][0];
            let is_checked = time(&feed["checked_at"]) != time(&before["feeds"][0]["checked_at"]);
            feed.is_null() || is_checked || !feed["error"].is_null()
        })
        .await;
    }

    async fn export(&mut self, tier: Tier) {
        let (had, before) = (readers::exported(&self.site, tier), self.look_up(tier).await);
        readers::export(&self.site, tier).await;
        let (has, after) = (readers::exported(&self.site, tier), self.look_up(tier).await);
        for entity in (0..ENTITIES).filter(|it| before[*it] == after[*it]) {
            let (had, has, seen) = (had[entity], has[entity], after[entity]);
            let is_right = match seen {
                Seen::Vouched(_) => has == seen,
                Seen::Unavailable => has == had || self.histories[entity].was_withdrawn_after(had),
                Seen::Withdrawn | Seen::Refused => has == Seen::Withdrawn || has == had,
            };
            assert!(
                is_right,
                "entity {entity} is {seen:?}, and its file went from {had:?} to {has:?}"
            );
        }
    }

    async fn recover(&mut self) {
        self.site.is_down = Default::default();
        self.site.publish();
        self.wait(FRESH).await;
        for tier in Tier::ALL {
            eventually(&format!("{tier:?} serves the truth"), async || {
                self.wait(Duration::from_secs(20)).await;
                self.look_up(tier).await == self.histories.each_ref().map(History::truth)
            })
            .await;
        }
    }

    async fn read(&mut self, tier: Tier) -> View {
        let mut disagreements = Vec::new();
        while disagreements.len() < READINGS {
            let view = self.look_up(tier).await;
            match readers::disagreement(&self.site, tier, view).await {
                Some(disagreement) => disagreements.push(disagreement),
                None => return view,
            }
        }
        disagreements.dedup();
        panic!("{}", disagreements.join("\n"));
    }

    async fn look_up(&mut self, tier: Tier) -> View {
        let mut view = [Seen::Withdrawn; ENTITIES];
        for (entity, seen) in view.iter_mut().enumerate() {
            let (now, answer) =
                (self.now(), readers::look_up(&self.site.client(tier), entity).await);
            if answer.seen.is_failure() && self.has_met_damage(tier).await {
                self.expect_no_copies();
            }
            let history = &mut self.histories[entity];
            *seen = answer.seen;
            if let Err(why) = history.check(tier, &answer, now, self.lost_time) {
                let text = answer.reply.text();
                panic!(
                    "entity {entity} is {seen:?} at {tier:?}, but {why}\n{history:?}\n{text:.400}"
                );
            }
        }
        view
    }

    async fn wait(&mut self, time: Duration) {
        for daemon in &mut self.daemons {
            daemon.change(|it| it.advanced += time).await;
        }
    }

    async fn has_met_damage(&self, tier: Tier) -> bool {
        tier == Tier::Central
            && self.is_damaged
            && status(&self.site.client(tier)).await["store_errors"] != 0
    }

    fn expect_no_copies(&mut self) {
        self.histories.iter_mut().for_each(|it| it.held_until = Duration::ZERO);
    }

    fn now(&self) -> Duration {
        self.began.elapsed() + self.daemons[0].machine().advanced
    }

    fn daemon(&mut self, tier: Tier) -> &mut Daemon {
        &mut self.daemons[tier as usize]
    }
}

/// Overwrites four bytes of each database. At the head of a page that costs the whole file, and
/// elsewhere one record at most.
fn damage(directory: &Path, seed: u64) {
    const PAGE: u64 = 4096;
    let mut files: Vec<_> = fs::read_dir(directory).unwrap().map(|it| it.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|it| it == "db"));
    files.sort();
    let mut rng = Rng::with_seed(seed);
    for file in files {
        let file = File::options().write(true).open(file).unwrap();
        let page = rng.u64(..=file.metadata().unwrap().len().saturating_sub(1) / PAGE);
        let within = if rng.bool() { 0 } else { rng.u64(PAGE / 2..PAGE - 4) };
        file.write_all_at(&[0xff; 4], page * PAGE + within).unwrap();
    }
}
