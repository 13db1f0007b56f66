//! What a page shows. The template escapes all that it is given.

use askama::Template;
use jiff::Timestamp;

use super::timeline::Timeline;
use crate::error::Result;
use crate::ops::diagnosis;
use crate::search::Card;
use crate::wire::{ChangeKind, CopyState, Finding, History, HistoryEntry, Partner, PartnerStatus};
use crate::wire::{Health, Report, Severity, Status};

pub const STYLE: &str = include_str!("console.css");
/// How many are shown of the overview's findings, and of an entity's keys, addresses and scopes.
const MOST: usize = 50;

#[derive(Template)]
#[template(path = "console.html", config = "src/api/console/askama.toml")]
pub struct Page<'a> {
    pub typed: &'a str,
    pub now: Timestamp,
    pub content: Content,
}

pub enum Content {
    Notice(String),
    Overview(Box<Overview>),
    List { rows: Vec<Listed>, paging: Paging, total: usize },
    Found { rows: Vec<Listed>, paging: Paging },
    Changes { changes: Vec<HistoryEntry>, paging: Paging },
    Entity { report: Box<Report>, timeline: Option<Timeline> },
}

pub struct Overview {
    status: Status,
    /// Each finding's subject, whether that has a page to link to, and the finding.
    attention: Vec<(String, bool, Finding)>,
    more_attention: usize,
    partners: Vec<Listed>,
    changes: Result<Vec<HistoryEntry>>,
}

/// A state in a word, with the class that colours it.
struct Badge {
    word: String,
    tone: &'static str,
}

/// A row of a list of entities.
pub struct Listed {
    /// A partner's name, or an entityID.
    id: String,
    title: String,
    domains: String,
    badge: Badge,
    checked_at: Option<Timestamp>,
}

pub struct Paging {
    previous: Option<usize>,
    next: Option<usize>,
}

impl Page<'_> {
    fn heading(&self) -> &str {
        match &self.content {
            Content::Notice(_) => "Not shown",
            Content::Overview(_) => "Overview",
            Content::List { .. } => "Partners",
            Content::Found { .. } => "Results",
            Content::Changes { .. } => "Changes",
            Content::Entity { report, .. } => {
                let partner =
                    report.partner.as_ref().map(|it| it.title.as_ref().unwrap_or(&it.name));
                let own = || report.served.as_ref()?.display_name.as_ref();
                partner.or_else(own).unwrap_or(&report.entity_id)
            }
        }
    }
}

impl Content {
    pub fn entity(mut report: Report) -> Self {
        if let Some(served) = &mut report.served {
            served.keys.truncate(MOST);
        }
        let timeline = report.served.as_ref().and_then(|it| Timeline::of(&it.keys, report.now));
        Self::Entity { report: report.into(), timeline }
    }
}

impl Overview {
    pub fn new(status: Status, partners: Vec<Listed>, history: Result<History>) -> Self {
        let mut attention = Vec::new();
        for feed in &status.feeds {
            let name = format!("feed {}", feed.name);
            attention
                .extend(diagnosis::of_feed(feed).into_iter().map(|it| (name.clone(), false, it)));
        }
        for file in status.partners.iter().flat_map(|it| &it.refused_files) {
            attention.push((file.file.clone(), false, diagnosis::of_refused_file(file)));
        }
        for partner in status.partners.iter().flat_map(|it| &it.attention) {
            let findings = partner.findings.iter().cloned();
            attention.extend(findings.map(|it| (partner.name.clone(), true, it)));
        }
        attention.sort_by_key(|(.., finding)| std::cmp::Reverse(finding.severity));
        let more_attention = attention.drain(MOST.min(attention.len())..).count();
        Self { status, attention, more_attention, partners, changes: history.map(|it| it.changes) }
    }
}

impl Listed {
    pub fn of_partner((partner, status): (Partner, Option<PartnerStatus>)) -> Self {
        Self {
            title: partner.title.unwrap_or_else(|| partner.name.clone()),
            id: partner.name,
            domains: first_few(&partner.domains),
            badge: status.as_ref().map_or(Badge::plain("blocked"), |it| Badge::of(it.health())),
            checked_at: status.and_then(|it| it.checked_at),
        }
    }

    pub fn of_card(card: &Card) -> Self {
        let title = card.name(&["en".into()]).map_or(&card.id, |it| &it.value).clone();
        let (id, domains) = (card.id.clone(), first_few(&card.domains));
        Self { id, title, domains, badge: Badge::plain("served"), checked_at: None }
    }
}

impl Paging {
    pub fn of(offset: usize, size: usize, has_more: bool) -> Self {
        let previous = (offset > 0).then(|| offset.saturating_sub(size));
        Self { previous, next: has_more.then(|| offset.saturating_add(size)) }
    }
}

fn first_few(values: &[String]) -> String {
    match values.split_at_checked(3) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => values.join(", "),
    }
}

fn minute(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M").to_string()
}

impl Badge {
    fn of(health: Health) -> Self {
        let tone = match health {
            Health::Copy(CopyState::Ok) => "good",
            Health::Copy(CopyState::Loading | CopyState::Failing | CopyState::Stale) => "warn",
            _ => "bad",
        };
        Self { word: health.to_string(), tone }
    }

    fn plain(word: &str) -> Self {
        Self { word: word.into(), tone: "" }
    }
}

fn tone_of_change(kind: &ChangeKind) -> &'static str {
    use ChangeKind::*;
    match kind {
        Recovered => "good",
        Keys | Addresses | Scopes | Source => "warn",
        Failing | Held | Expired => "bad",
        Appeared | Left | Disabled | Settings => "",
    }
}
