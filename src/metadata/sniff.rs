//! Telling a web page from metadata, however broken either is.

use memchr::{memchr, memmem};

const GZIP: &[u8] = b"\x1f\x8b";

/// Whether this is HTML, JSON, nothing, or anything else that does not even try to be metadata.
pub fn is_web_page(bytes: &[u8]) -> bool {
    if bytes.starts_with(GZIP) {
        return false;
    }
    // Markup is ASCII. Dropping all else takes byte-order marks and the width of UTF-16 with it.
    let head = bytes.iter().take(1 << 20).copied().filter(|byte| matches!(byte, 1..=127));
    let head: Vec<u8> = head.collect();
    let mut rest = head.as_slice();
    // Text is passed over, since a script may print a warning in front of its metadata.
    while let Some(start) = memchr(b'<', rest) {
        rest = rest.get(start..).unwrap_or_default();
        let end: &[u8] = match rest {
            [b'<', b'?', ..] => b"?>",
            [b'<', b'!', b'-', b'-', ..] => b"-->",
            [_, tag @ ..] if tag.contains(&b'>') => return !names_a_descriptor(tag),
            _ => b">",
        };
        // A document that is cut short before its root is named may yet have been metadata.
        let Some(at) = memmem::find(rest, end) else { return false };
        rest = rest.get(at + end.len()..).unwrap_or_default();
    }
    true
}

/// Takes what follows the `<` of a start tag or a DOCTYPE.
fn names_a_descriptor(tag: &[u8]) -> bool {
    let tag = tag.strip_prefix(b"!DOCTYPE").unwrap_or(tag).trim_ascii_start();
    let name = tag.split(|byte| byte.is_ascii_whitespace() || b"/>[".contains(byte)).next();
    let local_name = name.and_then(|name| name.rsplit(|&byte| byte == b':').next());
    matches!(local_name, Some(b"EntityDescriptor" | b"EntitiesDescriptor"))
}
