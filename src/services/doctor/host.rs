//! Whether this host is fit to run samlmd. Only what the settings name is asked.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use futures_util::future::{join_all, select_ok};
use jiff::Timestamp;
use tokio::net::TcpStream;
use tokio::time::timeout;
use url::Url;

use super::remedies::{self, ROLL_OVER};
use crate::clock::{between, whole_seconds};
use crate::crypto::{Certificate, SigningKey};
use crate::error::{Cause, Code, Result, SettingsError};
use crate::setting::{read, read_certificates};
use crate::sources::Sources;
use crate::sources::partner::NOTICE;
use crate::wire::{Finding, Severity};
use crate::{dns, fetch};

/// `signing` is the daemon's key and certificate, which `sources` were made without.
pub async fn examine_host(
    sources: &Sources,
    fetch: &fetch::Settings,
    signing: Option<(&Path, &Path)>,
) -> Vec<Finding> {
    let (dns, now) = (&sources.context.dns, sources.context.shared.clock.now().wall);
    let (nameservers, proxy, checks) = tokio::join!(
        dns.check_nameservers(),
        join_all(fetch.proxy.iter().map(|url| of_proxy(url, dns, fetch.connect_timeout.0))),
        sources.check(),
    );
    let mut findings = of_nameservers(&nameservers, dns.asks_for_rules(), now);
    findings.extend(proxy);
    findings.extend(fetch.ca_file.iter().flat_map(|file| of_authorities(file, now)));
    findings.extend(signing.iter().flat_map(|(key, cert)| of_signing_key(key, cert, now)));
    findings.extend(checks.into_iter().map(|it| of_source(&it.subject, it.outcome)));
    findings
}

fn of_nameservers(
    nameservers: &[(SocketAddr, Result<()>)],
    validates: bool,
    now: Timestamp,
) -> Vec<Finding> {
    let one_works = nameservers.iter().any(|(_, outcome)| outcome.is_ok());
    // Without rules, a proxy or the hosts file may be all that is needed.
    let severity = if one_works || !validates { Severity::Warning } else { Severity::Error };
    let clock = format!("by this host's clock it is {}", whole_seconds(now));
    let of_one = |(address, outcome): &(SocketAddr, Result<()>)| match outcome {
        Ok(()) if validates => {
            Finding::ok("dns", format!("{address} answers, and passes DNSSEC on"))
        }
        Ok(()) => {
            Finding::ok("dns", format!("{address} answers; dns.naptr is false, so that is enough"))
        }
        Err(error) if error.cause == Some(Cause::WrongClock) && !one_works => {
            let detail =
                format!("{clock}, when the root's signatures from {address} are not valid");
            Finding::fault(severity, "clock", detail, remedies::for_dns(error))
        }
        Err(error) => {
            let remedy = match one_works || !validates {
                true => "mend it, or take it out of dns.nameservers or /etc/resolv.conf",
                false => remedies::for_dns(error),
            };
            Finding::fault(severity, "dns", format!("{address}: {error}"), remedy)
        }
    };
    let mut findings: Vec<_> = nameservers.iter().map(of_one).collect();
    if nameservers.is_empty() {
        let detail = "/etc/resolv.conf names no nameserver";
        findings.push(Finding::fault(severity, "dns", detail, "set dns.nameservers"));
    }
    if one_works && validates {
        findings
            .push(Finding::ok("clock", format!("{clock}, when the root's signatures are valid")));
    }
    findings
}

/// Only connects. The sources' own checks send requests through the proxy.
async fn of_proxy(url: &Url, dns: &dns::Client, time: Duration) -> Finding {
    let host = url.host_str().unwrap_or_default();
    let port = url.port_or_known_default().unwrap_or_default();
    let connecting = async {
        let addresses = dns.addresses(host).await?;
        let attempts = addresses.into_iter().map(|it| Box::pin(TcpStream::connect((it, port))));
        select_ok(attempts).await.map_err(|error| Code::FetchFailure.because(error.to_string()))
    };
    let problem = match timeout(time, connecting).await {
        Ok(Ok(_)) => return Finding::ok("proxy", format!("{host}:{port} accepts connections")),
        Ok(Err(error)) => error.detail,
        Err(_) => "connecting timed out (fetch.connect_timeout)".into(),
    };
    let remedy = "correct fetch.proxy, or have the firewall let this host reach it";
    Finding::fault(Severity::Error, "proxy", format!("{host}:{port}: {problem}"), remedy)
}

fn of_authorities(file: &Path, now: Timestamp) -> Vec<Finding> {
    // A file that cannot be used has already been refused with the other settings.
    let certificates = read_certificates("fetch.ca_file", &[file.into()]).unwrap_or_default();
    let remedy = "add its successor to the file, and remove it once no server uses it";
    certificates.iter().filter_map(|it| of_expiry("fetch.ca_file", it, now, remedy)).collect()
}

fn of_signing_key(path: &Path, cert: &Path, now: Timestamp) -> Vec<Finding> {
    let load = || {
        SigningKey::new(&read("signing.key", path)?, &read("signing.cert", cert)?)
            .map_err(|problem| SettingsError::in_file("signing.key", path, problem))
    };
    let key = match load() {
        Ok(key) => key,
        Err(error) => {
            let remedy = "run this as the daemon's user; if it fails for that user too, correct the \
                          files, or make new ones with `samlmd keygen`";
            return vec![Finding::fault(Severity::Error, "key", error.to_string(), remedy)];
        }
    };
    let mut findings =
        vec![Finding::ok("key", "signing.key is readable, and matches signing.cert")];
    if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
        let detail = format!("signing.key: every user may read {}", path.display());
        findings.push(Finding::fault(Severity::Warning, "key", detail, "`chmod o-rwx` it"));
    }
    findings.extend(of_expiry("signing.cert", key.certificate(), now, ROLL_OVER));
    findings
}

fn of_expiry(setting: &str, it: &Certificate, now: Timestamp, remedy: &str) -> Option<Finding> {
    let end = it.not_after();
    let tense = if end <= now { "expired" } else { "expires" };
    let detail = format!("{setting}: the certificate {:?} {tense} at {end}", it.subject());
    (between(now, end) < NOTICE).then(|| Finding::fault(Severity::Warning, "key", detail, remedy))
}

fn of_source(subject: &str, outcome: Result<String>) -> Finding {
    match outcome {
        Ok(found) => Finding::ok("source", format!("{subject}: {found}")),
        Err(error) => {
            let remedy = remedies::for_source(&error);
            Finding::fault(Severity::Error, "source", format!("{subject}: {error}"), remedy)
        }
    }
}
