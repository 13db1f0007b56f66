//! What a request carries: the fields of a query string or a form, and a body.

use std::fmt::Display;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::listen::ListenerKind;
use crate::error::{Code, Result};
use crate::limits::Limits;
use crate::role::Role;
use crate::trace::Trace;

/// How many times its limit an oversized body is read and dropped. Many clients read no reply until
/// they have sent everything.
const DISCARDED: usize = 32;
/// Above this size a body needs a permit, so that memory does not grow with the connections.
const LARGE: usize = 64 << 10;
static LARGE_BODIES: Semaphore = Semaphore::const_new(8);

pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(encoded: &str) -> Self {
        Self(form_urlencoded::parse(encoded.as_bytes()).into_owned().collect())
    }

    /// A repeated field is refused, since a proxy in front might have judged the other value.
    pub fn optional(&self, name: &str) -> Result<Option<&str>> {
        let mut values =
            self.0.iter().filter(|(key, _)| key == name).map(|(_, value)| value.as_str());
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Code::InvalidRequest.because(format!("the parameter {name} is given twice"))),
        }
    }

    /// As [`Self::optional`], but an empty value is none.
    pub fn filled(&self, name: &str) -> Result<Option<&str>> {
        Ok(self.optional(name)?.filter(|value| !value.is_empty()))
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        let missing = || Code::InvalidRequest.because(format!("the parameter {name} is missing"));
        self.optional(name)?.ok_or_else(missing)
    }

    /// The value of `name`, which may be given in place of `usual`, but not beside it.
    pub fn instead_of(&self, usual: &str, name: &str) -> Result<Option<&str>> {
        match (self.optional(usual)?, self.optional(name)?) {
            (Some(_), Some(_)) => {
                Err(Code::InvalidRequest.because(format!("give {usual} or {name}, not both")))
            }
            (_, value) => Ok(value),
        }
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        match self.filled(name)? {
            None | Some("false" | "0") => Ok(false),
            Some("true" | "1") => Ok(true),
            Some(_) => Err(Code::InvalidRequest.because(format!("{name} must be true or false"))),
        }
    }

    pub fn number(&self, name: &str) -> Result<Option<usize>> {
        let refuse = |_| Code::InvalidRequest.because(format!("{name} must be a whole number"));
        self.filled(name)?.map(|value| value.parse().map_err(refuse)).transpose()
    }

    pub fn role(&self) -> Result<Option<Role>> {
        self.filled("role")?.map(str::parse).transpose()
    }

    /// A traced look-up passes every cache, so it is for administrators.
    pub fn trace(&self, kind: ListenerKind) -> Result<Trace> {
        match (self.flag("trace")?, kind) {
            (false, _) => Ok(Trace::default()),
            (true, ListenerKind::Socket) => Ok(Trace::on()),
            (true, _) => Err(Code::InvalidRequest.because("trace works only on the Unix socket")),
        }
    }
}

/// A request's body. A large one keeps its permit until it is dropped.
pub struct Received {
    pub bytes: Vec<u8>,
    permit: Option<SemaphorePermit<'static>>,
}

/// A body of at most `most` bytes, from a client that does not dawdle.
pub async fn read_body(
    mut body: impl Body<Data = Bytes, Error: Display> + Unpin,
    most: usize,
    limits: &Limits,
) -> Result<Received> {
    let (mut received, mut length) = (Received { bytes: Vec::new(), permit: None }, 0usize);
    let reading = async {
        while let Some(frame) = body.frame().await {
            let broken = |it| Code::InvalidRequest.because(format!("the body is broken: {it}"));
            let piece = frame.map_err(broken)?.into_data().unwrap_or_default();
            length = length.saturating_add(piece.len());
            if length > most.saturating_mul(DISCARDED) {
                break;
            } else if length > most {
                received = Received { bytes: Vec::new(), permit: None };
                continue;
            } else if length > LARGE && received.permit.is_none() {
                received.permit = LARGE_BODIES.acquire().await.ok();
            }
            received.bytes.extend_from_slice(&piece);
        }
        Ok(())
    };
    let timeout = limits.client_timeout;
    let outcome = tokio::time::timeout(timeout.0, reading).await;
    match outcome {
        _ if length > most => {
            Err(Code::TooLarge.because(format!("the request's body is over {most} bytes")))
        }
        Ok(outcome) => outcome.map(|()| received),
        Err(_) if length > LARGE && received.permit.is_none() => {
            Err(Code::Overloaded.because("too many large requests are under way"))
        }
        Err(_) => Err(Code::InvalidRequest
            .because(format!("the body took longer than {timeout} (limits.client_timeout)"))),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use http_body_util::Full;

    use super::*;
    use crate::units::Span;

    #[tokio::test]
    async fn large_bodies_share_permits_and_hold_up_no_small_one() {
        let limits =
            Limits { client_timeout: Span(Duration::from_millis(20)), ..Limits::default() };
        let read = async |size| read_body(Full::from(vec![0; size]), 2 * LARGE, &limits).await;
        let mut held = Vec::new();
        for _ in 0..LARGE_BODIES.available_permits() {
            held.push(read(LARGE + 1).await.unwrap());
        }
        assert_eq!(read(LARGE + 1).await.err().unwrap().code, Code::Overloaded);
        assert_eq!(read(LARGE).await.unwrap().bytes.len(), LARGE);
        held.pop();
        assert_eq!(read(2 * LARGE).await.unwrap().bytes.len(), 2 * LARGE);
    }
}
