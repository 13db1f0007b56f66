//! The parts of a certificate that a binding can name.

use x509_parser::num_bigint::BigInt;
use x509_parser::prelude::{FromDer, ParsedExtension, X509Certificate, X509Version};

use crate::crypto::Certificate;

pub fn version_3(certificate: &Certificate) -> Result<X509Certificate<'_>, String> {
    let parsed = parse(certificate.der()).filter(|parsed| parsed.version() == X509Version::V3);
    parsed.ok_or_else(|| "holder-of-key needs an X.509 v3 certificate".into())
}

pub fn parse(der: &[u8]) -> Option<X509Certificate<'_>> {
    X509Certificate::from_der(der).ok().map(|(_, parsed)| parsed)
}

pub fn ski_of<'a>(certificate: &X509Certificate<'a>) -> Option<&'a [u8]> {
    certificate.iter_extensions().find_map(|extension| match extension.parsed_extension() {
        ParsedExtension::SubjectKeyIdentifier(identifier) => Some(identifier.0),
        _ => None,
    })
}

pub fn serial_of(certificate: &X509Certificate<'_>) -> BigInt {
    BigInt::from_signed_bytes_be(certificate.raw_serial())
}
