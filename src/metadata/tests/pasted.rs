//! Certificates as people paste them.

use base64::prelude::{BASE64_STANDARD, Engine};
use mocks::metadata::Signer;

use super::*;
use crate::metadata::model::Model;
use crate::metadata::warnings::KeyFlaw;
use crate::xml::escape;
use crate::xml::ns::DS;

fn with_key(attributes: &str, data: &str) -> String {
    let key = format!("<KeyInfo xmlns='{DS}'><X509Data>{data}</X509Data></KeyInfo>");
    let role = format!(
        "<SPSSODescriptor><KeyDescriptor {attributes}>{key}</KeyDescriptor></SPSSODescriptor>"
    );
    entity("urn:a", "cacheDuration='PT1H'", &role)
}

fn element(text: &str) -> String {
    format!("<X509Certificate>{}</X509Certificate>", escape(text))
}

/// The certificates that count as keys, and what was warned of.
fn outcome(xml: &str) -> (Vec<String>, Vec<KeyFlaw>) {
    let found = verified(xml, &[]).unwrap();
    let keys = Model::of(found.entity()).unwrap().roles.remove(0).keys.into_iter();
    let flaws = found.warnings().iter().map(|warning| match warning {
        Warning::Key { flaw, .. } => flaw.clone(),
        other => panic!("{other}"),
    });
    (keys.filter_map(|key| key.public_key.and(key.certificate)).collect(), flaws.collect())
}

