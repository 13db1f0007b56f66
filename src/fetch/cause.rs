//! Finds the real cause beneath the HTTP client's "error sending request".

use std::error::Error as StdError;
use std::io::{self, ErrorKind};
use std::iter;

use rustls::{AlertDescription, CertificateError};

use crate::error::{Code, Error};

type AnyError = dyn StdError + 'static;

const TLS_NEEDED: &str = "the server must offer TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM or \
    ChaCha20, and ask for no client certificate; CBC cipher suites and older versions are never used";

/// Never repeats the client's own message, which holds the whole URL.
pub fn of(error: &reqwest::Error) -> Error {
    let causes = || causes(error);
    if let Some(own) = causes().find_map(|cause| cause.downcast_ref::<Error>()) {
        return own.clone();
    }
    let detail = match (error.is_timeout(), error.is_connect()) {
        (true, true) => "connecting timed out (fetch.connect_timeout)".into(),
        (true, false) => "the server fell silent and timed out (fetch.read_timeout)".into(),
        (false, is_connecting) => causes()
            .find_map(|cause| explain(cause, is_connecting))
            .or_else(|| causes().last().map(|cause| format!("{:?}", cause.to_string())))
            .unwrap_or_else(|| "the request failed".into()),
    };
    Code::FetchFailure.because(detail)
}

/// Whether the server was reached, and TLS then failed.
pub fn is_tls(error: &reqwest::Error) -> bool {
    causes(error).any(|cause| cause.is::<rustls::Error>())
}

fn causes(error: &reqwest::Error) -> impl Iterator<Item = &AnyError> {
    iter::successors(error.source(), |&cause| beneath(cause))
}

/// The `source` of an [`io::Error`] skips the error that it wraps.
fn beneath(cause: &AnyError) -> Option<&AnyError> {
    match cause.downcast_ref::<io::Error>() {
        Some(io) => io.get_ref().map(|inner| inner as &AnyError),
        None => cause.source(),
    }
}

fn explain(cause: &AnyError, is_connecting: bool) -> Option<String> {
    if let Some(tls) = cause.downcast_ref::<rustls::Error>() {
        return Some(match tls {
            rustls::Error::InvalidCertificate(flaw) => {
                format!("the TLS certificate {}", certificate_flaw(flaw))
            }
            rustls::Error::InvalidMessage(_) => "the server does not speak TLS".into(),
            rustls::Error::AlertReceived(
                AlertDescription::HandshakeFailure
                | AlertDescription::InsufficientSecurity
                | AlertDescription::ProtocolVersion,
            )
            | rustls::Error::PeerIncompatible(_) => format!("TLS failed ({tls}): {TLS_NEEDED}"),
            other => format!("TLS failed: {other}"),
        });
    }
    const CUT: &str = "the connection was cut before the reply was complete";
    if let Some(http) = cause.downcast_ref::<hyper::Error>() {
        let malformed = http.is_parse().then(|| format!("the reply is not valid HTTP: {http}"));
        return malformed.or_else(|| http.is_incomplete_message().then(|| CUT.into()));
    }
    let io = cause.downcast_ref::<io::Error>()?;
    match io.kind() {
        ErrorKind::ConnectionRefused => Some("the connection was refused".into()),
        ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof => {
            Some(match is_connecting {
                // Windows sends no alert when it has no cipher suite in common with its client.
                true => format!(
                    "the connection was cut during the TLS handshake, by a firewall or the server: \
                     {TLS_NEEDED}"
                ),
                false => CUT.into(),
            })
        }
        _ => io.raw_os_error().map(|_| io.to_string()),
    }
}

fn certificate_flaw(flaw: &CertificateError) -> String {
    use CertificateError::*;
    match flaw {
        UnknownIssuer => "is from no trusted authority; the server may have left out an \
                          intermediate certificate, or its authority belongs in fetch.ca_file"
            .into(),
        Expired | ExpiredContext { .. } => "has expired".into(),
        NotValidYet | NotValidYetContext { .. } => "is not valid yet".into(),
        NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "has no subjectAltName; issue it again with the host's name there".into()
        }
        Other(other) => match other.0.downcast_ref() {
            Some(webpki::Error::CaUsedAsEndEntity) => {
                "is marked as an authority's, as `openssl req -x509` marks its self-signed ones; to \
                 trust it, add that very certificate to fetch.ca_file"
                    .into()
            }
            Some(webpki::Error::UnsupportedCertVersion) => {
                "is of X.509 version 1, which cannot be used even if fetch.ca_file lists it; issue \
                 it again with a subjectAltName, which makes it version 3"
                    .into()
            }
            _ => format!("is invalid: {other}"),
        },
        BadSignature => "has a wrong signature: the server does not hold its key, or it is from \
                         another authority of the same name as a trusted one"
            .into(),
        NotValidForName | NotValidForNameContext { .. } => "is for another host".into(),
        other => format!("is invalid: {other:?}"),
    }
}
