//! For issuers: the SubjectConfirmation that binds an assertion to a certificate (§2.4).

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use super::method::{By, METHOD};
use super::name::to_rfc_4514;
use super::x509::{serial_of, ski_of, version_3};
use crate::crypto::Certificate;
use crate::xml::escape;
use crate::xml::ns::{DS, SAML, XSI};

pub struct Terms<'a> {
    /// At least one.
    pub by: &'a [By],
    pub not_before: Option<Timestamp>,
    pub not_on_or_after: Option<Timestamp>,
}

pub fn subject_confirmation(
    certificate: &Certificate,
    terms: &Terms<'_>,
) -> Result<String, String> {
    let times = times(certificate, terms)?;
    let mut data = String::new();
    for by in [By::Certificate, By::Ski, By::SubjectName, By::IssuerSerial] {
        if terms.by.contains(&by) {
            data += &format!("\n        {}", binding(certificate, by)?);
        }
    }
    Ok(format!(
        r#"<saml:SubjectConfirmation xmlns:saml="{SAML}" Method="{METHOD}">
  <saml:SubjectConfirmationData xmlns:xsi="{XSI}" xsi:type="saml:KeyInfoConfirmationDataType"{times}>
    <ds:KeyInfo xmlns:ds="{DS}">
      <ds:X509Data>{data}
      </ds:X509Data>
    </ds:KeyInfo>
  </saml:SubjectConfirmationData>
</saml:SubjectConfirmation>"#
    ))
}

fn binding(certificate: &Certificate, by: By) -> Result<String, String> {
    let parsed = version_3(certificate)?;
    let element = |name, content: &str| format!("<ds:{name}>{content}</ds:{name}>");
    let name = |name| to_rfc_4514(name).ok_or("the certificate has an empty name");
    Ok(match by {
        By::Certificate => element("X509Certificate", &BASE64_STANDARD.encode(certificate.der())),
        By::Ski => {
            let ski = ski_of(&parsed).ok_or("the certificate has no Subject Key Identifier")?;
            element("X509SKI", &BASE64_STANDARD.encode(ski))
        }
        By::SubjectName => element("X509SubjectName", &escape(&name(parsed.subject())?)),
        By::IssuerSerial => {
            let issuer = element("X509IssuerName", &escape(&name(parsed.issuer())?));
            let serial = element("X509SerialNumber", &serial_of(&parsed).to_string());
            element("X509IssuerSerial", &(issuer + &serial))
        }
    })
}

/// The attributes, which must lie within the certificate's own validity.
fn times(certificate: &Certificate, terms: &Terms<'_>) -> Result<String, String> {
    let (first, last) = (certificate.not_before(), certificate.not_after());
    let mut attributes = String::new();
    for (name, time) in [("NotBefore", terms.not_before), ("NotOnOrAfter", terms.not_on_or_after)] {
        let Some(time) = time else { continue };
        if !(first..=last).contains(&time) {
            return Err(format!(
                "{name} must lie within the certificate's dates, {first} to {last}"
            ));
        }
        attributes += &format!(r#" {name}="{time}""#);
    }
    if terms.not_before.zip(terms.not_on_or_after).is_some_and(|(start, end)| start >= end) {
        return Err("NotBefore must be earlier than NotOnOrAfter".into());
    }
    Ok(attributes)
}
