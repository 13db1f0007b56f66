//! Finds the real cause beneath the HTTP client's "error sending request".

use std::error::Error as StdError;
use std::io::{self, ErrorKind};
use std::iter;

use rustls::CertificateError;

use crate::error::{Code, Error};

type Cause = dyn StdError + 'static;

/// Never repeats the client's own message, which holds the whole URL.
pub fn of(error: &reqwest::Error) -> Error {
    let causes = || iter::successors(error.source(), |&cause| beneath(cause));
    if let Some(own) = causes().find_map(|cause| cause.downcast_ref::<Error>()) {
        return own.clone();
    }
    let detail = match (error.is_timeout(), error.is_connect()) {
        (true, true) => "connecting timed out (fetch.connect_timeout)".into(),
        (true, false) => "the server fell silent and timed out (fetch.read_timeout)".into(),
        (false, _) => causes()
            .find_map(well_known)
            .or_else(|| causes().last().map(|cause| format!("{:?}", cause.to_string())))
            .unwrap_or_else(|| "the request failed".into()),
    };
    Code::FetchFailure.because(detail)
}

/// The `source` of an [`io::Error`] skips the error that it wraps.
fn beneath(cause: &Cause) -> Option<&Cause> {
    match cause.downcast_ref::<io::Error>() {
        Some(io) => io.get_ref().map(|inner| inner as &Cause),
        None => cause.source(),
    }
}

fn well_known(cause: &Cause) -> Option<String> {
    if let Some(tls) = cause.downcast_ref::<rustls::Error>() {
        return Some(match tls {
            rustls::Error::InvalidCertificate(flaw) => {
                format!("the TLS certificate {}", certificate_flaw(flaw))
            }
            rustls::Error::InvalidMessage(_) => "the server does not speak TLS".into(),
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
            Some(CUT.into())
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
        NotValidForName | NotValidForNameContext { .. } => "is for another host".into(),
        other => format!("is invalid: {other:?}"),
    }
}
