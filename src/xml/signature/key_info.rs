//! The keys that a `ds:KeyInfo` carries. Nothing that it merely points to is fetched.

use crate::crypto::{Certificate, Curve, Pasted, PublicKey};
use crate::xml::{Element, datatype, ns};

/// Each key can cost a signature check.
const MOST_KEYS: usize = 16;

/// The first 16 keys, from certificates and key values. Unreadable ones are passed over.
pub fn keys_in(key_info: Element<'_>) -> Vec<PublicKey> {
    carriers(key_info).filter_map(key_of).take(MOST_KEYS).collect()
}

/// The first key that is given without a certificate.
pub fn key_value_in(key_info: Element<'_>) -> Option<PublicKey> {
    carriers(key_info).filter(|it| !it.is(ns::DS, "X509Certificate")).find_map(key_of)
}

/// The key in one child of a `KeyInfo`, unless that child holds several.
pub fn only_key_in(child: Element<'_>) -> Option<PublicKey> {
    let mut values = child.children().filter(|_| child.is(ns::DS, "KeyValue"));
    key_of(values.next().unwrap_or(child)).filter(|_| values.next().is_none())
}

fn carriers(key_info: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    key_info.children().flat_map(|child| {
        let is_wrapper = child.is(ns::DS, "X509Data") || child.is(ns::DS, "KeyValue");
        std::iter::once(child).chain(child.children().filter(move |_| is_wrapper))
    })
}

fn key_of(carrier: Element<'_>) -> Option<PublicKey> {
    let part = |namespace, name| datatype::base64(&carrier.child(namespace, name)?.text());
    match (carrier.namespace(), carrier.local_name()) {
        (ns::DS, "X509Certificate") => {
            let text = carrier.text();
            let pasted = || Pasted::read(&text).own().cloned();
            Some(Certificate::from_base64(&text).ok().or_else(pasted)?.public_key().clone())
        }
        (ns::DS, "RSAKeyValue") => {
            PublicKey::from_rsa(&part(ns::DS, "Modulus")?, &part(ns::DS, "Exponent")?).ok()
        }
        (ns::DS11, "ECKeyValue") => {
            let uri = carrier.child(ns::DS11, "NamedCurve")?.attribute("URI")?;
            let curve = Curve::from_oid(uri.strip_prefix("urn:oid:")?)?;
            PublicKey::from_ec(curve, &part(ns::DS11, "PublicKey")?).ok()
        }
        (ns::DS11, "DEREncodedKeyValue") => {
            PublicKey::from_spki(&datatype::base64(&carrier.text())?).ok()
        }
        _ => None,
    }
}
