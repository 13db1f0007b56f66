//! Why an entity's logins fail, or soon will, and the remedy. These are plain functions, and the
//! status, `partner show`, `doctor` and the console all show what they say.

use jiff::Timestamp;

use super::seams::{self, Seam};
use crate::clock::between;
use crate::error::{Cause, Code, Error};
use crate::services::doctor::remedies;
use crate::sources::partner::NOTICE;
use crate::wire::Severity::{self, Warning};
use crate::wire::{
    ChangeKind, CopyState, FeedStatus, Finding, PartnerStatus, RefusedFile, Report, ReportedKey,
};

pub const ASK_FOR_A_KEY: &str = "ask its owner to publish the signing certificate in its metadata";
const ASK_TO_RENEW: &str = "ask its owner to publish a new certificate";

/// The worst first. `departure` says when it left its source, if it has.
pub fn of_report(report: &Report, departure: Option<String>) -> Vec<Finding> {
    let Report { now, partner, partner_status, feed, served, error, .. } = report;
    let mut findings = Vec::new();
    match (partner_status, served, error) {
        (Some(status), ..) => findings.extend(of_partner(status, *now)),
        (None, Some(served), _) => {
            findings.extend(of_keys(served.keyless, served.certificates_end, *now))
        }
        (None, None, Some(error)) => {
            let remedy = match (partner, error.code) {
                (Some(partner), Code::Denied) => {
                    format!("if that is not meant, run `samlmd partner enable {}`", partner.name)
                }
                (None, Code::Denied) => {
                    "if that is not meant, take it out of trust.deny_entities".into()
                }
                _ => "`samlmd status` shows what is wrong with its source".into(),
            };
            findings.push(Finding::fault(Severity::Error, "source", &error.detail, remedy));
        }
        (None, None, None) => {}
    }
    // The partner's copy is sound, and something else keeps it from being served.
    if let (Some(status), Some(error)) = (partner_status, error)
        && status.state.is_usable()
        && !status.denied
    {
        findings.push(Finding::fault(
            Severity::Error,
            "source",
            &error.detail,
            remedies::for_source(error),
        ));
    }
    findings.extend(feed.iter().flat_map(of_feed));
    if let Some(departure) =
        departure.filter(|_| partner.is_none() && served.as_ref().is_none_or(|it| !it.vouched))
    {
        let (severity, rest) = match served {
            Some(_) => (Warning, ", and now only vouches for itself"),
            None => (Severity::Error, ""),
        };
        let remedy = "if that is not meant, ask the federation or the entity's owner; to trust it directly, use `samlmd partner add`";
        findings.push(Finding::fault(severity, "source", departure + rest, remedy));
    }
    findings.extend(of_abrupt_rollover(report));
    findings.extend(served.as_ref().and_then(|it| of_gap(&it.keys, *now)));
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
    findings
}

pub fn of_partner(status: &PartnerStatus, now: Timestamp) -> Vec<Finding> {
    let PartnerStatus { name, state, held_keys, .. } = status;
    let mut findings = Vec::new();
    if status.denied {
        let remedy = "if that is not meant, take it out, and run `samlmd reload`";
        findings.push(Finding::fault(
            Severity::Error,
            "source",
            "trust.deny_entities lists it",
            remedy,
        ));
    }
    if !held_keys.is_empty() {
        let detail = format!("the signing key {} is held back for approval", held_keys.join(", "));
        let remedy = format!("check it with the customer, and run `samlmd partner approve {name}`");
        findings.push(Finding::fault(Severity::Error, "key", detail, remedy));
    }
    if let Some(error) = status.error.as_ref().filter(|it| it.cause != Some(Cause::HeldKey)) {
        findings.push(of_failed_check(error, *state, status.expires_at));
    } else if *state == CopyState::Loading {
        findings.push(Finding::fault(
            Warning,
            "source",
            "it has no copy yet",
            "wait for its first check",
        ));
    }
    findings.extend(of_keys(status.keyless, status.certificates_end, now));
    if let Some(end) = status.valid_until.filter(|end| now < *end && between(now, *end) < NOTICE) {
        let remedy = "nothing, if its publisher renews it by then; else ask for new metadata";
        findings.push(Finding::fault(
            Warning,
            "lifetime",
            format!("its metadata ends on {end}"),
            remedy,
        ));
    }
    findings
}

