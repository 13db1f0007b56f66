//! The address that a name identifier stands for, to which NID2U rules apply.

use crate::error::{Code, Result};
use crate::identifier::Email;
use crate::limits::Limits;
use crate::xml;

const EMAIL_FORMATS: [&str; 3] = [
    "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
    "urn:oasis:names:tc:SAML:1.0:assertion#emailAddress",
    "#emailAddress",
];

/// Reads a `NameIdentifier` or `NameID` element. No error quotes it, since it names a person.
pub fn address(xml: &str, limits: &Limits) -> Result<Email> {
    let refuse =
        |problem| Code::InvalidIdentifier.because(format!("the name identifier {problem}"));
    let tree = xml::parse(xml.trim().as_bytes(), limits);
    let tree = tree.map_err(|_| refuse("is not well-formed XML with its prefixes declared"))?;
    let element = tree.root();
    if !matches!(element.local_name(), "NameIdentifier" | "NameID") {
        return Err(refuse("is neither a NameIdentifier nor a NameID"));
    }
    let is_email = element.attribute("Format").is_some_and(|it| EMAIL_FORMATS.contains(&it.trim()));
    match (element.attribute("Name"), element.attribute("SecurityDomain")) {
        (Some(name), Some(domain)) => {
            let domain = Email::parse(&format!("@{}", domain.trim()))?;
            // The security domain governs the name, whatever domain the name itself may end in.
            let local_part = name.split('@').next().unwrap_or_default();
            Email::parse(&format!("{local_part}@{}", domain.domain()))
        }
        (Some(name), None) if name.contains('@') => Email::parse(name),
        (None, _) if is_email && element.text().contains('@') => Email::parse(&element.text()),
        _ => Err(refuse("has neither a SecurityDomain nor an address in the emailAddress format")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_gives_its_address() {
        let email = EMAIL_FORMATS[0];
        for xml in [
            r#"<NameIdentifier SecurityDomain="Example.ORG" Name="ann"/>"#.to_owned(),
            r#"<NameIdentifier SecurityDomain="example.org" Name="ann@other.example"/>"#.into(),
            r#"<NameIdentifier Name="ann@example.org"/>"#.into(),
            r##"<NameIdentifier Format="#emailAddress">ann@example.org</NameIdentifier>"##.into(),
            format!(
                r#"<s:NameID xmlns:s="urn:s" Format="{email}"> ann@exam<!---->ple.org </s:NameID>"#
            ),
        ] {
            assert_eq!(address(&xml, &Limits::default()).unwrap().address(), "ann@example.org");
        }
    }

    #[test]
    fn a_name_without_a_domain_is_refused_and_not_quoted() {
        for xml in [
            "secret@example.org",
            "<secret@example.org>",
            r#"<Subject Name="secret@example.org"/>"#,
            r#"<NameIdentifier Name="secret"/>"#,
            r#"<NameIdentifier Name="secret" SecurityDomain="not a domain"/>"#,
            r#"<NameID>secret@example.org</NameID>"#,
            r##"<NameID Format="#emailAddress">secret.example.org</NameID>"##,
        ] {
            let error = address(xml, &Limits::default()).unwrap_err();
            assert!(
                error.code == Code::InvalidIdentifier && !error.detail.contains("secret"),
                "{xml}"
            );
        }
    }
}
