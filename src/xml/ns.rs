//! Namespace names.

pub const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
pub const DS11: &str = "http://www.w3.org/2009/xmldsig11#";
pub const EXC_C14N: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
pub const MD: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub const MDATTR: &str = "urn:oasis:names:tc:SAML:metadata:attribute";
pub const MDRPI: &str = "urn:oasis:names:tc:SAML:metadata:rpi";
pub const MDUI: &str = "urn:oasis:names:tc:SAML:metadata:ui";
pub const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub const SAMLMD: &str = "urn:x-samlmd:metadata";
pub const SHIBMD: &str = "urn:mace:shibboleth:metadata:1.0";
pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
pub const XMLNS: &str = "http://www.w3.org/2000/xmlns/";
pub const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