pub fn of_feed(feed: &FeedStatus) -> Vec<Finding> {
    let state = feed.state.unwrap_or_default();
    let failure = feed.error.as_ref().map(|it| of_failed_check(it, state, feed.expires_at));
    let loading =
        || Finding::fault(Warning, "source", "it has no copy yet", "wait for its first load");
    let files = feed.files.iter().filter_map(|file| {
        let detail = format!("{}: {}", file.name, file.error.as_ref()?);
        Some(Finding::fault(
            Warning,
            "document",
            detail,
            "`samlmd check FILE` shows all that is wrong",
        ))
    });
    failure.or((state == CopyState::Loading).then(loading)).into_iter().chain(files).collect()
}

pub fn of_refused_file(RefusedFile { file, error }: &RefusedFile) -> Finding {
    let remedy = "correct it; `samlmd config check` tries it";
    Finding::fault(Severity::Error, "file", format!("{file} is refused: {error}"), remedy)
}

fn of_failed_check(error: &Error, state: CopyState, end: Option<Timestamp>) -> Finding {
    let (severity, outlook) = match end.filter(|_| state.is_usable()) {
        Some(end) => (Warning, format!("the last good copy serves until {end}")),
        None => (Severity::Error, "there is no copy to serve, so logins fail".into()),
    };
    Finding::fault(severity, "source", format!("{error}; {outlook}"), remedies::for_source(error))
}

fn of_keys(is_keyless: bool, end: Option<Timestamp>, now: Timestamp) -> Option<Finding> {
    let (severity, detail, remedy) = match end {
        _ if is_keyless => (
            Severity::Error,
            "it has no usable signing key, so its logins fail".into(),
            ASK_FOR_A_KEY,
        ),
        Some(end) if end <= now => {
            let detail = format!(
                "its last signing certificate expired on {end}, which some SAML stacks refuse"
            );
            (Severity::Error, detail, ASK_TO_RENEW)
        }
        Some(end) if between(now, end) < NOTICE => {
            (Warning, format!("its last signing certificate ends on {end}"), ASK_TO_RENEW)
        }
        _ => return None,
    };
    Some(Finding::fault(severity, "key", detail, remedy))
}

fn of_gap(keys: &[ReportedKey], now: Timestamp) -> Option<Finding> {
    let is_near = |it: &Seam| it.is_gap && now < it.to && between(now, it.from) < NOTICE;
    let Seam { from, to, .. } = seams::of(keys).into_iter().find(is_near)?;
    let severity = if from <= now { Severity::Error } else { Warning };
    Some(Finding::fault(
        severity,
        "key",
        format!("no signing certificate is in date from {from} to {to}"),
        ASK_TO_RENEW,
    ))
}

/// A recent change of every signing key at once. Only the history shows it, since the daemon usually
/// has the new key by the time that somebody looks.
fn of_abrupt_rollover(Report { history, now, served, .. }: &Report) -> Option<Finding> {
    const RECENT: std::time::Duration = std::time::Duration::from_hours(48);
    let change =
        history.iter().find(|it| it.kind == ChangeKind::Keys && between(it.at, *now) < RECENT)?;
    let mut signing = served.as_ref()?.keys.iter().filter(|key| key.signs()).peekable();
    let is_abrupt = signing.peek().is_some()
        && !change.removed.is_empty()
        && signing.all(|key| change.added.contains(&key.name()));
    is_abrupt.then(|| {
        let detail = format!("its signing key changed without overlap on {}", change.at);
        let remedy = "samlmd serves the new one; if logins still fail, the SAML stack has cached the old one (see docs/stacks.md)";
        Finding::fault(Warning, "key", detail, remedy)
    })
}
