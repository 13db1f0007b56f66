//! A server's self-signed certificate, with the CA flag that `openssl req -x509` sets.

use std::ops::Range;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair};
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::metadata::Chain;

#[derive(Clone)]
pub struct OwnCertificate {
    pem: String,
    der: CertificateDer<'static>,
    key: Vec<u8>,
}

impl OwnCertificate {
    pub fn new(common_name: &str, alternative_names: &[&str], years: Range<i32>) -> Self {
        let names: Vec<_> = alternative_names.iter().map(|name| name.to_string()).collect();
        let mut params = CertificateParams::new(names).unwrap();
        params.distinguished_name.push(DnType::CommonName, common_name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.not_before = rcgen::date_time_ymd(years.start, 1, 1);
        params.not_after = rcgen::date_time_ymd(years.end, 1, 1);
        let key = KeyPair::generate().unwrap();
        let certificate = params.self_signed(&key).unwrap();
        Self { pem: certificate.pem(), der: certificate.der().clone(), key: key.serialize_der() }
    }

    pub fn pem(&self) -> &str {
        &self.pem
    }

    /// This certificate with the wrong private key, as an impostor would present it.
    pub fn with_key_of(&self, other: &Self) -> Self {
        Self { key: other.key.clone(), ..self.clone() }
    }

    /// The same without its version and extensions, as `openssl x509 -req` made them. Its own
    /// signature no longer holds, which no client looks at.
    pub fn of_version_1(self) -> Self {
        let [signed, rest @ ..] = &elements(content(&self.der))[..] else { panic!("no DER") };
        let fields = elements(content(signed));
        let signed = sequence(&fields[1..fields.len() - 1].concat());
        let der = sequence(&[signed, rest.concat()].concat());
        Self { pem: Chain::pem(&BASE64_STANDARD.encode(&der)), der: der.into(), ..self }
    }

    pub(super) fn server(&self) -> Arc<ServerConfig> {
        let key = PrivatePkcs8KeyDer::from(self.key.clone()).into();
        let key = aws_lc_rs::sign::any_supported_type(&key).unwrap();
        let certified = SingleCertAndKey::from(CertifiedKey::new(vec![self.der.clone()], key));
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(certified));
        Arc::new(config)
    }
}

/// The lengths of the first DER element's header and content.
fn lengths(der: &[u8]) -> (usize, usize) {
    match der[1] {
        0x81 => (3, der[2].into()),
        0x82 => (4, u16::from_be_bytes([der[2], der[3]]).into()),
        short => (2, short.into()),
    }
}

fn content(der: &[u8]) -> &[u8] {
    &der[lengths(der).0..]
}

fn elements(mut der: &[u8]) -> Vec<&[u8]> {
    let mut all = Vec::new();
    while !der.is_empty() {
        let (header, content) = lengths(der);
        all.push(der.split_off(..header + content).unwrap());
    }
    all
}

/// A DER SEQUENCE. The length is in the long form, so `content` must have 128 bytes or more.
fn sequence(content: &[u8]) -> Vec<u8> {
    match (content.len() as u16).to_be_bytes() {
        [0, low] => [&[0x30, 0x81, low], content].concat(),
        [high, low] => [&[0x30, 0x82, high, low], content].concat(),
    }
}
