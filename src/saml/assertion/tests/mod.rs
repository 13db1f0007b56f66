//! Messages are written in canonical form, so that the test world can sign them as text.

mod content;
mod refusals;

use mocks::metadata::Signer;
use serde_json::Value;

use super::*;
use crate::saml::holder_of_key::{Presenter, TrustedIssuers};
use crate::saml::testing::{IDP, edit, entity, now, role};
use crate::testing::assert_refused;
use crate::xml::ns::{DS, SAML, XSI};

const SP: &str = "https://sp.example.org/sp";
const SAML2: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
const SAML11: &str = "urn:oasis:names:tc:SAML:1.1:protocol";
const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
const DRAFT: &str = "http://www.oasis-open.org/committees/security/docs/draft-sstc-schema";

struct Party {
    signer: Signer,
    metadata: Model,
    settings: Settings,
    presenter: Option<Presenter>,
}

impl Party {
    fn new() -> Self {
        Self::listed_as("IDPSSODescriptor", &format!("{SAML2} {SAML11}"), "signing")
    }

    fn listed_as(element: &str, protocols: &str, usage: &str) -> Self {
        let signer = Signer::ecdsa();
        let metadata = entity(&role(element, protocols, usage, &signer));
        Self { signer, metadata, settings: Settings::default(), presenter: None }
    }

    fn present(&mut self, holder: &Signer) {
        let pem = holder.certificate_pem();
        self.presenter = Presenter::new(pem.as_bytes(), &TrustedIssuers::default(), now()).ok();
    }

    /// Signs the outermost element, whose ID is `a` for an Assertion and `r` for a Response.
    fn sign(&self, xml: &str) -> String {
        let id = if xml.starts_with("<Response") { "r" } else { "a" };
        xml.replacen('>', &format!(">{}", self.signer.signature(xml, id)), 1)
    }

    fn check(&self, posted: &str) -> Result<Value> {
        let (settings, presenter) = (&self.settings, self.presenter.as_ref());
        let message = Message::read(posted.as_bytes(), settings, &Limits::default())?;
        let occasion = Occasion { audience: SP, presenter, now: now(), settings };
        Ok(serde_json::to_value(message.verify(&self.metadata, &occasion)?).unwrap())
    }

    /// Checks the SAML 2.0 assertion, as its issuer might have written it instead.
    #[track_caller]
    fn check_with(&self, from: &str, to: &str) -> Result<Value> {
        self.check(&self.sign(&edit(&saml2(), from, to)))
    }
}

fn saml2() -> String {
    format!(
        r#"<Assertion xmlns="{SAML}" ID="a" IssueInstant="2030-01-01T11:59:00Z" Version="2.0">
  <Issuer>{IDP}</Issuer>
  <Subject>
    <NameID Format="urn:format">ann@example.org.evil.example</NameID>
    <SubjectConfirmation Method="{BEARER}">
      <SubjectConfirmationData InResponseTo="q" NotOnOrAfter="2030-01-01T12:05:00Z" Recipient="{SP}/acs"></SubjectConfirmationData>
    </SubjectConfirmation>
  </Subject>
  <Conditions NotBefore="2030-01-01T11:58:00Z" NotOnOrAfter="2030-01-01T13:00:00Z">
    <AudienceRestriction><Audience>urn:other</Audience><Audience>{SP}</Audience></AudienceRestriction>
  </Conditions>
  <Advice></Advice>
  <AuthnStatement AuthnInstant="2030-01-01T11:00:00Z" SessionIndex="s"><AuthnContext><AuthnContextClassRef>urn:password</AuthnContextClassRef></AuthnContext></AuthnStatement>
  <AttributeStatement><Attribute Name="role"><AttributeValue>staff</AttributeValue></Attribute></AttributeStatement>
</Assertion>"#
    )
}

fn response(content: &str) -> String {
    format!(
        r#"<Response xmlns="{SAML2}" Destination="{SP}/acs" ID="r" InResponseTo="q" Version="2.0">
  <Issuer xmlns="{SAML}">{IDP}</Issuer>
  <Status><StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"></StatusCode></Status>
  {content}
</Response>"#
    )
}

fn saml11() -> String {
    let subject = "<Subject><NameIdentifier>ann</NameIdentifier><SubjectConfirmation>\
        <ConfirmationMethod>urn:oasis:names:tc:SAML:1.0:cm:bearer</ConfirmationMethod>\
        </SubjectConfirmation></Subject>";
    format!(
        r#"<Assertion xmlns="urn:oasis:names:tc:SAML:1.0:assertion" AssertionID="a" IssueInstant="2030-01-01T11:59:00Z" Issuer="{IDP}" MajorVersion="1" MinorVersion="1">
  <Conditions><AudienceRestrictionCondition><Audience>{SP}</Audience></AudienceRestrictionCondition><DoNotCacheCondition></DoNotCacheCondition></Conditions>
  <AuthenticationStatement AuthenticationMethod="urn:password">{subject}<SubjectLocality IPAddress="192.0.2.1"></SubjectLocality></AuthenticationStatement>
  <AttributeStatement>{subject}<Attribute AttributeName="role" AttributeNamespace="urn:n"><AttributeValue Scope="example.org">staff</AttributeValue></Attribute></AttributeStatement>
</Assertion>"#
    )
}

fn draft() -> String {
    let subject = r#"<Subject><NameIdentifier Name="ann" SecurityDomain="example.org"></NameIdentifier></Subject>"#;
    format!(
        r#"<Assertion xmlns="{DRAFT}-assertion-27.xsd" AssertionID="a" IssueInstant="2030-01-01T11:59:00Z" Issuer="{IDP}" MajorVersion="1" MinorVersion="0">
  <Conditions><TargetRestrictionCondition><Target>{SP}</Target></TargetRestrictionCondition></Conditions>
  <AuthenticationStatement>{subject}<AuthenticationLocality DNSAddress="pc.example.org"></AuthenticationLocality><AuthorityBinding AuthorityKind="attribute" Binding="urn:b" Location="urn:l"></AuthorityBinding></AuthenticationStatement>
  <AuthorizationDecisionStatement Decision="Permit" Resource="urn:r">{subject}<Actions Namespace="urn:n"><Action>Read</Action></Actions></AuthorizationDecisionStatement>
</Assertion>"#
    )
}

fn saml1_response(namespace: &str, content: &str) -> String {
    format!(
        r#"<Response xmlns="{namespace}" MajorVersion="1" MinorVersion="0" Recipient="{SP}/acs" ResponseID="r"><Status><StatusCode Value="Success"></StatusCode></Status>{content}</Response>"#
    )
}
