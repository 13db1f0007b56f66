//! Decoding a message, which is XML or base64.
//!
//! Any other encoding is named in the error and not undone, since the caller's SAML stack must read
//! the same bytes.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::{DeflateDecoder, ZlibDecoder};

use super::read::malformed;
use crate::crypto::from_base64;
use crate::error::{Error, Result};
use crate::identifier::pasted;

pub fn decode(posted: &[u8]) -> Result<Cow<'_, [u8]>> {
    if posted.contains(&b'<') {
        return Ok(posted.trim_ascii_start().into());
    }
    let decoded = str::from_utf8(posted).ok().and_then(from_base64);
    decoded
        .map(Cow::Owned)
        .ok_or_else(|| unreadable(posted, "the message is neither XML nor base64"))
}

/// The error for a message that could not be parsed. Its `symptom` is told if no cause is found.
pub fn unreadable(posted: &[u8], symptom: &str) -> Error {
    match cause(posted) {
        Some(cause) => malformed(format!(
            "the message {cause}. It should be XML, or base64 such as PHNhbWxwOlJlc3BvbnNl..."
        )),
        None => malformed(symptom),
    }
}

fn cause(posted: &[u8]) -> Option<&'static str> {
    let whole = String::from_utf8_lossy(posted);
    let (text, decoded) = (whole.trim(), from_base64(&whole).unwrap_or_default());
    let before_markup = text.split('<').next().unwrap_or_default();
    let holds_xml = |base64: &str| from_base64(base64).is_some_and(|it| is_xml(&it));
    Some(if text.starts_with('<') {
        return None;
    } else if before_markup.contains("SAMLResponse=") {
        "is a whole form or URL; give only the value of SAMLResponse, and undo its percent-encoding"
    } else if before_markup.contains("SAMLRequest=") {
        "is a form or URL with a SAMLRequest; give the SAMLResponse that the IdP sends back"
    } else if is_deflated(&decoded) || is_deflated(posted) {
        "is deflated, as the HTTP-Redirect binding sends it; inflate it first"
    } else if is_percent_encoded(text) {
        "is still percent-encoded, as in a form or a URL; undo that first"
    } else if pasted::unwrapped(text) != text {
        "has quotation marks or punctuation around it; leave them out"
    } else if whole.contains(' ') && holds_xml(&whole.replace(' ', "+")) {
        "has a space for each + of its base64; in a form, send + as %2B"
    } else if holds_xml(&String::from_utf8_lossy(&decoded)) {
        "is in base64 twice over; decode it once"
    } else {
        return None;
    })
}

fn is_xml(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_ok_and(|it| it.trim().starts_with('<') && it.trim().ends_with('>'))
}

fn is_percent_encoded(text: &str) -> bool {
    let has_escape =
        text.split('%').skip(1).any(|rest| hex::decode(rest.get(..2).unwrap_or("?")).is_ok());
    has_escape && text.is_ascii() && !text.contains('<')
}

/// Only the first bytes are inflated, so a bomb costs nothing.
fn is_deflated(bytes: &[u8]) -> bool {
    let opens_a_tag = |inflated: &mut dyn Read| {
        let mut head = [0; 16];
        inflated.read_exact(&mut head).is_ok() && head.trim_ascii_start().starts_with(b"<")
    };
    opens_a_tag(&mut DeflateDecoder::new(bytes)) || opens_a_tag(&mut ZlibDecoder::new(bytes))
}
