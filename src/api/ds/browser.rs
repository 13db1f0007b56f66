//! What a browser's headers say: its address, its languages, and its last choices.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::header::{ACCEPT_LANGUAGE, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;

use crate::api::negotiate::weighted;
use crate::api::reply::header;

/// It holds the IdPs' entityIDs, and nothing about the person.
const COOKIE_NAME: &str = "samlmd_idp";
/// Browsers drop a cookie of over 4096 bytes.
const COOKIE_SIZE: usize = 3800;
const REMEMBERED: usize = 3;
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// The nearest hop that is not a trusted proxy. What lies beyond that hop is its own say-so.
pub fn address(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let forwarded = joined(headers, FORWARDED_FOR, ",");
    let mut hops = forwarded.rsplit(',').map(str::trim);
    let mut client = peer.to_canonical();
    while proxies.iter().any(|network| network.contains(&client)) {
        let parse = |hop: &str| hop.parse().or(hop.parse::<SocketAddr>().map(|it| it.ip())).ok();
        let Some(hop) = hops.next().and_then(parse) else { break };
        client = IpAddr::to_canonical(&hop);
    }
    client
}

/// The most wanted first.
pub fn languages(headers: &HeaderMap) -> Vec<String> {
    let mut wanted: Vec<_> =
        weighted(headers, ACCEPT_LANGUAGE).filter(|it| it.1 > 0.0).take(16).collect();
    wanted.sort_by(|a, b| b.1.total_cmp(&a.1));
    wanted.into_iter().map(|(language, _)| language.to_owned()).collect()
}

/// The latest first.
pub fn remembered(headers: &HeaderMap) -> Vec<String> {
    let cookies = joined(headers, COOKIE, ";");
    let value =
        cookies.split(';').find_map(|it| it.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='));
    let decode = |id| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(id).ok()?).ok();
    let ids = value.unwrap_or_default().split_terminator('.');
    ids.take(REMEMBERED).filter_map(decode).collect()
}

/// None for a form that another site posted, which could otherwise plant an IdP of its choosing.
pub fn remembering(idp: &str, lifetime: Duration, request: &HeaderMap) -> Option<HeaderValue> {
    let is = |name, value| request.get(name).is_some_and(|found| found == value);
    if lifetime.is_zero() || is("sec-fetch-site", "cross-site") {
        return None;
    }
    let (mut value, seconds) = (BASE64_URL_SAFE_NO_PAD.encode(idp), lifetime.as_secs());
    for earlier in remembered(request).iter().filter(|it| *it != idp).take(REMEMBERED - 1) {
        let earlier = BASE64_URL_SAFE_NO_PAD.encode(earlier);
        if value.len() + earlier.len() < COOKIE_SIZE {
            value = format!("{value}.{earlier}");
        }
    }
    let secure = if is("x-forwarded-proto", "https") { "; Secure" } else { "" };
    Some(header(format!(
        "{COOKIE_NAME}={value}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"
    )))
}

pub fn forgetting() -> HeaderValue {
    header(format!("{COOKIE_NAME}=; Max-Age=0; HttpOnly; SameSite=Lax"))
}

/// No line is left out for a stray byte, or a client could hide what its proxy added to that line.
fn joined(headers: &HeaderMap, name: HeaderName, separator: &str) -> String {
    let lines = headers.get_all(name).into_iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
    lines.collect::<Vec<_>>().join(separator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_proxies_may_name_the_client() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, client) in [
            ("192.0.2.1", "198.51.100.1", "192.0.2.1"),
            ("10.0.0.1", "203.0.113.9, 198.51.100.1", "198.51.100.1"),
            ("::ffff:10.0.0.1", "[2001:db8::1]:443, 10.0.0.2", "2001:db8::1"),
            ("10.0.0.1", "198.51.100.1, nonsense", "10.0.0.1"),
            ("10.0.0.1", "é, 198.51.100.1", "198.51.100.1"),
        ] {
            let forwarded = HeaderValue::from_bytes(forwarded.as_bytes()).unwrap();
            let headers = HeaderMap::from_iter([(FORWARDED_FOR, forwarded)]);
            assert_eq!(address(peer.parse().unwrap(), &headers, &proxies).to_string(), client);
        }
    }

    #[test]
    fn languages_are_ordered_by_weight() {
        let headers =
            HeaderMap::from_iter([(ACCEPT_LANGUAGE, header("en;q=0.5, fr;q=0, de-CH, de;q=0.9"))]);
        assert_eq!(languages(&headers), ["de-CH", "de", "en"]);
    }
}
