//! Whose TLS certificates are taken: the system's authorities', and those of `fetch.ca_file`.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use crate::error::SettingsError;
use crate::setting::read_certificates;

/// The certificates in `fetch.ca_file`.
pub struct Listed {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
}

/// Accepts a server's own certificate if `fetch.ca_file` lists it. webpki refuses one that is
/// marked as an authority's, and `openssl req -x509` marks them all so.
#[derive(Debug)]
struct Verifier {
    listed: Vec<CertificateDer<'static>>,
    webpki: Arc<WebPkiServerVerifier>,
}

impl Listed {
    pub fn read(path: Option<&Path>) -> Result<Self, SettingsError> {
        let mut listed = Self { certificates: Vec::new(), roots: RootCertStore::empty() };
        let Some(path) = path else { return Ok(listed) };
        for certificate in read_certificates("fetch.ca_file", &[path.into()])? {
            let der = CertificateDer::from(certificate.der().to_vec());
            listed.roots.add(der.clone()).map_err(|_| {
                let problem = format!("{:?} cannot be used for TLS", certificate.subject());
                SettingsError::in_file("fetch.ca_file", path, problem)
            })?;
            listed.certificates.push(der);
        }
        Ok(listed)
    }

    pub async fn client_config(
        &self,
    ) -> Result<ClientConfig, Box<dyn std::error::Error + Send + Sync>> {
        let system = tokio::task::spawn_blocking(rustls_native_certs::load_native_certs).await?;
        let mut roots = self.roots.clone();
        roots.add_parsable_certificates(system.certs);
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?;
        if self.certificates.is_empty() {
            return Ok(builder.with_root_certificates(roots).with_no_client_auth());
        }
        let webpki = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build()?;
        let verifier = Arc::new(Verifier { listed: self.certificates.clone(), webpki });
        Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.listed.iter().any(|listed| listed.as_ref() == certificate.as_ref()) {
            return check_name_and_dates(certificate, host, now)
                .map(|()| ServerCertVerified::assertion());
        }
        self.webpki.verify_server_cert(certificate, intermediates, host, ocsp, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.webpki.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.webpki.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.webpki.supported_verify_schemes()
    }
}

fn check_name_and_dates(
    der: &CertificateDer<'_>,
    host: &ServerName<'_>,
    now: UnixTime,
) -> Result<(), Error> {
    let (_, certificate) =
        x509_parser::parse_x509_certificate(der).map_err(|_| CertificateError::BadEncoding)?;
    let (validity, now) = (certificate.validity(), now.as_secs().cast_signed());
    if now < validity.not_before.timestamp() {
        return Err(CertificateError::NotValidYet.into());
    }
    if now > validity.not_after.timestamp() {
        return Err(CertificateError::Expired.into());
    }
    if !matches!(certificate.subject_alternative_name(), Ok(None)) {
        return verify_server_name(&ParsedCertificate::try_from(der)?, host);
    }
    // Unless it is told otherwise, openssl puts the name in the subject alone (RFC 6125 §6.4.4).
    let host = host.to_str();
    let mut names = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    match names.any(|name| name.eq_ignore_ascii_case(host.trim_end_matches('.'))) {
        true => Ok(()),
        false => Err(CertificateError::NotValidForName.into()),
    }
}
