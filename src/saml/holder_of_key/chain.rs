//! Whether a certificate comes from an authority that the operator trusts.

use std::time::Duration;

use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{ALL_VERIFICATION_ALGS, EndEntityCert, KeyUsage, VerifiedPath};
use x509_parser::prelude::{X509Certificate, X509Version};

use super::x509::parse;
use crate::crypto::Certificate;

const MOST_INTERMEDIATES: usize = 8;

#[derive(Default)]
pub struct TrustedIssuers(Vec<Authority>);

/// webpki takes a trust anchor for a bare name and key, so its dates and path length are kept here.
struct Authority {
    certificate: Certificate,
    anchor: TrustAnchor<'static>,
    most_intermediates: usize,
}

impl TrustedIssuers {
    pub fn new(certificates: Vec<Certificate>) -> Result<Self, String> {
        certificates.into_iter().map(Authority::new).collect::<Result<_, _>>().map(Self)
    }

    /// Validates a path as RFC 5280 §6 does, except for revocation and policies.
    pub(super) fn vouch_for(
        &self,
        certificate: &Certificate,
        intermediates: &[Certificate],
        now: Timestamp,
    ) -> Result<(), String> {
        let current: Vec<_> = self.0.iter().filter(|it| it.is_valid_at(now)).collect();
        if current.iter().any(|authority| authority.certificate == *certificate) {
            return Ok(());
        }
        let anchors: Vec<_> = current.iter().map(|authority| authority.anchor.clone()).collect();
        let intermediates = intermediates.iter().take(MOST_INTERMEDIATES);
        let intermediates: Vec<_> =
            intermediates.map(|it| CertificateDer::from(it.der())).collect();
        let time = Duration::from_secs(now.as_second().try_into().unwrap_or_default());
        let check_rest = |path: &VerifiedPath<'_>| {
            let length = path.intermediate_certificates().count();
            let mut ends = current.iter().filter(|authority| authority.anchor == *path.anchor());
            if !ends.any(|authority| length <= authority.most_intermediates) {
                return Err(webpki::Error::PathLenConstraintViolated);
            }
            let mut links = path.intermediate_certificates();
            let all_may = links.all(|link| parse(&link.der()).is_some_and(|it| may_certify(&it)));
            if all_may { Ok(()) } else { Err(webpki::Error::EndEntityUsedAsCa) }
        };

        let der = CertificateDer::from(certificate.der());
        let certificate = EndEntityCert::try_from(&der).map_err(refuse)?;
        let path = certificate.verify_for_usage(
            ALL_VERIFICATION_ALGS,
            &anchors,
            &intermediates,
            UnixTime::since_unix_epoch(time),
            KeyUsage::client_auth(),
            None,
            Some(&check_rest),
        );
        path.map(drop).map_err(refuse)
    }
}

impl Authority {
    fn new(certificate: Certificate) -> Result<Self, String> {
        let refuse = || format!("{:?} is not a certificate authority", certificate.subject());
        let parsed = parse(certificate.der()).filter(may_certify).ok_or_else(refuse)?;
        let constraints = parsed.basic_constraints().ok().flatten();
        let path_length = constraints.and_then(|it| it.value.path_len_constraint);
        let der = CertificateDer::from(certificate.der());
        Ok(Self {
            anchor: webpki::anchor_from_trusted_cert(&der).map_err(|_| refuse())?.to_owned(),
            most_intermediates: path_length.map_or(usize::MAX, |length| length as usize),
            certificate: certificate.clone(),
        })
    }

    fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.certificate.not_before()..=self.certificate.not_after()).contains(&now)
    }
}

fn refuse(error: webpki::Error) -> String {
    match error {
        webpki::Error::UnknownIssuer => "does not chain to a current, trusted issuer".into(),
        webpki::Error::CertExpired { .. } => "its chain has expired".into(),
        webpki::Error::CertNotValidYet { .. } => "its chain is not valid yet".into(),
        webpki::Error::RequiredEkuNotFoundContext(_) => {
            "its chain does not allow client authentication".into()
        }
        _ => format!("its chain is flawed: {error:?}"),
    }
}

/// webpki does not read `keyUsage`. An old root of version 1 has no extensions to say either way.
fn may_certify(certificate: &X509Certificate<'_>) -> bool {
    let usage = certificate.key_usage();
    (certificate.is_ca() || certificate.version() == X509Version::V1)
        && usage.is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()))
}
