//! The entityIDs in a document that cannot be read properly.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::xml::decode_lossy;

const MOST_IDS: usize = 100_000;
const LONGEST_ID: usize = 8 << 10;

/// A comment, which is passed over, or an entity's start tag as far as the end of its entityID.
static MARKUP: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let tag = r#"<(?:[^\s<>:]+:)?EntityDescriptor\s(?:[^<]*?[\s"'])??"#;
    Regex::new(&format!(r#"(?s-u)<!--|{tag}entityID\s*=\s*(?:"([^"<]*)"|'([^'<]*)')"#)).ok()
});

/// Each entityID once, trimmed, in the order of the document, however broken that is.
///
/// Nothing here is verified. It serves messages, and keeps a refused file's entities blocked.
pub fn entity_ids_in(bytes: &[u8]) -> Vec<String> {
    // As a word processor leaves it.
    let text = decode_lossy(bytes).replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'");
    let text = text.replace(['\u{A0}', '\u{200B}', '\u{202F}'], " ");
    let (mut ids, mut seen) = (Vec::new(), HashSet::new());
    let mut rest = text.as_bytes();
    // A comment that never ends hides nothing.
    let mut comments_end = true;
    while ids.len() < MOST_IDS
        && let Some(found) = MARKUP.as_ref().and_then(|markup| markup.captures(rest))
    {
        rest = rest.get(found.get_match().end()..).unwrap_or_default();
        if let Some(value) = found.get(1).or(found.get(2)) {
            let written = String::from_utf8_lossy(value.as_bytes()).replace(['\t', '\n'], " ");
            let id = quick_xml::escape::unescape(&written).unwrap_or(Cow::Borrowed(&written));
            let id = id.trim_ascii();
            if (1..=LONGEST_ID).contains(&id.len()) && seen.insert(id.to_owned()) {
                ids.push(id.to_owned());
            }
        } else if comments_end {
            let end = memchr::memmem::find(rest, b"-->");
            comments_end = end.is_some();
            rest = rest.get(end.unwrap_or_default()..).unwrap_or_default();
        }
    }
    ids
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entity_ids_are_found_in_broken_documents() {
        let text = "junk<!DOCTYPE x><!-- <EntityDescriptor entityID='urn:old'> -->\
            <md:EntityDescriptor ID='>' xentityID='no'\n entityID = \" urn:a&amp;é \"><a></b>\
            <Other entityID='urn:no'/><EntityDescriptor entityID='urn:a&amp;é'/><!-- \
            <EntityDescriptor entityID='urn:b&c' <EntityDescriptor entityID='urn:cut";
        for bytes in [
            text.as_bytes().to_vec(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(entity_ids_in(&bytes), ["urn:a&é", "urn:b&c"]);
        }
        assert_eq!(entity_ids_in("<EntityDescriptor\u{A0}entityID=“urn:a”".as_bytes()), ["urn:a"]);
    }
}
