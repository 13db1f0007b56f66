//! Signing a publisher's own document.

use std::time::Duration;

use jiff::Timestamp;
use quick_xml::events::Event;

use super::warnings::Warning;
use crate::crypto::{SigningKey, sha256};
use crate::error::{Code, Result};
use crate::limits::Limits;
use crate::xml::{self, Element, Tree, Unportable, datatype, decode_lossy, excerpt, ns, signature};

#[derive(Debug)]
pub struct SignedDocument {
    pub xml: String,
    /// The flaws of the file as it was given, which `xml` no longer has.
    pub warnings: Vec<Warning>,
}

/// Signs an entity or a group, in place of any signature on its root, and gives it as UTF-8.
///
/// Lifetimes that are given replace the root's. Comments, layout and inner signatures stay.
pub fn sign_document(
    bytes: &[u8],
    key: &SigningKey,
    valid_until: Option<Timestamp>,
    cache_duration: Option<Duration>,
    limits: &Limits,
) -> Result<SignedDocument> {
    let (mut tree, repairs) =
        xml::parse_saved(bytes, &Limits { entity_size: limits.feed_size, ..limits.clone() })?;
    let root = tree.root();
    if !root.is(ns::MD, "EntityDescriptor") && !root.is(ns::MD, "EntitiesDescriptor") {
        return Err(Code::BadDocument.because(format!(
            "the root element {root:?} is neither a SAML EntityDescriptor nor an EntitiesDescriptor"
        )));
    }
    let odd_part = || xml::unportable(&tree).into_iter().next();
    if let Some(oddity) = xml::odd_namespace(&tree) {
        return Err(Code::BadDocument.because(format!("{oddity}; correct or remove it")));
    } else if let Some(Unportable { element, oddity, .. }) = odd_part() {
        let element = excerpt(tree.element(element).local_name());
        return Err(Code::BadDocument.because(format!(
            "correct or remove the element {element}, or its attribute: {oddity}"
        )));
    }
    let old: Vec<_> = root.children_named(ns::DS, "Signature").map(Element::id).collect();
    if !has_usable_id(root) {
        tree.set_attribute(root.id(), "ID", &id_for(bytes));
    }
    old.into_iter().for_each(|signature| tree.remove(signature));
    set_lifetime(&mut tree, valid_until, cache_duration);
    signature::sign(&mut tree, key)?;

    let [before, after] = around_root(&decode_lossy(bytes));
    let xml =
        format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{before}{}\n{after}", tree.to_xml());
    Ok(SignedDocument { xml, warnings: repairs.into_iter().map(Warning::File).collect() })
}

/// An ID that `content` cannot already hold.
pub(super) fn id_for(content: &[u8]) -> String {
    format!("_{:.32}", hex::encode(sha256(content)))
}

/// Sets those that are given on the root, rounded down to whole seconds.
pub(super) fn set_lifetime(
    tree: &mut Tree,
    valid_until: Option<Timestamp>,
    cache_duration: Option<Duration>,
) {
    let root = tree.root().id();
    if let Some(end) = valid_until {
        tree.set_attribute(root, "validUntil", &date_time_text(end));
    }
    if let Some(duration) = cache_duration {
        tree.set_attribute(root, "cacheDuration", &datatype::duration_text(duration));
    }
}

/// In whole seconds, since some consumers cannot read a fraction.
pub(super) fn date_time_text(instant: Timestamp) -> String {
    format!("{instant:.0}")
}

/// Whether every verifier would take a Reference to the root's ID to mean the root.
fn has_usable_id(root: Element<'_>) -> bool {
    let Some(id) = root.attribute("ID") else { return false };
    let mut inner = root.descendants().flat_map(Element::attributes);
    id.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        && !inner.any(|other| other.value == id && other.local_name.eq_ignore_ascii_case("id"))
}

