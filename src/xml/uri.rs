//! The syntax of URIs (RFC 3986), kept to what libxml2 and Xerces both accept.

use std::net::Ipv6Addr;

use super::text::LONGEST_PORTABLE_NAME;

/// Whether every canonicaliser takes this namespace name, and writes it alike. Canonical XML
/// refuses a relative one (§2.1), and libxml2 does not escape an `&`.
pub fn is_portable_namespace(name: &str) -> bool {
    let is_simple = |b: u8| b.is_ascii_alphanumeric() | matches!(b, b'-'..=b':');
    // Nearly all are like this, and the test compiles to vector instructions.
    let web = || name.strip_prefix("http://").or_else(|| name.strip_prefix("https://"));
    if let Some(rest) = name.strip_prefix("urn:").or_else(|| web().filter(|it| !it.contains(':')))
        && rest.starts_with(|c: char| c.is_ascii_alphanumeric())
        && rest.strip_suffix('#').unwrap_or(rest).bytes().fold(true, |all, b| all & is_simple(b))
    {
        return name.len() <= LONGEST_PORTABLE_NAME;
    }
    name.len() <= LONGEST_PORTABLE_NAME
        && name.bytes().all(|byte| byte != b'&' && !needs_escape(byte))
        && split_scheme(name).is_some()
        && is_any_uri(name)
}

/// Whether this is an `xs:anyURI`, in which spaces and other scripts may stand unescaped.
pub fn is_any_uri(text: &str) -> bool {
    let text = text.trim_ascii();
    let (text, fragment) = text.split_once('#').unwrap_or((text, ""));
    let (text, query) = text.split_once('?').unwrap_or((text, ""));
    let rest = match split_scheme(text) {
        Some("") => return false,
        Some(rest) => rest,
        None if text.split('/').next().is_some_and(|first| first.contains(':')) => return false,
        None => text,
    };
    let path = match rest.strip_prefix("//") {
        Some("") => return false,
        Some(rest) => {
            let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
            if !is_authority(authority) {
                return false;
            }
            path
        }
        None => rest,
    };
    [path, query, fragment].iter().all(|part| is_made_of(part, b":@/?"))
}

/// What follows the scheme and its colon.
fn split_scheme(text: &str) -> Option<&str> {
    let (scheme, rest) = text.split_once(':')?;
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    is_scheme.then_some(rest)
}

fn is_authority(authority: &str) -> bool {
    let (user, place) = authority.split_once('@').unwrap_or(("", authority));
    let (host, port) =
        place.rsplit_once(':').filter(|_| !place.ends_with(']')).unwrap_or((place, "0"));
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => is_made_of(host, b""),
    };
    is_host && is_made_of(user, b":") && !port.starts_with('+') && port.parse::<u16>().is_ok()
}

/// Unreserved characters, sub-delimiters, escapes, what a validator escapes itself, and `more`.
fn is_made_of(part: &str, more: &[u8]) -> bool {
    let is_allowed = |byte: u8| {
        byte.is_ascii_alphanumeric()
            || b"-._~!$&'()*+,;=%".contains(&byte)
            || more.contains(&byte)
            || needs_escape(byte)
    };
    let is_escape = |after: &str| after.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    part.bytes().all(is_allowed) && part.split('%').skip(1).all(is_escape)
}

fn needs_escape(byte: u8) -> bool {
    !byte.is_ascii_graphic() || b"<>\"{}|\\^`".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_namespace_must_be_absolute_and_need_no_escape() {
        for name in ["urn:a:b", "http://www.w3.org/2000/09/xmldsig#", "x://[::1]:8/%41?a=b#c"] {
            assert!(is_portable_namespace(name), "{name}");
        }
        let odd = "q|/q|#q|1:q|urn:|urn:a |urn:a&b|urn:é|urn:%|urn:a#b#c|urn:[|x://a:b/|x://a@b@c|http://a:b|http://";
        for name in odd.split('|') {
            assert!(!is_portable_namespace(name), "{name}");
        }
    }

    #[test]
    fn any_uri_may_be_relative_or_unescaped() {
        assert!(["", "a b", " https://é.example/{x} ", "mailto:a@b"].into_iter().all(is_any_uri));
        assert!(
            !["%", ":a", "a b:c", "https://", "https://a:/", "a[0]"].into_iter().any(is_any_uri)
        );
    }
}
