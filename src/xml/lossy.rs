//! A document's text, for searching it. Nothing that is trusted is read this way.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quick_xml::events::Event;

/// Guesses the encoding as XML 1.0, appendix F does. What cannot be decoded becomes U+FFFD.
pub fn decode_lossy(bytes: &[u8]) -> Cow<'_, str> {
    let declared = || match quick_xml::Reader::from_reader(bytes).read_event().ok()? {
        Event::Decl(declaration) => Encoding::for_label(declaration.encoding()?.ok()?.as_bytes()),
        _ => None,
    };
    let encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        _ => declared().map_or(UTF_8, Encoding::output_encoding),
    };
    // A byte-order mark overrides the guess.
    encoding.decode(bytes).0
}
