//! Enveloped XML signatures over text that is already canonical.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rcgen::{Certificate, CertificateParams, DnType, KeyPair, SignatureAlgorithm, SigningKey};

use super::{DS, attribute, element};

const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";

/// A fresh key and its self-signed certificate.
#[derive(Clone)]
pub struct Signer {
    key: Arc<KeyPair>,
    certificate: Arc<Certificate>,
    has_sha1_digests: bool,
}

impl Signer {
    /// P-256, which is the quicker to generate.
    pub fn ecdsa() -> Self {
        Self::generate(&rcgen::PKCS_ECDSA_P256_SHA256)
    }

    /// RSA-2048.
    pub fn rsa() -> Self {
        Self::generate(&rcgen::PKCS_RSA_SHA256)
    }

    /// P-256, with a certificate that ends so many days from now.
    pub fn ending_in_days(days: u64) -> Self {
        Self::for_days(-365, days as i64)
    }

    /// P-256, with a certificate that is valid from `first` to `last` days from now.
    pub fn for_days(first: i64, last: i64) -> Self {
        let day = |days: i64| {
            let span = Duration::from_secs(days.unsigned_abs() * 86_400);
            if days < 0 { SystemTime::now() - span } else { SystemTime::now() + span }
        };
        let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::default());
        params.distinguished_name.push(DnType::CommonName, "mocks signer");
        (params.not_before, params.not_after) = (day(first).into(), day(last).into());
        Self {
            certificate: params.self_signed(&key).unwrap().into(),
            key: key.into(),
            has_sha1_digests: false,
        }
    }

    pub fn with_sha1_digests(&self) -> Self {
        Self { has_sha1_digests: true, ..self.clone() }
    }

    pub fn certificate_pem(&self) -> String {
        self.certificate.pem()
    }

    /// The certificate as `ds:X509Certificate` holds it.
    pub fn certificate_base64(&self) -> String {
        BASE64_STANDARD.encode(self.certificate.der())
    }

    /// PKCS #8.
    pub fn key_pem(&self) -> String {
        self.key.serialize_pem()
    }

    /// A `ds:Signature` to put inside `canonical`, an element whose ID is `id`.
    pub fn signature(&self, canonical: &str, id: &str) -> String {
        let method = |name, algorithm: &str| element(name, &attribute("Algorithm", algorithm), "");
        let (hash, digest_method) = match self.has_sha1_digests {
            true => (&SHA1_FOR_LEGACY_USE_ONLY, "http://www.w3.org/2000/09/xmldsig#sha1"),
            false => (&SHA256, "http://www.w3.org/2001/04/xmlenc#sha256"),
        };
        let hash = BASE64_STANDARD.encode(digest(hash, canonical.as_bytes()));
        let transforms = [ENVELOPED, EXCLUSIVE].map(|uri| method("ds:Transform", uri)).concat();
        let reference = [
            element("ds:Transforms", "", &transforms),
            method("ds:DigestMethod", digest_method),
            element("ds:DigestValue", "", &hash),
        ];
        let kind = if self.is_rsa() { "rsa" } else { "ecdsa" };
        let algorithm = format!("http://www.w3.org/2001/04/xmldsig-more#{kind}-sha256");
        let signed_info = [
            method("ds:CanonicalizationMethod", EXCLUSIVE),
            method("ds:SignatureMethod", &algorithm),
            element("ds:Reference", &attribute("URI", &format!("#{id}")), &reference.concat()),
        ]
        .concat();
        let value = self.sign(element("ds:SignedInfo", DS, &signed_info).as_bytes());
        let signature = [
            element("ds:SignedInfo", "", &signed_info),
            element("ds:SignatureValue", "", &BASE64_STANDARD.encode(value)),
            element("ds:KeyInfo", "", &self.x509_data()),
        ];
        element("ds:Signature", DS, &signature.concat())
    }

    /// Signs bytes with SHA-256: PKCS #1 for RSA, and r‖s for ECDSA.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        if self.is_rsa() {
            return self.key.sign(message).unwrap();
        }
        let key = self.key.serialized_der();
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, key).unwrap();
        key.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()
    }

    pub(super) fn x509_data(&self) -> String {
        element("ds:X509Data", "", &element("ds:X509Certificate", "", &self.certificate_base64()))
    }

    fn generate(algorithm: &'static SignatureAlgorithm) -> Self {
        let key = KeyPair::generate_for(algorithm).unwrap();
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "mocks signer");
        Self {
            certificate: Arc::new(params.self_signed(&key).unwrap()),
            key: Arc::new(key),
            has_sha1_digests: false,
        }
    }

    fn is_rsa(&self) -> bool {
        self.key.is_compatible(&rcgen::PKCS_RSA_SHA256)
    }
}

pub(super) fn short_hash(text: &str) -> String {
    digest(&SHA256, text.as_bytes()).as_ref()[..8].iter().map(|b| format!("{b:02x}")).collect()
}
