//! The algorithms that a signature may name (XML Signature 1.1 §6, RFC 9231).

use super::error::broken;
use crate::crypto::Algorithm;
use crate::crypto::Hash::{self, Sha1, Sha224, Sha256, Sha384, Sha512};
use crate::crypto::Scheme::{self, Ecdsa, RsaPkcs1, RsaPss};
use crate::error::{Error, Result};
use crate::xml::canonical::Form;
use crate::xml::text::prefix_list;
use crate::xml::{Element, excerpt, ns};

pub const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
pub const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";

const MORE_2007: &str = "http://www.w3.org/2007/05/xmldsig-more#";
const MOST_LISTED_PREFIXES: usize = 256;

const DIGESTS: [(&str, Hash); 5] = [
    ("http://www.w3.org/2000/09/xmldsig#sha1", Sha1),
    ("http://www.w3.org/2001/04/xmldsig-more#sha224", Sha224),
    (SHA256, Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#sha384", Sha384),
    ("http://www.w3.org/2001/04/xmlenc#sha512", Sha512),
];

const SIGNATURES: [(&str, Scheme, Hash); 14] = [
    ("http://www.w3.org/2000/09/xmldsig#rsa-sha1", RsaPkcs1, Sha1),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha224", RsaPkcs1, Sha224),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha256", RsaPkcs1, Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha384", RsaPkcs1, Sha384),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha512", RsaPkcs1, Sha512),
    ("http://www.w3.org/2007/05/xmldsig-more#sha224-rsa-MGF1", RsaPss, Sha224),
    ("http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1", RsaPss, Sha256),
    ("http://www.w3.org/2007/05/xmldsig-more#sha384-rsa-MGF1", RsaPss, Sha384),
    ("http://www.w3.org/2007/05/xmldsig-more#sha512-rsa-MGF1", RsaPss, Sha512),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1", Ecdsa, Sha1),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha224", Ecdsa, Sha224),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256", Ecdsa, Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384", Ecdsa, Sha384),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512", Ecdsa, Sha512),
];

/// The `Algorithm` that an element names.
pub fn named_by(method: Element<'_>) -> &str {
    method.attribute("Algorithm").unwrap_or_default()
}

pub fn digest(method: Element<'_>) -> Result<Hash> {
    let known = DIGESTS.iter().find(|(uri, _)| *uri == named_by(method));
    known.map(|&(_, hash)| hash).ok_or_else(|| not_allowed(method))
}

pub fn signature(method: Element<'_>) -> Result<Algorithm> {
    if named_by(method).strip_prefix(MORE_2007) == Some("rsa-pss") {
        // RFC 9231 §2.3.9. A salt or mask other than the default for the hash fails to verify.
        let parameters = method.child(MORE_2007, "RSAPSSParams");
        let hash = parameters.and_then(|parameters| parameters.child(ns::DS, "DigestMethod"));
        return Ok(Algorithm { scheme: RsaPss, hash: hash.map_or(Ok(Sha256), digest)? });
    }
    let known = SIGNATURES.iter().find(|(uri, ..)| *uri == named_by(method));
    known.map(|&(_, scheme, hash)| Algorithm { scheme, hash }).ok_or_else(|| not_allowed(method))
}

pub fn signature_uri(algorithm: Algorithm) -> Option<&'static str> {
    let known =
        SIGNATURES.iter().find(|&&(_, scheme, hash)| Algorithm { scheme, hash } == algorithm);
    known.map(|&(uri, ..)| uri)
}

/// A canonical form, and whether it keeps comments.
pub fn canonical_form(method: Element<'_>) -> Result<(Form, bool)> {
    Ok(match named_by(method) {
        ns::EXC_C14N => (exclusive(method)?, false),
        "http://www.w3.org/2001/10/xml-exc-c14n#WithComments" => (exclusive(method)?, true),
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315" => (Form::Inclusive, false),
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments" => (Form::Inclusive, true),
        "http://www.w3.org/2006/12/xml-c14n11" => (Form::Inclusive11, false),
        "http://www.w3.org/2006/12/xml-c14n11#WithComments" => (Form::Inclusive11, true),
        _ => return Err(not_allowed(method)),
    })
}

pub fn not_allowed(method: Element<'_>) -> Error {
    broken(format!("the {} {} is not allowed", method.local_name(), excerpt(named_by(method))))
}

fn exclusive(method: Element<'_>) -> Result<Form> {
    let list = method.child(ns::EXC_C14N, "InclusiveNamespaces");
    let list = list.and_then(|list| list.attribute("PrefixList")).unwrap_or_default();
    if prefix_list(list).count() > MOST_LISTED_PREFIXES {
        return Err(broken(format!("a PrefixList has over {MOST_LISTED_PREFIXES} entries")));
    }
    Ok(Form::Exclusive(prefix_list(list).map(String::from).collect()))
}