/// The comments and processing instructions before and after the root, which a tree does not hold.
fn around_root(document: &str) -> [String; 2] {
    let (mut before, mut after, mut is_past_root) = (String::new(), String::new(), false);
    let mut reader = quick_xml::Reader::from_str(document);
    loop {
        let side = if is_past_root { &mut after } else { &mut before };
        match reader.read_event() {
            Ok(Event::Comment(comment)) => side.extend(["<!--", &comment, "-->\n"]),
            Ok(Event::PI(instruction)) => side.extend(["<?", &instruction, "?>\n"]),
            Ok(Event::Start(root)) => is_past_root = reader.read_to_end(root.name()).is_ok(),
            Ok(Event::Empty(_)) => is_past_root = true,
            Ok(Event::Eof) | Err(_) => return [before, after],
            Ok(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use mocks::metadata::{Entity, Group, Signer};

    use super::*;
    use crate::testing::signing_key;
    use crate::xml::signature::CheckedSignature;

    /// Signs, and checks that the result verifies.
    fn sign(bytes: &[u8], end: Option<Timestamp>, duration: Option<Duration>) -> (String, Tree) {
        let key = signing_key(&Signer::ecdsa());
        let xml = sign_document(bytes, &key, end, duration, &Limits::default()).unwrap().xml;
        let tree = xml::reparse(&xml).unwrap();
        assert!(
            CheckedSignature::of(tree.root(), "ID")
                .unwrap()
                .unwrap()
                .is_by(key.certificate().public_key())
        );
        (xml, tree)
    }

    #[test]
    fn the_roots_signature_is_replaced_and_inner_ones_still_verify() {
        let old = Signer::rsa();
        let group = Group::of([Entity::idp("urn:x").signed_by(&old)]).attribute("ID", "kept");
        let (_, tree) =
            sign(group.cache_duration("P1D").signed_by(&old).xml().as_bytes(), None, None);
        assert_eq!(tree.root().attribute("ID"), Some("kept"));
        assert_eq!(tree.root().attribute("cacheDuration"), Some("P1D"));
        let inner =
            CheckedSignature::of(tree.root().child(ns::MD, "EntityDescriptor").unwrap(), "ID");
        let inner = inner.unwrap().unwrap();
        assert!(inner.is_by(&inner.embedded_keys()[0]));
    }

    #[test]
    fn given_lifetimes_replace_the_documents() {
        let entity = Entity::sp("urn:x").valid_until("2001-01-01T00:00:00Z").xml();
        let end = "2040-01-01T00:00:00.999Z".parse().ok();
        let (_, tree) = sign(entity.as_bytes(), end, Some(Duration::from_secs(90)));
        assert_eq!(tree.root().attribute("validUntil"), Some("2040-01-01T00:00:00Z"));
        assert_eq!(tree.root().attribute("cacheDuration"), Some("PT90S"));
    }

    #[test]
    fn an_id_that_a_reference_cannot_use_is_replaced() {
        for id in ["", "1st", "a b", "twin"] {
            let entity = Entity::sp("urn:x").attribute("ID", id).role_attribute("ID", "twin");
            let (_, tree) = sign(entity.xml().as_bytes(), None, None);
            assert!(tree.root().attribute("ID").unwrap().starts_with('_'), "{id}");
        }
    }

    #[test]
    fn comments_survive_in_every_encoding() {
        let entity = Entity::sp("urn:x").child("\n  <!-- within -->\n").xml();
        let text = format!("<!-- Zürich -->\n<?style a?>\n{entity}\n<!-- after -->\n");
        let latin1 = format!("<?xml version='1.0' encoding='ISO-8859-1'?>{text}");
        for bytes in [
            text.clone().into_bytes(),
            latin1.chars().map(|c| c as u8).collect(),
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ] {
            let (xml, _) = sign(&bytes, None, None);
            assert!(
                xml.contains("?>\n<!-- Zürich -->\n<?style a?>\n<md:EntityDescriptor"),
                "{xml}"
            );
            assert!(xml.ends_with("\n  <!-- within -->\n</md:EntityDescriptor>\n<!-- after -->\n"));
        }
    }

    #[test]
    fn what_xmlsec1_cannot_verify_is_not_signed() {
        let key = signing_key(&Signer::ecdsa());
        for (odd, cause) in [("<x xmlns='q'/>", "absolute URI"), ("<x\u{2070}/>", "expat")] {
            let xml = Entity::sp("urn:x").extension(odd).xml();
            let outcome = sign_document(xml.as_bytes(), &key, None, None, &Limits::default());
            crate::testing::assert_refused(outcome, Code::BadDocument, cause);
        }
    }

    #[test]
    fn only_metadata_is_signed() {
        let key = signing_key(&Signer::ecdsa());
        for xml in ["<EntityDescriptor/>", "<html>", ""] {
            let refusal = sign_document(xml.as_bytes(), &key, None, None, &Limits::default());
            assert_eq!(refusal.unwrap_err().code, Code::BadDocument);
        }
    }
}
