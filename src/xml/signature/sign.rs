//! Making signatures: exclusive canonical form, a SHA-256 digest, the certificate in KeyInfo.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::algorithms::{ENVELOPED, SHA256, signature_uri};
use super::digest::Digester;
use super::error::broken;
use crate::crypto::{Hash, SigningKey};
use crate::error::Result;
use crate::xml::canonical::Form;
use crate::xml::ns::{DS, EXC_C14N};
use crate::xml::text::push_attribute;
use crate::xml::{self, Element, Event, Place, Tree};

/// Signs the root by its `ID` attribute, and makes the signature its first child.
pub fn sign(tree: &mut Tree, key: &SigningKey) -> Result<()> {
    let signature = xml::reparse(&StreamSigner::new(tree.root())?.finish(key)?)?;
    tree.insert(Place::FirstIn(tree.root().id()), signature.root());
    Ok(())
}

/// Signs an element whose children are too many to hold at once.
pub struct StreamSigner {
    digester: Digester,
    name: String,
    id: String,
}

impl StreamSigner {
    /// Starts with `element` and the content that it has so far. It needs an `ID` attribute.
    ///
    /// If children are to be pushed, it must declare no default namespace, which they would
    /// inherit when written into it.
    pub fn new(element: Element<'_>) -> Result<Self> {
        let id = element.attribute("ID").ok_or_else(|| broken("the element to sign has no ID"))?;
        let mut digester = Digester::open(element, Form::Exclusive([].into()), Hash::Sha256, None)?;
        digester.feed_content(element, element.events())?;
        Ok(Self { digester, name: element.tag().qualified_name().into(), id: id.into() })
    }

    /// Adds a last child, as [`Element::to_xml`] writes it, with nothing before or after.
    pub fn push(&mut self, child: Element<'_>) -> Result<()> {
        child.events().try_for_each(|(_, event)| self.digester.feed(&event))
    }

    /// Gives the `ds:Signature`, to be written among the children with no white space added.
    pub fn finish(mut self, key: &SigningKey) -> Result<String> {
        self.digester.feed(&Event::End(&self.name))?;
        let digest = BASE64_STANDARD.encode(self.digester.finish(""));
        let method = signature_uri(key.algorithm())
            .ok_or_else(|| broken(format!("XML Signature has no name for {}", key.algorithm())))?;
        let mut uri = String::new();
        push_attribute(&mut uri, "URI", &format!("#{}", self.id), false);

        // Written in canonical form, so that it can be signed as it stands.
        let content = format!(
            "<ds:CanonicalizationMethod Algorithm=\"{EXC_C14N}\"></ds:CanonicalizationMethod>\
             <ds:SignatureMethod Algorithm=\"{method}\"></ds:SignatureMethod>\
             <ds:Reference{uri}><ds:Transforms>\
             <ds:Transform Algorithm=\"{ENVELOPED}\"></ds:Transform>\
             <ds:Transform Algorithm=\"{EXC_C14N}\"></ds:Transform></ds:Transforms>\
             <ds:DigestMethod Algorithm=\"{SHA256}\"></ds:DigestMethod>\
             <ds:DigestValue>{digest}</ds:DigestValue></ds:Reference>"
        );
        let signed_info = format!("<ds:SignedInfo xmlns:ds=\"{DS}\">{content}</ds:SignedInfo>");
        let value = BASE64_STANDARD.encode(key.sign(signed_info.as_bytes()).map_err(broken)?);
        let certificate = BASE64_STANDARD.encode(key.certificate().der());
        Ok(format!(
            "<ds:Signature xmlns:ds=\"{DS}\"><ds:SignedInfo>{content}</ds:SignedInfo>\
             <ds:SignatureValue>{value}</ds:SignatureValue><ds:KeyInfo><ds:X509Data>\
             <ds:X509Certificate>{certificate}</ds:X509Certificate>\
             </ds:X509Data></ds:KeyInfo></ds:Signature>"
        ))
    }
}
