//! `samlmd export`.
//!
//! The daemon lists what it knows. It is then asked for each entity whose file may be out of date,
//! and for each that has a file but is no longer listed. So a file is written only after a look-up,
//! and is not removed just for being unlisted. `decisions` says what a reply means for a file, and
//! a `run` applies that to the `folder`.

mod decisions;
mod folder;
mod run;

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use clap::Args;
use futures_util::{StreamExt, stream};
use http::Method;

use self::folder::{Entry, Folder};
use self::run::{Report, Run};
use super::client::Client;
use super::connection::{Connection, DaemonReply, Question};
use super::list::{self, Selection};
use super::output::{Failure, Outcome, note, plain, print, print_json};
use super::runtime::block_on;
use crate::error::Error;
use crate::identifier::{hash_text, sha1};
use crate::units::Span;
use crate::wire::{Inventory, KnownEntity, Rendered, SourceKind, UnservedEntity};

/// Few enough to leave the daemon's threads and look-ups to those who are logging in.
const AT_ONCE: usize = 2;

#[derive(Args)]
pub struct Export {
    /// The folder, which is made if need be. Other files in it are left alone
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    selection: Selection,
    /// Count each partner as in use, so that the daemon checks it every partners.recheck
    #[arg(long)]
    recheck: bool,
    /// Keep exporting, with --recheck and this pause in between [default: 10s]
    #[arg(long, value_name = "PAUSE", num_args = 0..=1, require_equals = true, default_missing_value = "10s")]
    follow: Option<Span>,
    /// Replace a withdrawn entity's file with one without keys, for Shibboleth SP
    #[arg(long)]
    tombstones: bool,
    #[command(flatten)]
    client: Client,
    /// Print what changed, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

impl Export {
    pub fn run(self) -> Outcome {
        let Some(pause) = self.follow else {
            return self.print(self.export().map_err(|failure| failure.in_json_if(self.json))?);
        };
        let mut last_warnings = None;
        loop {
            let report = match self.export() {
                // The daemon may be restarting.
                Err(Failure::Refused(error)) => {
                    Report { warnings: vec![error.detail], ..Report::default() }
                }
                outcome => outcome?,
            };
            let has_other_warnings =
                last_warnings.replace(report.warnings.clone()).as_ref() != Some(&report.warnings);
            if report.changed || has_other_warnings {
                self.print(report)?;
            }
            std::thread::sleep(pause.0);
        }
    }

    fn print(&self, report: Report) -> Outcome {
        if self.json {
            return print_json(&report);
        }
        let Report { changed, entities, added, updated, renewed, removed, warnings } = report;
        warnings.iter().for_each(|warning| note(format_args!("samlmd: {}", plain(warning))));
        print(match changed {
            true => format!(
                "changed: {entities} entities; \
                 {added} added, {updated} updated, {renewed} renewed, {removed} removed"
            ),
            false => format!("unchanged: {entities} entities"),
        })
    }

    fn export(&self) -> Result<Report, Failure> {
        let daemon = self.client.daemon(list::TIMEOUT)?;
        let unusable = |error| Failure::usage(format_args!("{}: {error}", self.folder.display()));
        block_on(async {
            let Inventory { now, entities, unserved, outage }: Inventory =
                daemon.ask(list::question().with("brief", Some(1))).await?.read()?;
            if is_read_by_a_feed(&self.folder, &entities) {
                let problem =
                    "the daemon reads this folder, so nothing in it could ever be removed";
                return Err(unusable(io::Error::other(problem)));
            }
            let mut run = Run {
                folder: Folder::open(&self.folder).map_err(unusable)?,
                options: self,
                tombstones_due: Vec::new(),
                now,
                report: Report::default(),
            };
            run.report
                .warnings
                .extend(outage.iter().map(|it| format!("entities may be missing: {it}")));
            let partners = unserved.as_ref().map(|unserved| partners_among(&entities, unserved));
            run.warn_of_missing(unserved.as_deref().unwrap_or_default());
            let wanted = run.plan(entities).map_err(unusable)?;
            let mut replies = stream::iter(wanted).map(|it| ask(&daemon, it)).buffered(AT_ONCE);
            while let Some(reply) = replies.next().await {
                let (Entry { entity_id: id, is_partner, .. }, reply) = reply?;
                let done = match (reply.read::<Rendered>(), &partners) {
                    (Ok(rendered), _) => run.update(rendered),
                    // Another source's outage must not keep a removed customer's file.
                    (Err(_), Some(all)) if is_partner && !is_among(&id, all) => {
                        run.remove(&id, false)
                    }
                    // Version 0.2 does not say which refusals are outages.
                    (Err(refusal), None) if outage.is_some() && !refusal.code.is_absence() => {
                        run.refuse(&id, &refusal.leaving_no_copy())
                    }
                    (Err(refusal), _) => run.refuse(&id, &refusal),
                };
                done.map_err(unusable)?;
            }
            for entry in std::mem::take(&mut run.tombstones_due) {
                let question =
                    Question::new(Method::GET, "/v1/tombstone").with("id", Some(&entry.entity_id));
                run.write_tombstone(entry, daemon.ask(question).await?.read()).map_err(unusable)?;
            }
            run.finish().map_err(unusable)
        })
    }
}

/// An error means that the daemon did not reply, which says nothing of the entity.
async fn ask(daemon: &Connection, entry: Entry) -> Result<(Entry, DaemonReply), Error> {
    // An entity that has left a federation must not stay on by publishing itself.
    let question = Question::new(Method::GET, "/v1/rendition")
        .with("id", Some(&entry.entity_id))
        .with("role", entry.found_as)
        .with("vouched", entry.vouched.then_some(1));
    Ok((entry, daemon.ask(question).await?))
}

fn partners_among(served: &[KnownEntity], unserved: &[UnservedEntity]) -> HashSet<String> {
    let served = served.iter().map(|it| (it.source, &it.entity_id));
    let all = served.chain(unserved.iter().map(|it| (it.source, &it.entity_id)));
    all.filter(|(source, _)| *source == SourceKind::Partner).map(|(_, id)| id.clone()).collect()
}

fn is_among(id: &str, names: &HashSet<String>) -> bool {
    names.contains(id) || names.contains(&hash_text(&sha1(id)))
}

fn is_read_by_a_feed(folder: &Path, entities: &[KnownEntity]) -> bool {
    let Ok(folder) = folder.canonicalize() else { return false };
    let of_feeds = entities.iter().filter(|entity| entity.source == SourceKind::Feed);
    let folders: HashSet<_> = of_feeds.filter_map(|it| Path::new(&it.location).parent()).collect();
    folders.iter().any(|other| other.canonicalize().is_ok_and(|other| other == folder))
}
