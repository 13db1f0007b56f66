//! A certificate with its issuers, each in base64.

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

pub struct Chain {
    pub leaf: String,
    pub intermediate: String,
    pub root: String,
}

impl Chain {
    /// `is_root_marked` says whether the root has the CA flag, which keytool leaves out.
    pub fn generate(is_root_marked: bool) -> Self {
        let named = |name: &str, is_authority: bool| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            if is_authority {
                params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            }
            params
        };
        let key = || KeyPair::generate().unwrap();
        let root = CertifiedIssuer::self_signed(named("root", is_root_marked), key()).unwrap();
        let middle = CertifiedIssuer::signed_by(named("middle", true), key(), &root).unwrap();
        let leaf = named("leaf", false).signed_by(&key(), &middle).unwrap();
        let [leaf, intermediate, root] =
            [leaf.der(), middle.der(), root.der()].map(|der| BASE64_STANDARD.encode(der));
        Self { leaf, intermediate, root }
    }

    pub fn pem(base64: &str) -> String {
        let lines = base64.as_bytes().chunks(64).map(|line| str::from_utf8(line).unwrap());
        let lines = lines.collect::<Vec<_>>().join("\n");
        format!("-----BEGIN CERTIFICATE-----\n{lines}\n-----END CERTIFICATE-----\n")
    }
}
