//! How what a running daemon serves differs from what is published now, for `doctor`.
//!
//! `published` is always the report of a resolver that has just fetched the entity. That one has no
//! earlier copy, so only the daemon's report can tell what is served meanwhile.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::diagnosis::{self, ASK_FOR_A_KEY};
use crate::error::{Cause, Code, Result};
use crate::services::doctor::remedies;
use crate::wire::Severity::{self, Warning};
use crate::wire::{ChangeKind, Finding, PartnerStatus, Report, ReportedKey, Served, SourceKind};

/// The topic of a finding that is about no one entity.
pub const DAEMON: &str = "daemon";

pub fn of_partner(published: Report, served: Result<Report>) -> Vec<Finding> {
    let name = published.partner.as_ref().map_or("", |it| &it.name);
    let fetched = published.served.as_ref().map(|it| format!("{} gives its metadata", it.location));
    let mut findings = Vec::from_iter(fetched.map(|it| Finding::ok("source", it)));
    let daemon = match served {
        Ok(daemon) => daemon,
        Err(error) => {
            let detail = format!("no daemon was asked, so what it serves is not known: {error}");
            findings.extend(published.findings);
            findings.push(Finding::fault(
                Warning,
                DAEMON,
                detail,
                "if one runs, name its socket with --socket",
            ));
            return findings;
        }
    };
    // It is disabled or denied, or its file is refused.
    let Some(status) = published.partner_status.as_ref().filter(|it| !it.denied) else {
        return published.findings;
    };
    let flush = format!("run `samlmd flush {name}`, which has the daemon fetch it now");
    let has_keys = daemon.served.as_ref().is_some_and(|it| !it.keyless);
    let end = daemon.partner_status.as_ref().and_then(|it| it.expires_at).filter(|_| has_keys);
    let refusal = daemon
        .partner_status
        .as_ref()
        .and_then(|it| it.error.as_ref())
        .filter(|it| it.code == Code::BadDocument);
    let differences = daemon
        .served
        .as_ref()
        .zip(published.served.as_ref())
        .map(|(old, new)| of_difference(old, new, &flush));
    let error =
        |detail: String, remedy: &str| Finding::fault(Severity::Error, "source", detail, remedy);
    if status.error.is_some() || !status.held_keys.is_empty() || status.keyless {
        findings.extend(of_publication(status, published.now, end));
        // Another of its URLs may work, and have something new.
        let keys_are_sound = status.held_keys.is_empty() && !status.keyless;
        findings.extend(
            differences
                .into_iter()
                .flatten()
                .filter(|it| keys_are_sound && it.is_new)
                .map(|it| it.finding),
        );
        return findings;
    }
    match (differences, refusal) {
        _ if daemon.partner.is_none() => {
            let remedy = "run `samlmd reload`, or name the daemon's own settings with --config";
            findings.push(error("the running daemon does not have this partner".into(), remedy));
        }
        (None, _) => {
            let why = daemon.error.map(|it| format!(": {it}")).unwrap_or_default();
            findings.push(error(format!("the running daemon does not serve it{why}"), &flush));
        }
        (Some(differences), _) if differences.is_empty() => {
            findings.push(Finding::ok(
                DAEMON,
                "the running daemon serves the same keys, addresses and scopes",
            ));
            findings.extend(daemon.findings);
        }
        (Some(_), Some(refusal)) => {
            let detail =
                format!("the daemon has refused its new document, and serves the old: {refusal}");
            findings
                .push(error(detail, &format!("ask its owner to correct that, and then {flush}")));
        }
        (Some(differences), None) => findings.extend(differences.into_iter().map(|it| it.finding)),
    }
    findings
}

/// For an entity that is no partner here. A self-published one that is served as it is published
/// has no findings.
pub fn of_other(published: Result<Report>, daemon: Report) -> Vec<Finding> {
    let (old, id) = (daemon.served.as_ref(), &daemon.entity_id);
    let new = published.as_ref().ok().and_then(|it| it.served.as_ref());
    let vouched = old.or(new).filter(|it| it.vouched && !it.source_name.is_empty());
    let mut findings = Vec::from_iter(
        vouched.map(|it| Finding::ok("source", format!("it is vouched for by {}", it.voucher()))),
    );
    if let Some(partner) =
        daemon.partner.as_ref().or(published.as_ref().ok().and_then(|it| it.partner.as_ref()))
    {
        let name = &partner.name;
        findings.push(Finding::ok("source", format!("it is a partner of the tier above, where `samlmd doctor {name}` shows how it stands")));
    }
    if let Some((old, new)) = old.zip(new) {
        let remedy = match old.source == SourceKind::Feed {
            true => "run `samlmd flush`, which has the daemon check its feeds now".into(),
            false => format!("run `samlmd flush {id}`, which has the daemon fetch it anew"),
        };
        findings.extend(of_difference(old, new, &remedy).into_iter().map(|it| it.finding));
    }
    if let Some(error) = published.as_ref().err().filter(|it| it.blocked || vouched.is_some()) {
        let remedy = match error.code {
            Code::NotFound => "its source has withdrawn it; if that is not meant, ask its operator",
            _ => remedies::for_source(error),
        };
        findings.push(Finding::fault(Severity::Error, "source", &error.detail, remedy));
    }
    let has_left = daemon.history.iter().any(|it| it.kind == ChangeKind::Left);
    if vouched.is_some() || has_left || daemon.error.is_some() {
        findings.extend(daemon.findings);
    }
    findings
}

/// What is wrong with a partner's published metadata. `end` is when the daemon's last good copy ends.
fn of_publication(status: &PartnerStatus, now: Timestamp, end: Option<Timestamp>) -> Vec<Finding> {
    let outlook = match end {
        _ if status.state.is_usable() && !status.keyless => "; its other places work".into(),
        Some(end) => format!("; the daemon's last good copy serves until {end}"),
        None => ", so its logins fail".to_owned(),
    };
    let mut findings = diagnosis::of_partner(
        &PartnerStatus { error: None, keyless: false, ..status.clone() },
        now,
    );
    let failure = status.error.as_ref().filter(|it| it.cause != Some(Cause::HeldKey));
    let problem = failure.map(|it| ("source", it.detail.as_str(), remedies::for_source(it)));
    let keyless =
        status.keyless.then_some(("key", "its document has no usable signing key", ASK_FOR_A_KEY));
    findings.extend(problem.or(keyless).map(|(topic, detail, remedy)| {
        Finding::fault(Severity::Error, topic, format!("{detail}{outlook}"), remedy)
    }));
    findings
}

struct Difference {
    /// Whether it is published and not served, rather than served and no longer published.
    is_new: bool,
    finding: Finding,
}

fn of_difference(served: &Served, published: &Served, remedy: &str) -> Vec<Difference> {
    let sets = |it: &Served| -> [BTreeSet<String>; 3] {
        let set = |values: &[String]| values.iter().cloned().collect();
        [it.keys.iter().map(ReportedKey::name).collect(), set(&it.addresses), set(&it.scopes)]
    };
    let topics = ["key", "address", "scope"].into_iter().zip(sets(served)).zip(sets(published));
    let mut all = Vec::new();
    for ((topic, served), published) in topics {
        all.extend(published.symmetric_difference(&served).map(|value| {
            let is_new = published.contains(value);
            let what = match is_new {
                true => "is published, and the daemon does not serve it",
                false => "is no longer published, and the daemon still serves it",
            };
            let finding = Finding::fault(
                Severity::Error,
                topic,
                format!("its {topic} {value} {what}"),
                remedy,
            );
            Difference { is_new, finding }
        }));
    }
    all
}
