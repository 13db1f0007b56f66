//! Signs test documents, in ways that the daemon itself never would.

#![allow(clippy::unwrap_used, reason = "only tests and fuzz targets are built with this")]

use std::sync::LazyLock;
use std::time::Duration;

use aws_lc_rs::digest::digest;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use super::algorithms::{self, ENVELOPED, SHA256};
use crate::crypto::{KeyKind, SigningKey, generate};
use crate::xml::canonical::{Canonicaliser, Form};
use crate::xml::ns::{DS, EXC_C14N};
use crate::xml::{self, Element, Tree};

pub static KEYS: LazyLock<[SigningKey; 2]> = LazyLock::new(|| {
    [KeyKind::P256; 2].map(|kind| {
        let (key, certificate) =
            generate(kind, "test", Timestamp::UNIX_EPOCH, Duration::ZERO).unwrap();
        SigningKey::new(key.as_bytes(), certificate.as_bytes()).unwrap()
    })
});

pub fn key_info(key: &SigningKey) -> String {
    let certificate = BASE64_STANDARD.encode(key.certificate().der());
    format!(
        "<KeyInfo xmlns='{DS}'><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo>"
    )
}

/// Replaces `{id}` in `xml` with a signature of the element around it, by the Reference `#id`.
pub fn signed(xml: &str, id: &str, key: &SigningKey) -> String {
    signed_with(xml, id, key, &[])
}

/// Likewise, with some text of the signature replaced before it is made.
pub fn signed_with(xml: &str, id: &str, key: &SigningKey, changes: &[(&str, &str)]) -> String {
    let method = algorithms::signature_uri(key.algorithm()).unwrap();
    let mut template = format!(
        "<Signature xmlns='{DS}'><SignedInfo><CanonicalizationMethod Algorithm='{EXC_C14N}'/>\
         <SignatureMethod Algorithm='{method}'/><Reference URI='#{id}'><Transforms>\
         <Transform Algorithm='{ENVELOPED}'/><Transform Algorithm='{EXC_C14N}'/></Transforms>\
         <DigestMethod Algorithm='{SHA256}'/><DigestValue>@digest</DigestValue></Reference>\
         </SignedInfo><SignatureValue>@value</SignatureValue>{}</Signature>",
        key_info(key)
    );
    for (from, to) in changes {
        assert!(template.contains(from), "{from}");
        template = template.replace(from, to);
    }
    let xml = xml.replace(&format!("{{{id}}}"), &template);

    let mut tree = xml::reparse(&xml).unwrap();
    let signature = unfinished(&tree);
    let hash = algorithms::digest(part(signature, "DigestMethod")).unwrap();
    let last_transform = part(signature, "Transforms").children().last().unwrap();
    let form = algorithms::canonical_form(last_transform).map_or(Form::Inclusive, |(form, _)| form);
    let is_whole = part(signature, "Reference").attribute("URI") == Some("");
    let (signature, parent) = (signature.id(), signature.parent().unwrap().id());
    tree.remove(signature);
    let parent = tree.root().descendants().find(|element| element.id() == parent);
    let mut content = canonical(parent.unwrap_or(tree.root()), (form, false));
    if is_whole {
        content = format!(
            "{}{content}{}",
            tree.root().tree.prolog.as_deref().unwrap(),
            tree.root().tree.epilog
        );
    }
    let sum = digest(hash.implementation(), content.as_bytes());
    let xml = xml.replace("@digest", &BASE64_STANDARD.encode(sum));

    let tree = xml::reparse(&xml).unwrap();
    let signed_info = part(unfinished(&tree), "SignedInfo");
    let form = algorithms::canonical_form(part(signed_info, "CanonicalizationMethod")).unwrap();
    let value = key.sign(canonical(signed_info, form).as_bytes()).unwrap();
    xml.replace("@value", &BASE64_STANDARD.encode(value))
}

/// The first signature in a document that `signed` made.
#[cfg(test)]
pub fn signature_in(xml: &str) -> &str {
    let start = xml.find("<Signature ").unwrap();
    &xml[start..xml.find("</Signature>").unwrap() + "</Signature>".len()]
}

fn unfinished(tree: &Tree) -> Element<'_> {
    tree.root().descendants().find(|element| element.text() == "@value").unwrap().parent().unwrap()
}

fn part<'a>(owner: Element<'a>, name: &str) -> Element<'a> {
    owner.descendants().find(|element| element.is(DS, name)).unwrap()
}

fn canonical(apex: Element<'_>, (form, comments): (Form, bool)) -> String {
    let mut writer = Canonicaliser::open(apex, form, comments).unwrap();
    apex.events().skip(1).for_each(|(_, event)| writer.feed(&event).unwrap());
    writer.out
}