#[test]
fn a_pasted_certificate_is_served_as_a_clean_one_is() {
    let signer = Signer::rsa();
    let (plain, pem) = (signer.certificate_base64(), signer.certificate_pem());
    let der = BASE64_STANDARD.decode(&plain).unwrap();
    let lines: Vec<_> = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let wide: Vec<u8> =
        format!("\u{FEFF}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let clean = verified(&with_key("", &element(&plain)), &[]).unwrap();
    let separators =
        ["\\n", "\\r\\n", "&#13;\n", "\u{A0}", "\u{200B}", "\n> ", "<br>", "\" +\n\"", "^M\n"];
    let others = [
        pem.clone(),
        pem.replace('\n', ""),
        pem.replace('\n', " "),
        pem.replace('\n', "\\n").replace('/', "\\/"),
        pem.replace("-----", "—–"),
        pem.replace('+', "%2B").replace('\n', "%0A").replace(' ', "%20"),
        format!("Bag Attributes\nsubject=CN = a\n{pem}"),
        format!("{plain}-----END CERTIFICATE-----"),
        format!("-----BEGIN CERTIFICATE-----{plain}"),
        format!("“{plain}”"),
        format!("b'{plain}'"),
        format!("data:application/x-x509-ca-cert;base64,{plain}"),
        pem.replace([' ', '\n'], ""),
        pem.replace(' ', "\u{A0}"),
        pem.replace("-----", "").replace("CERTIFICATE", "Certificate"),
        lines.join("_x000D_\n"),
        lines.join("`r`n"),
        format!("{plain}==="),
        plain.replace('+', "-").replace('/', "_").replace('=', ""),
        plain.replace('+', " "),
        plain.repeat(2),
        BASE64_STANDARD.encode(&plain),
        BASE64_STANDARD.encode(&pem),
        BASE64_STANDARD.encode(wide),
        BASE64_STANDARD.encode([&der[..], b"\n"].concat()),
        hex::encode(&der),
    ];
    for text in separators.map(|separator| lines.join(separator)).into_iter().chain(others) {
        let xml = with_key("", &element(&text));
        assert_eq!(outcome(&xml), (vec![plain.clone()], vec![KeyFlaw::Repaired]), "{text}");
        assert_eq!(verified(&xml, &[]).unwrap().entity().xml, clean.entity().xml);
    }
    for text in [lines.join("\r\n\t"), format!("\n {plain}\n")] {
        assert_eq!(outcome(&with_key("", &element(&text))), (vec![plain.clone()], vec![]));
    }
}

#[test]
fn no_key_is_lost_without_a_warning() {
    use KeyFlaw::*;
    let [one, two] = [Signer::ecdsa(), Signer::ecdsa()].map(|it| it.certificate_base64());
    let (first, cut) = (vec![one.clone()], &two[..201]);
    let mut garbled = one.clone();
    garbled.replace_range(12..24, "AAAAAAAAAAAA");
    for (attributes, data, keys, flaws) in [
        ("", element(""), vec![], vec![Unreadable]),
        ("", element(cut), vec![], vec![Unreadable]),
        ("", element(&garbled), vec![], vec![Unreadable]),
        ("", element(cut) + &element(&one), vec![], vec![Unreadable]),
        ("", element(&one) + &element(cut), first.clone(), vec![Unreadable]),
        ("", element(&(one.clone() + cut)), first.clone(), vec![Unreadable, Repaired]),
        ("", element(&one) + &element(&two), first.clone(), vec![SeveralKeys]),
        ("", element(&(one.clone() + &two).replace('=', "")), first, vec![SeveralKeys, Repaired]),
        ("use='Signing'", element(&one), vec![], vec![UnknownUse("\"Signing\"".into())]),
        ("", element(&one).replacen('>', " xmlns=''>", 1), vec![], vec![Misplaced]),
        ("", one.clone(), vec![], vec![NoKey]),
    ] {
        assert_eq!(outcome(&with_key(attributes, &data)), (keys, flaws), "{data}");
    }
}

#[test]
fn a_key_outside_a_proper_descriptor_is_warned_of_and_a_spaced_use_is_trimmed() {
    let xml = with_key("", &element(&Signer::ecdsa().certificate_base64()));
    let bare = xml.replace("<KeyDescriptor >", "").replace("</KeyDescriptor>", "");
    for xml in [bare, xml.replace("KeyDescriptor", "keyDescriptor")] {
        assert_eq!(outcome(&xml), (vec![], vec![KeyFlaw::Misplaced]));
    }
    let spaced =
        verified(&xml.replace("<KeyDescriptor ", "<KeyDescriptor use=' signing '"), &[]).unwrap();
    assert!(spaced.entity().xml.contains(r#"use="signing""#));
    assert_eq!(spaced.warnings(), [Warning::SpacedAttribute { name: "use".into() }]);
}

#[test]
fn a_private_key_that_was_pasted_too_is_not_served() {
    let signer = Signer::ecdsa();
    let secret = signer.key_pem().lines().nth(1).unwrap().to_owned();
    for text in [signer.key_pem(), signer.key_pem() + &signer.certificate_pem()] {
        let found = verified(&with_key("", &element(&text)), &[]).unwrap();
        assert!(!found.entity().xml.contains(&secret));
    }
}

#[test]
fn a_long_feed_and_an_old_store_are_repaired_too() {
    let signer = Signer::ecdsa();
    let xml = with_key("", &element(&signer.certificate_pem()));
    let members: String = (0..200).map(|n| sp(&format!("urn:{n}"))).collect();
    let last = all(&group("", &(members + &xml)), &[]).unwrap().0.pop().unwrap();
    assert!(matches!(last.outline.warnings[..], [Warning::Key { flaw: KeyFlaw::Repaired, .. }]));
    let stored = Entity { xml, ..last.clone() };
    assert_eq!(stored.tree().unwrap().to_xml(), last.xml);
}

#[test]
fn a_garbled_certificate_far_into_a_feed_is_warned_of_when_it_is_read() {
    let mut garbled = Signer::ecdsa().certificate_base64();
    garbled.replace_range(12..24, "AAAAAAAAAAAA");
    for (before, late) in [(0, 0), (200, 1)] {
        let members: String = (0..before).map(|n| sp(&format!("urn:{n}"))).collect();
        let xml = group("", &(members + &with_key("", &element(&garbled))));
        let last = all(&xml, &[]).unwrap().0.pop().unwrap();
        let unnoticed = Model::of(&last).unwrap().unnoticed_flaws().count();
        assert_eq!((last.outline.warnings.len(), unnoticed), (1 - late, late));
    }
}
