//! What a reply says about itself: its type, its freshness and its validators.

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use url::Url;

/// Header values are kept with each cached document, so a publisher may not make them large.
const LONGEST_KEPT: usize = 512;
/// RFC 9111 §1.2.2.
const MOST_SECONDS: u64 = 1 << 31;
/// The header for [`ResponseHead::check_age`]. `Age` will not do, since caches subtract it from
/// `max-age`.
pub const CHECK_AGE: HeaderName = HeaderName::from_static("samlmd-check-age");

#[derive(Clone, Debug)]
pub struct ResponseHead {
    /// After redirects.
    pub url: Url,
    /// Whether TLS authenticated every hop.
    pub tls: bool,
    /// In lower case, without parameters.
    pub content_type: Option<String>,
    /// What is left of `max-age`. `no-cache` and `no-store` make it zero.
    pub max_age: Option<Duration>,
    /// For how long after `max-age` it may serve during an outage (RFC 5861 §4).
    pub stale_if_error: Option<Duration>,
    /// How long ago a samlmd last checked it with its publisher.
    pub check_age: Option<Duration>,
    pub validators: Validators,
}

/// What makes the next request conditional.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Validators {
    etag: Option<Box<str>>,
    last_modified: Option<Box<str>>,
    /// The URL that issued them. Another could call a copy that it never sent "not modified".
    url: Option<Box<str>>,
}

impl ResponseHead {
    /// A 304 need not repeat the `earlier` validators that it confirms.
    pub(super) fn read(
        url: &Url,
        tls: bool,
        headers: &HeaderMap,
        earlier: Option<&Validators>,
    ) -> Self {
        let own = |name| value(headers, name).map(Box::from);
        let etag = own(header::ETAG).or_else(|| earlier?.etag.clone());
        let last_modified = own(header::LAST_MODIFIED).or_else(|| earlier?.last_modified.clone());
        let issuer = (etag.is_some() || last_modified.is_some()).then(|| url.as_str().into());
        let essence = value(headers, header::CONTENT_TYPE).and_then(|all| all.split(';').next());
        Self {
            url: url.clone(),
            tls,
            content_type: essence.map(|essence| essence.trim().to_ascii_lowercase()),
            max_age: max_age(headers),
            stale_if_error: directives(headers)
                .find_map(|it| seconds(it.strip_prefix("stale-if-error=")?))
                .map(Duration::from_secs),
            check_age: value(headers, CHECK_AGE).and_then(seconds).map(Duration::from_secs),
            validators: Validators { etag, last_modified, url: issuer },
        }
    }
}

impl Validators {
    pub(super) fn are_for(&self, url: &Url) -> bool {
        self.url.as_deref() == Some(url.as_str())
    }

    pub(super) fn conditions(&self) -> HeaderMap {
        [(header::IF_NONE_MATCH, &self.etag), (header::IF_MODIFIED_SINCE, &self.last_modified)]
            .into_iter()
            .filter_map(|(name, value)| Some((name, HeaderValue::from_str(value.as_ref()?).ok()?)))
            .collect()
    }
}

fn value(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok().filter(|value| (1..=LONGEST_KEPT).contains(&value.len()))
}

/// Those of `Cache-Control`, in lower case.
pub fn directives(headers: &HeaderMap) -> impl Iterator<Item = String> {
    let lines = headers.get_all(header::CACHE_CONTROL).iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(|it| it.trim().to_ascii_lowercase())
}

/// Of conflicting directives the strictest wins, and a malformed one means stale (RFC 9111 §4.2.1).
fn max_age(headers: &HeaderMap) -> Option<Duration> {
    let lifetimes = directives(headers).filter_map(|directive| match directive.as_str() {
        "no-cache" | "no-store" => Some(0),
        other => other.strip_prefix("max-age=").map(|count| seconds(count).unwrap_or(0)),
    });
    let age = value(headers, header::AGE).and_then(seconds).unwrap_or(0);
    Some(Duration::from_secs(lifetimes.min()?.saturating_sub(age)))
}

fn seconds(text: &str) -> Option<u64> {
    let digits = text.trim_matches('"');
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(MOST_SECONDS).min(MOST_SECONDS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freshness_is_the_strictest_directive_less_the_age() {
        let cases: [(&[&str], &str, Option<u64>); 11] = [
            (&[], "5", None),
            (&["public"], "", None),
            (&["public, Max-Age=60"], "", Some(60)),
            (&["max-age=\"60\""], "soon", Some(60)),
            (&["max-age=60"], "45", Some(15)),
            (&["max-age=60"], "61", Some(0)),
            (&["max-age=60", "max-age=30"], "", Some(30)),
            (&["max-age=60, no-store"], "", Some(0)),
            (&["no-cache=\"set-cookie\", max-age=60"], "", Some(60)),
            (&["max-age=-1"], "", Some(0)),
            (&["max-age=99999999999999999999999"], "", Some(MOST_SECONDS)),
        ];
        for (lines, age, expected) in cases {
            let mut headers: HeaderMap =
                lines.iter().map(|line| (header::CACHE_CONTROL, line.parse().unwrap())).collect();
            headers.insert(header::AGE, age.parse().unwrap());
            assert_eq!(max_age(&headers), expected.map(Duration::from_secs), "{lines:?} {age}");
        }
    }
}
