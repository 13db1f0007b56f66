//! Public keys, and the checking of a signature under one.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::digest::{self, Digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    self, EcdsaVerificationAlgorithm, ParsedPublicKey, RsaParameters, RsaSignaturePadding,
    UnparsedPublicKey,
};
use x509_parser::oid_registry::{
    OID_KEY_TYPE_EC_PUBLIC_KEY, OID_PKCS1_RSAENCRYPTION, OID_PKCS1_RSASSAPSS,
};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};
use x509_parser::public_key::RSAPublicKey;

use super::algorithm::{Algorithm, Hash, Scheme, sha256};

/// A public key of any type. One that is neither RSA nor on a [`Curve`] verifies nothing.
#[derive(Clone)]
pub struct PublicKey {
    kind: Kind,
    /// The content of `subjectPublicKey`.
    material: Arc<[u8]>,
    fingerprint: [u8; 32],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Curve {
    P256,
    P384,
    P521,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Rsa { bits: usize },
    Ec(Curve),
    Unsupported,
}

impl PublicKey {
    /// Reads a DER `SubjectPublicKeyInfo`.
    pub fn from_spki(der: &[u8]) -> Result<Self, String> {
        let (_, info) = SubjectPublicKeyInfo::from_der(der)
            .map_err(|error| format!("not a public key: {error}"))?;
        Ok(Self {
            kind: Kind::of(&info).unwrap_or(Kind::Unsupported),
            material: info.subject_public_key.data.as_ref().into(),
            fingerprint: sha256(info.raw),
        })
    }

    /// Takes big-endian numbers, as in `ds:RSAKeyValue`.
    pub fn from_rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, String> {
        let numbers = PublicKeyComponents { n: significant(modulus), e: significant(exponent) };
        Self::from_spki(numbers.as_der().map_err(|_| "not an RSA public key")?.as_ref())
    }

    /// Takes a SEC 1 point, as in `dsig11:ECKeyValue`.
    pub fn from_ec(curve: Curve, point: &[u8]) -> Result<Self, String> {
        let key = ParsedPublicKey::new(curve.verifier().0, point).ok();
        let der = key.and_then(|key| key.as_der().ok()).ok_or("not a point on the curve")?;
        Self::from_spki(der.as_ref())
    }

    /// Whether this is RSA under 2048 bits.
    pub fn is_weak(&self) -> bool {
        matches!(self.kind, Kind::Rsa { bits } if bits < 2048)
    }

    /// The SHA-256 of the `SubjectPublicKeyInfo`.
    pub fn fingerprint(&self) -> [u8; 32] {
        self.fingerprint
    }

    /// An ECDSA signature is r‖s, as XML Signature writes it.
    pub fn verify(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        let digest = digest::digest(algorithm.hash.implementation(), message);
        let verified = match (self.kind, algorithm.scheme) {
            (Kind::Rsa { .. }, Scheme::RsaPkcs1 | Scheme::RsaPss) => {
                self.verify_rsa(algorithm, &digest, signature)
            }
            (Kind::Ec(curve), Scheme::Ecdsa) => self.verify_ecdsa(curve, &digest, signature),
            _ => None,
        };
        verified.is_some()
    }

    fn verify_rsa(&self, algorithm: Algorithm, digest: &Digest, signature: &[u8]) -> Option<()> {
        let modern = |padding| RsaParameters::get(padding, digest.algorithm(), KeySize::Rsa2048);
        let parameters = match (algorithm.scheme, algorithm.hash) {
            (Scheme::RsaPss, _) => modern(RsaSignaturePadding::PSS)?,
            (_, Hash::Sha1) => &signature::RSA_PKCS1_1024_8192_SHA1_FOR_LEGACY_USE_ONLY,
            (_, Hash::Sha256) => &signature::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY,
            (_, Hash::Sha512) => &signature::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY,
            (_, Hash::Sha224 | Hash::Sha384) => modern(RsaSignaturePadding::PKCS1)?,
        };
        UnparsedPublicKey::new(parameters, &self.material).verify_digest(digest, signature).ok()
    }

    /// aws-lc names only some pairs of curve and hash. ECDSA reads the leftmost bits of a hash as
    /// a number (FIPS 186-5 §6.4.2), so any hash can be cut or padded to the curve's own.
    fn verify_ecdsa(&self, curve: Curve, digest: &Digest, signature: &[u8]) -> Option<()> {
        let (verifier, own_hash, scalar_size) = curve.verifier();
        let size = own_hash.implementation().output_len();
        let leftmost = digest.as_ref().get(..size).unwrap_or(digest.as_ref());
        let digest = Digest::import_less_safe(&padded(leftmost, size)?, own_hash.implementation());

        // Older Java drops the leading zeros that r and s share.
        let (r, s) = signature.split_at_checked(signature.len() / 2)?;
        let signature = [padded(r, scalar_size)?, padded(s, scalar_size)?].concat();
        let key = UnparsedPublicKey::new(verifier, &self.material);
        key.verify_digest(&digest.ok()?, &signature).ok()
    }
}

/// Two encodings of one key are equal.
impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.material == other.material
    }
}

impl Eq for PublicKey {}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Rsa { bits } => write!(f, "RSA-{bits}")?,
            Kind::Ec(curve) => write!(f, "{curve:?}")?,
            Kind::Unsupported => f.write_str("unsupported")?,
        }
        write!(f, " key {:.16}", hex::encode(self.fingerprint))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Curve {
    /// Takes a dotted object identifier.
    pub fn from_oid(oid: &str) -> Option<Self> {
        match oid {
            "1.2.840.10045.3.1.7" => Some(Self::P256),
            "1.3.132.0.34" => Some(Self::P384),
            "1.3.132.0.35" => Some(Self::P521),
            _ => None,
        }
    }

    /// The verifier, the hash that it expects, and the bytes in each half of a signature.
    fn verifier(self) -> (&'static EcdsaVerificationAlgorithm, Hash, usize) {
        match self {
            Self::P256 => (&signature::ECDSA_P256_SHA256_FIXED, Hash::Sha256, 32),
            Self::P384 => (&signature::ECDSA_P384_SHA384_FIXED, Hash::Sha384, 48),
            Self::P521 => (&signature::ECDSA_P521_SHA512_FIXED, Hash::Sha512, 66),
        }
    }
}

impl Kind {
    fn of(info: &SubjectPublicKeyInfo<'_>) -> Option<Self> {
        let algorithm = &info.algorithm.algorithm;
        if *algorithm == OID_PKCS1_RSAENCRYPTION || *algorithm == OID_PKCS1_RSASSAPSS {
            let (_, key) = RSAPublicKey::from_der(&info.subject_public_key.data).ok()?;
            let modulus = significant(key.modulus);
            let unused = modulus.first()?.leading_zeros() as usize;
            Some(Self::Rsa { bits: modulus.len() * 8 - unused })
        } else if *algorithm == OID_KEY_TYPE_EC_PUBLIC_KEY {
            let curve = info.algorithm.parameters.as_ref()?.as_oid().ok()?;
            Curve::from_oid(&curve.to_id_string()).map(Self::Ec)
        } else {
            None
        }
    }
}

fn significant(mut number: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = number {
        number = rest;
    }
    number
}

fn padded(number: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; size.checked_sub(number.len())?];
    bytes.extend_from_slice(number);
    Some(bytes)
}
