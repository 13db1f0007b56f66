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
use crate::trace::Trace;
use crate::wire::{Problem, Traced, status_of};

pub type Body = Either<Full<Bytes>, UnsyncBoxBody<Bytes, io::Error>>;
pub type Reply = Response<Body>;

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
    traced_problem(error, &Trace::default())
}

pub fn traced_problem(error: &Error, trace: &Trace) -> Reply {
    refusal(status_of(error.code), error, trace)
}

pub fn problem_with_status(status: StatusCode, error: &Error) -> Reply {
    refusal(status, error, &Trace::default())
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

fn refusal(status: StatusCode, error: &Error, trace: &Trace) -> Reply {
    let problem = Traced::new(Problem::with_status(status, error), trace);
    let mut reply = whole("application/problem+json", to_json(&problem));
    *reply.status_mut() = status;
    if error.code == Code::Overloaded {
        reply.headers_mut().insert(RETRY_AFTER, 1.into());
    }
    reply
}
