//! What a client accepts, and what it already has (RFC 9110 §12 and §13).

use http::header::{ACCEPT, ACCEPT_ENCODING, IF_MODIFIED_SINCE, IF_NONE_MATCH};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::metadata::MEDIA_TYPE;

/// The media type to label metadata with. No `Accept` means the metadata type.
pub fn media_type(headers: &HeaderMap) -> Option<&'static str> {
    if items(headers, ACCEPT).next().is_none() {
        return Some(MEDIA_TYPE);
    }
    let offers = [
        (MEDIA_TYPE, "application/*"),
        ("application/xml", "application/*"),
        ("text/xml", "text/*"),
    ];
    let mut best = (None, 0.0);
    for (offer, family) in offers {
        let weight = weight(headers, &ACCEPT, &[offer, family, "*/*"]);
        if weight >= 1.0 {
            return Some(offer);
        } else if weight > best.1 {
            best = (Some(offer), weight);
        }
    }
    best.0
}

pub fn accepts_gzip(headers: &HeaderMap) -> bool {
    headers.contains_key(ACCEPT_ENCODING)
        && weight(headers, &ACCEPT_ENCODING, &["gzip", "x-gzip", "*"]) > 0.0
}

/// A date must match exactly: a later one may come from another replica's copy.
pub fn has_current(headers: &HeaderMap, etag: &HeaderValue, last_modified: &HeaderValue) -> bool {
    if headers.contains_key(IF_NONE_MATCH) {
        return items(headers, IF_NONE_MATCH)
            .any(|tag| tag == "*" || etag == tag.trim_start_matches("W/"));
    }
    headers.get(IF_MODIFIED_SINCE) == Some(last_modified)
}

/// The `q` of the first of `names` that the header mentions.
fn weight(headers: &HeaderMap, header: &HeaderName, names: &[&str]) -> f32 {
    let named =
        |name: &&str| weighted(headers, header.clone()).find(|it| it.0.eq_ignore_ascii_case(name));
    names.iter().find_map(named).map_or(0.0, |(_, weight)| weight)
}

/// The items of a list such as `Accept`, each with its `q`.
pub fn weighted(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = (&str, f32)> {
    items(headers, name).map(|item| {
        let mut parts = item.split(';').map(str::trim);
        let value = parts.next().unwrap_or_default();
        let q = parts.find_map(|part| part.strip_prefix("q=").or(part.strip_prefix("Q=")));
        (value, q.and_then(|q| q.parse().ok()).unwrap_or(1.0))
    })
}

fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim).filter(|item| !item.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one(name: HeaderName, value: &'static str) -> HeaderMap {
        HeaderMap::from_iter([(name, HeaderValue::from_static(value))])
    }

    #[test]
    fn the_most_wanted_xml_type_is_chosen() {
        for (accept, chosen) in [
            ("", Some(MEDIA_TYPE)),
            ("*/*", Some(MEDIA_TYPE)),
            ("Application/SAMLmetadata+XML; charset=utf-8", Some(MEDIA_TYPE)),
            ("text/html, application/xml;q=0.9, */*;q=0.8", Some("application/xml")),
            ("text/html, *; q=.2, */*; q=.2", Some(MEDIA_TYPE)),
            ("text/*", Some("text/xml")),
            ("application/samlmetadata+xml;q=0", None),
            ("application/json", None),
        ] {
            assert_eq!(media_type(&one(ACCEPT, accept)), chosen, "{accept}");
        }
    }

    #[test]
    fn gzip_is_sent_only_where_wanted() {
        for (accept, gzip) in
            [("br, GZIP", true), ("*", true), ("gzip;q=0, *", false), ("br", false)]
        {
            assert_eq!(accepts_gzip(&one(ACCEPT_ENCODING, accept)), gzip, "{accept}");
        }
    }
}
