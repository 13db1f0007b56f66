//! Replies, and errors as RFC 9457 problem objects.

use std::fs::File;
use std::io;

use bytes::Bytes;
use futures_util::stream::try_unfold;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Response, StatusCode};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::body::Frame;
use serde::Serialize;
use tokio::io::AsyncReadExt;

use crate::error::{Code, Error};
use crate::trace::{Step, Trace};

pub type Body = Either<Full<Bytes>, UnsyncBoxBody<Bytes, io::Error>>;
pub type Reply = Response<Body>;

#[derive(Serialize)]
pub struct Problem<'a> {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    #[serde(flatten)]
    error: &'a Error,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    trace: Vec<Step>,
}

impl<'a> Problem<'a> {
    pub fn of(error: &'a Error) -> Self {
        Self::with_status(status_of(error.code), error)
    }

    fn with_status(status: StatusCode, error: &'a Error) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { r#type: "about:blank", title, status: status.as_u16(), error, trace: Vec::new() }
    }

    fn into_reply(self) -> Reply {
        let mut reply = whole("application/problem+json", to_json(&self));
        *reply.status_mut() = StatusCode::from_u16(self.status).unwrap_or_default();
        if self.error.code == Code::Overloaded {
            reply.headers_mut().insert(RETRY_AFTER, 1.into());
        }
        reply
    }
}

pub fn body(bytes: impl Into<Bytes>) -> Body {
    Either::Left(Full::new(bytes.into()))
}

/// A 200 that no cache may keep.
pub fn whole(content_type: &'static str, bytes: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(body(bytes));
    let headers = reply.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    reply
}

pub fn text(text: &'static str) -> Reply {
    whole("text/plain; charset=utf-8", text)
}

pub fn json(value: &impl Serialize) -> Reply {
    whole("application/json", to_json(value))
}

/// Reads a piece only when the client has taken the last.
pub fn json_file(file: File) -> Reply {
    let pieces = try_unfold(tokio::fs::File::from_std(file), async |mut file| {
        let mut piece = Vec::with_capacity(64 << 10);
        let length = file.read_buf(&mut piece).await?;
        io::Result::Ok((length > 0).then(|| (Frame::data(piece.into()), file)))
    });
    whole("application/json", "").map(|_| Either::Right(StreamBody::new(pieces).boxed_unsync()))
}

pub fn problem(error: &Error) -> Reply {
    Problem::of(error).into_reply()
}

pub fn traced_problem(error: &Error, trace: &Trace) -> Reply {
    Problem { trace: trace.steps(), ..Problem::of(error) }.into_reply()
}

pub fn problem_with_status(status: StatusCode, error: &Error) -> Reply {
    Problem::with_status(status, error).into_reply()
}

pub fn wrong_method(allowed: &Method) -> Reply {
    let allowed = if allowed == Method::GET { "GET, HEAD" } else { allowed.as_str() };
    let error = Code::InvalidRequest.because(format!("this route takes only {allowed}"));
    let mut reply = problem_with_status(StatusCode::METHOD_NOT_ALLOWED, &error);
    reply.headers_mut().insert(ALLOW, header(allowed));
    reply
}

/// For text of our own making, which is always a valid header value.
pub fn header(text: impl AsRef<str>) -> HeaderValue {
    HeaderValue::from_str(text.as_ref()).unwrap_or(HeaderValue::from_static(""))
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    let mut json = serde_json::to_vec(value).unwrap_or_default();
    json.push(b'\n');
    json
}

fn status_of(code: Code) -> StatusCode {
    match code {
        Code::InvalidIdentifier | Code::InvalidRequest => StatusCode::BAD_REQUEST,
        Code::Denied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::WrongAudience | Code::NotConfirmed => StatusCode::UNPROCESSABLE_ENTITY,
        Code::DnssecBogus
        | Code::BadDocument
        | Code::BadSignature
        | Code::Untrusted
        | Code::Expired
        | Code::TooLarge => StatusCode::BAD_GATEWAY,
        Code::DnsFailure | Code::FetchFailure | Code::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
        Code::Timeout => StatusCode::GATEWAY_TIMEOUT,
    }
}
