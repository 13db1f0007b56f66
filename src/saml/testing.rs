//! What the tests of this room share.

use jiff::Timestamp;
use mocks::metadata::Signer;

use crate::metadata::model::Model;
use crate::metadata::testing::verified;
use crate::xml::ns::{DS, MD};

pub const IDP: &str = "https://idp.example.org/idp";

pub fn now() -> Timestamp {
    "2030-01-01T12:00:00Z".parse().unwrap()
}

/// A role descriptor with one key.
pub fn role(element: &str, protocols: &str, usage: &str, signer: &Signer) -> String {
    format!(
        r#"<{element} protocolSupportEnumeration="{protocols}"><KeyDescriptor use="{usage}">
           <KeyInfo xmlns="{DS}"><X509Data><X509Certificate>{}</X509Certificate></X509Data></KeyInfo>
           </KeyDescriptor></{element}>"#,
        signer.certificate_base64()
    )
}

pub fn entity(content: &str) -> Model {
    let xml =
        format!(r#"<EntityDescriptor xmlns="{MD}" entityID="{IDP}">{content}</EntityDescriptor>"#);
    Model::of(verified(&xml).entity()).unwrap()
}

/// Replaces the first `from`, which must be there.
#[track_caller]
pub fn edit(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "no {from} in {text}");
    text.replacen(from, to, 1)
}
