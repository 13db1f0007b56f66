//! The SAML 2.0 Holder-of-Key Assertion Profile: an assertion that is bound to a certificate.
//!
//! A [`Presenter`] is compared with an assertion's [`Binding`]s (§2.5), and [`issue`] writes such
//! bindings (§2.4). That the presenter has the certificate's private key is for the caller to prove.

mod chain;
pub mod issue;
mod method;
mod name;
#[cfg(test)]
mod tests;
mod x509;

use aws_lc_rs::digest::digest;
use jiff::Timestamp;
use x509_parser::asn1_rs::Tag;
use x509_parser::num_bigint::BigInt;
use x509_parser::prelude::X509Certificate;

pub use self::chain::TrustedIssuers;
pub use self::method::{By, METHOD};
use self::name::Name;
use self::x509::{serial_of, ski_of, version_3};
use crate::crypto::{Certificate, Hash};
use crate::error::{Code, Result};
use crate::xml::{Element, datatype, ns};

/// RFC 5280 allows 49 digits. Reading a longer number takes quadratic time.
const LONGEST_SERIAL: usize = 256;

/// Something that an issuer says of the subject's certificate.
#[derive(Debug, PartialEq)]
pub enum Binding {
    Certificate(Vec<u8>),
    Ski(Vec<u8>),
    SubjectName(Name),
    IssuerSerial(Name, BigInt),
}

/// The certificate of whoever presents an assertion.
pub struct Presenter {
    /// Every binding that fits the certificate.
    traits: Vec<Binding>,
    ski_is_of_key: bool,
    /// Or else why it does not chain to a trusted issuer.
    chained: Result<(), String>,
}

impl Binding {
    /// Those in the `ds:KeyInfo` children of `parent`. What is malformed binds nothing.
    pub fn all_in(parent: Element<'_>) -> Vec<Self> {
        let mut bindings = Vec::new();
        for key_info in parent.children_named(ns::DS, "KeyInfo") {
            // §2.4.1: exactly one X509Data, without a CRL.
            let mut all = key_info.children_named(ns::DS, "X509Data");
            let (Some(data), None) = (all.next(), all.next()) else { continue };
            if data.child(ns::DS, "X509CRL").is_none() {
                // Any further certificates are those of its issuers, who are not the subject.
                let names = ["X509Certificate", "X509SKI", "X509SubjectName", "X509IssuerSerial"];
                bindings
                    .extend(names.iter().filter_map(|name| Self::read(data.child(ns::DS, name)?)));
            }
        }
        bindings
    }

    fn read(element: Element<'_>) -> Option<Self> {
        let bytes = || datatype::base64(&element.text()).filter(|bytes| !bytes.is_empty());
        Some(match element.local_name() {
            "X509Certificate" => Self::Certificate(bytes()?),
            "X509SKI" => Self::Ski(bytes()?),
            "X509SubjectName" => Self::SubjectName(Name::parse(&element.text())?),
            _ => Self::IssuerSerial(
                Name::parse(&element.child(ns::DS, "X509IssuerName")?.text())?,
                integer(&element.child(ns::DS, "X509SerialNumber")?.text())?,
            ),
        })
    }

    fn kind(&self) -> By {
        match self {
            Self::Certificate(_) => By::Certificate,
            Self::Ski(_) => By::Ski,
            Self::SubjectName(_) => By::SubjectName,
            Self::IssuerSerial(..) => By::IssuerSerial,
        }
    }
}

impl Presenter {
    /// Takes a certificate, and after it any intermediates that lead to a trusted issuer.
    pub fn new(pem: &[u8], trusted: &TrustedIssuers, now: Timestamp) -> Result<Self> {
        let refuse = |problem: String| Code::InvalidRequest.because(problem).at("the certificate");
        let chain = Certificate::all_from_file_bytes(pem).map_err(refuse)?;
        let (own, intermediates) =
            chain.split_first().ok_or_else(|| refuse("is missing".into()))?;
        let parsed = version_3(own).map_err(refuse)?;
        let ski = ski_of(&parsed);
        let traits = [
            Some(Binding::Certificate(own.der().into())),
            ski.map(|ski| Binding::Ski(ski.into())),
            Name::of(parsed.subject()).map(Binding::SubjectName),
            Name::of(parsed.issuer()).map(|name| Binding::IssuerSerial(name, serial_of(&parsed))),
        ];
        Ok(Self {
            traits: traits.into_iter().flatten().collect(),
            ski_is_of_key: ski.is_some_and(|ski| is_hash_of_key(ski, &parsed)),
            chained: trusted.vouch_for(own, intermediates, now),
        })
    }

    /// Any one binding will do (§2.5).
    pub fn confirm(&self, bindings: &[Binding]) -> Result<By> {
        let mut problem: String = match bindings {
            [] => "the assertion binds no X.509 data in the form that the profile asks for".into(),
            _ => "the certificate is not the one that the assertion binds".into(),
        };
        for by in self.traits.iter().filter(|it| bindings.contains(it)).map(Binding::kind) {
            // Whoever makes a certificate chooses its names, its serial number and its SKI.
            let stands_alone = by == By::Certificate || (by == By::Ski && self.ski_is_of_key);
            match &self.chained {
                Err(why) if !stands_alone => {
                    problem = format!(
                        "the certificate matches only in what anyone could copy, and {why} \
                         (assertion.trusted_issuers)"
                    );
                }
                _ => return Ok(by),
            }
        }
        Err(Code::NotConfirmed.because(problem))
    }
}

/// §2.3 allows no other version.
/// The methods of RFC 5280 §4.2.1.2 and RFC 7093 §2 that keep at least 160 bits of a hash.
fn is_hash_of_key(ski: &[u8], certificate: &X509Certificate<'_>) -> bool {
    let info = certificate.public_key();
    let hashes = [Hash::Sha1, Hash::Sha256, Hash::Sha384, Hash::Sha512].map(Hash::implementation);
    let is_of = |bytes| hashes.iter().any(|hash| digest(hash, bytes).as_ref().starts_with(ski));
    // Whoever spells out a curve or a group can choose one in which they own another's key bits.
    let parameters = info.algorithm.parameters.as_ref();
    let bits_suffice = parameters.is_none_or(|it| matches!(it.tag(), Tag::Null | Tag::Oid));
    ski.len() >= 20 && (is_of(info.raw) || (bits_suffice && is_of(&info.subject_public_key.data)))
}

fn integer(text: &str) -> Option<BigInt> {
    // `BigInt` would also read `1_000`.
    Some(text.trim_ascii())
        .filter(|it| it.len() <= LONGEST_SERIAL && !it.contains('_'))?
        .parse()
        .ok()
}
