//! Metadata that samlmd makes up.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::crypto::Certificate;
use crate::xml::escape;
use crate::xml::ns::{DS, MD};

const SAML: &str = "urn:oasis:names:tc:SAML:2.0";

/// For an IdP that has given only its address and its certificates.
pub fn bare_idp(entity_id: &str, sign_on: &str, certificates: &[Certificate]) -> String {
    let (entity_id, sign_on) = (escape(entity_id), escape(sign_on));
    let keys = certificates.iter().map(|it| BASE64_STANDARD.encode(it.der())).map(|certificate| {
        format!(
            r#"
    <KeyDescriptor use="signing">
      <ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>
    </KeyDescriptor>"#
        )
    });
    let keys: String = keys.collect();
    format!(
        r#"<EntityDescriptor xmlns="{MD}" xmlns:ds="{DS}" entityID="{entity_id}">
  <IDPSSODescriptor protocolSupportEnumeration="{SAML}:protocol">{keys}
    <SingleSignOnService Binding="{SAML}:bindings:HTTP-Redirect" Location="{sign_on}"/>
    <SingleSignOnService Binding="{SAML}:bindings:HTTP-POST" Location="{sign_on}"/>
  </IDPSSODescriptor>
</EntityDescriptor>
"#
    )
}

/// Takes the place of a withdrawn entity. It is valid by the schema, but allows no login.
pub fn tombstone(entity_id: &str) -> String {
    const WITHDRAWN: &str = "urn:x-samlmd:withdrawn";
    format!(
        r#"<EntityDescriptor xmlns="{MD}" entityID="{}">
  <IDPSSODescriptor protocolSupportEnumeration="{WITHDRAWN}">
    <SingleSignOnService Binding="{WITHDRAWN}" Location="{WITHDRAWN}"/>
  </IDPSSODescriptor>
</EntityDescriptor>"#,
        escape(entity_id)
    )
}
