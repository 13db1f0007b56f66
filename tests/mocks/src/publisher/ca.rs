//! A certificate authority that lives as long as the test.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;

#[derive(Clone)]
pub struct Ca(Arc<CertifiedIssuer<'static, KeyPair>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadCertificate {
    SelfSigned,
    WrongName,
    Expired,
}

impl Ca {
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "mocks CA");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap());
        Self(Arc::new(issuer.unwrap()))
    }

    /// What `fetch.ca_file` must hold.
    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub(super) fn server_for(&self, host: &str, flaw: Option<BadCertificate>) -> Arc<ServerConfig> {
        let name = if flaw == Some(BadCertificate::WrongName) { "other.invalid" } else { host };
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        if flaw == Some(BadCertificate::Expired) {
            params.not_after = rcgen::date_time_ymd(2001, 1, 1);
        }
        let key = KeyPair::generate().unwrap();
        let certificate = match flaw {
            Some(BadCertificate::SelfSigned) => params.self_signed(&key),
            _ => params.signed_by(&key, &self.0),
        };
        let chain = vec![certificate.unwrap().der().clone()];
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into());
        Arc::new(config.unwrap())
    }
}
