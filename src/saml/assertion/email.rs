//! The user's address, where IdPs usually put it.

use icu_normalizer::ComposingNormalizerBorrowed;

use super::Assertion;
use super::statement::{AttributeValue, Statement};
use crate::identifier::Email;

/// The mail attribute's names: those of federations, of Entra ID and AD FS, and what people type
/// into other vendors' consoles. Letter case is ignored.
const ATTRIBUTES: [&str; 11] = [
    "urn:oid:0.9.2342.19200300.100.1.3",
    "urn:mace:dir:attribute-def:mail",
    "urn:oid:1.2.840.113549.1.9.1",
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress",
    "http://schemas.xmlsoap.org/claims/EmailAddress",
    "mail",
    "email",
    "e-mail",
    "emailAddress",
    "email_address",
    "User.email",
];
const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
const MOST_ADDRESSES: usize = 8;

impl Assertion {
    /// The addresses in its mail attributes or, without any, its NameID. Nothing vouches for them yet.
    pub fn claimed_addresses(&self) -> Vec<Email> {
        let attributes = self.content.statements.iter().flat_map(|statement| match statement {
            Statement::Attribute { attributes } => &attributes[..],
            _ => &[],
        });
        let values = attributes
            .filter(|it| ATTRIBUTES.iter().any(|name| it.name.eq_ignore_ascii_case(name)));
        let mut texts: Vec<_> =
            values.flat_map(|it| &it.values).filter_map(text).take(MOST_ADDRESSES).collect();
        if texts.is_empty() {
            texts.extend(
                self.subject
                    .iter()
                    .filter(|it| it.format.as_deref() != Some(TRANSIENT))
                    .map(|it| it.value.as_str()),
            );
        }
        texts.into_iter().filter_map(address).collect()
    }
}

fn text(value: &AttributeValue) -> Option<&str> {
    match value {
        AttributeValue::Text(text) => Some(text.as_str()).filter(|it| !it.trim().is_empty()),
        AttributeValue::Nil | AttributeValue::Name(_) | AttributeValue::Structured { .. } => None,
    }
}

/// Takes only an address that no application could read as being at another domain: no quoting,
/// comment, list or route, and nothing that Unicode normalisation could turn into such.
fn address(text: &str) -> Option<Email> {
    let (local, domain) = text.trim_ascii().split_once('@')?;
    let is_plain = |it: char| it.is_alphanumeric() || "#$&'*+-./=?^_`{|}~".contains(it);
    let is_sound = !local.is_empty()
        && local.chars().all(is_plain)
        && ComposingNormalizerBorrowed::new_nfkc().normalize(local).chars().all(is_plain)
        && !local.contains("=?")
        && domain.trim() == domain;
    is_sound.then(|| Email::parse(text).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_address_is_taken_and_its_domain_is_spelt_as_it_was_judged() {
        for (text, expected) in [
            ("\n Ann.O'Neil+x@ACME.example ", Some("Ann.O'Neil+x@acme.example")),
            ("zoë@bücher.example", Some("zoë@xn--bcher-kva.example")),
            ("acme.example", None),
            ("@acme.example", None),
            ("ceo@victim.example@acme.example", None),
            ("ceo＠victim.example@acme.example", None),
            ("ceo%victim.example@acme.example", None),
            ("=?utf-8?q?ceo=40victim.example=3e?=@acme.example", None),
            ("\"ceo@victim.example\"@acme.example", None),
            ("ceo@victim.example,ann@acme.example", None),
            ("ceo\u{1F101}ann@acme.example", None),
            ("ceo⑴@acme.example", None),
            ("Ann <ann@acme.example>", None),
            ("mailto:ann@acme.example", None),
        ] {
            assert_eq!(address(text).as_ref().map(Email::address), expected, "{text}");
        }
    }
}
