//! What a request carries: the fields of a query string or a form, and a body.

use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;

use super::Door;
use crate::error::{Code, Result};
use crate::limits::Limits;
use crate::role::Role;
use crate::trace::Trace;

/// How many times its limit an oversized body is read and dropped, so that its refusal arrives.
const DISCARDED: usize = 32;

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

    pub fn role(&self) -> Result<Option<Role>> {
        self.filled("role")?.map(str::parse).transpose()
    }

    /// A traced look-up passes every cache, so it is for administrators.
    pub fn trace(&self, door: Door) -> Result<Trace> {
        match (self.flag("trace")?, door) {
            (false, _) => Ok(Trace::default()),
            (true, Door::Socket) => Ok(Trace::on()),
            (true, _) => Err(Code::InvalidRequest.because("trace works only on the Unix socket")),
        }
    }
}

/// A body of at most `most` bytes, from a client that does not dawdle.
pub async fn read_body(mut body: Incoming, most: usize, limits: &Limits) -> Result<Bytes> {
    let patience = limits.client_timeout;
    let reading = async {
        let read = Limited::new(&mut body, most).collect().await;
        if read.is_err() {
            // Many clients read no reply until they have sent everything.
            let mut rest = Limited::new(body, most.saturating_mul(DISCARDED));
            while let Some(Ok(_)) = rest.frame().await {}
        }
        read
    };
    match tokio::time::timeout(patience.0, reading).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            Err(Code::TooLarge.because(format!("the request's body is over {most} bytes")))
        }
        Ok(Err(error)) => Err(Code::InvalidRequest.because(format!("the body is broken: {error}"))),
        Err(_) => Err(Code::InvalidRequest
            .because(format!("the body took longer than {patience} (limits.client_timeout)"))),
    }
}
