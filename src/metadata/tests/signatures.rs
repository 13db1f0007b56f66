use super::*;
use crate::metadata::{Receipt, Signature};
use crate::units::Size;
use crate::xml;
use crate::xml::ns::DS;
use crate::xml::signature::CheckedSignature;
use crate::xml::signature::template::{key_info, signature_in, signed, signed_with};

const LEGACY: &str = include_str!("legacy.xml");

/// A root `r` around a group `g` around the entity `e` with the role `s`, signed from the inside
/// out. A capital letter signs with the second key.
fn nest(signed_parts: &str) -> String {
    let member =
        entity("urn:a", "ID='e'", "{e}<SPSSODescriptor ID='s' k='good'>{s}</SPSSODescriptor>");
    let inner = group("ID='g' Name='inner'", &format!("{{g}}{member}"));
    let mut xml = group("ID='r' cacheDuration='PT1H'", &format!("\n{{r}}{inner}{}", sp("urn:b")));
    for part in ["s", "e", "g", "r"] {
        if !signed_parts.to_lowercase().contains(part) {
            xml = xml.replace(&format!("{{{part}}}"), "");
        }
    }
    signed_parts.chars().fold(xml, |xml, part| {
        signed(&xml, &part.to_lowercase().to_string(), &KEYS[usize::from(part.is_uppercase())])
    })
}

#[test]
fn the_outermost_signature_decides() {
    use Code::{BadSignature, Untrusted};
    use Signature::{Own, Pinned};
    // Unpinned, then pinned for the one entity, then pinned for the whole document.
    let cases = [
        ("", Signature::None, Err(Untrusted), Err(Untrusted)),
        ("s", Signature::None, Err(Untrusted), Err(Untrusted)),
        ("e", Own, Ok(Pinned), Err(Untrusted)),
        ("g", Own, Ok(Pinned), Err(Untrusted)),
        ("r", Own, Ok(Pinned), Ok(Pinned)),
        ("SEGr", Own, Ok(Pinned), Ok(Pinned)),
        ("SEg", Own, Ok(Pinned), Err(Untrusted)),
        ("sE", Own, Err(BadSignature), Err(Untrusted)),
        ("seG", Own, Err(BadSignature), Err(Untrusted)),
        ("segR", Own, Err(BadSignature), Err(BadSignature)),
    ];
    for (parts, unpinned, one, whole) in cases {
        let xml = nest(parts);
        let found = verified(&xml, &[]).unwrap();
        assert_eq!((found.signature(), found.warnings()), (unpinned, &[][..]), "{parts}");
        assert!(!found.entity().xml.contains("Signature"));
        let pinned = verified(&xml, &pin(0)).map(|found| found.signature());
        assert_eq!(pinned.map_err(|error| error.code), one, "{parts}");
        let read = all(&xml, &pin(0)).map(|(_, document)| document.receipt.signature());
        assert_eq!(read.map_err(|error| error.code), whole, "{parts}");
    }
}

#[test]
fn a_signature_on_one_member_says_nothing_of_another() {
    for parts in ["e", "g"] {
        assert_refused(look_up(&nest(parts), "urn:b", &pin(0)), Code::Untrusted, "not signed");
        let broken = nest(parts).replace("good", "evil");
        let other = look_up(&broken, "urn:b", &[]).unwrap().unwrap();
        assert_eq!((other.verified.signature(), other.signer), (Signature::None, None));
        assert_eq!(all(&nest(parts), &[]).unwrap().1.receipt.signature(), Signature::None);
    }
}

#[test]
fn a_broken_outermost_signature_refuses_even_unpinned() {
    for parts in ["s", "e", "g", "r"] {
        let xml = nest(parts).replace("good", "evil");
        assert_refused(verified(&xml, &[]), Code::BadSignature, "digest");
        match all(&xml, &[]) {
            Ok((entities, _)) => assert!("se".contains(parts) && ids(&entities) == ["urn:b"]),
            Err(error) => assert!("gr".contains(parts) && error.code == Code::BadSignature),
        }
    }
    let affiliation =
        entity("urn:a", "", "<AffiliationDescriptor ID='f'>{f}good</AffiliationDescriptor>");
    let xml = signed(&affiliation, "f", &KEYS[0]);
    assert!(verified(&xml, &[]).is_ok());
    assert_refused(verified(&xml.replace("good", "evil"), &[]), Code::BadSignature, "Affiliation");
}

#[test]
fn a_broken_document_is_never_a_miss() {
    let lone = signed(&entity("urn:a", "ID='e' k='good'", &format!("{{e}}{SP}")), "e", &KEYS[0]);
    for xml in [nest("r"), lone] {
        assert!(look_up(&xml, "urn:absent", &pin(0)).unwrap().is_none());
        let broken = xml.replace("good", "evil");
        assert_refused(look_up(&broken, "urn:absent", &[]), Code::BadSignature, "digest");
    }
}

#[test]
fn a_broken_inner_signature_is_a_warning() {
    for (inner, owner) in
        [("s", "SPSSODescriptor"), ("e", "the entity"), ("g", "the group \"inner\"")]
    {
        let xml =
            signed(&nest(inner).replace("good", "evil").replacen('\n', "{r}", 1), "r", &KEYS[0]);
        assert!(mentions(verified(&xml, &pin(0)).unwrap().warnings(), owner), "{owner}");
        let (entities, document) = all(&xml, &pin(0)).unwrap();
        assert!(entities.len() == 2 && mentions(&document.warnings, owner));
    }
}

#[test]
fn a_moved_or_doubled_signature_is_broken() {
    for (part, end) in [("s", "</SPSSO"), ("e", "</EntityD"), ("g", "</EntitiesD")] {
        let xml = nest(part);
        let signature = signature_in(&xml);
        let late = format!("<x/>{signature}{end}");
        let moved = xml.replace(signature, "").replacen(end, &late, 1);
        let doubled = xml.replace(signature, &signature.repeat(2));
        for (xml, pins) in [(&moved, &pin(0)[..]), (&moved, &[]), (&doubled, &pin(0))] {
            assert_refused(verified(xml, pins), Code::BadSignature, "first child");
        }
    }
    let xml = nest("r");
    let signature = signature_in(&xml);
    let moved = xml.replace(signature, "").replace(&sp("urn:b"), &(sp("urn:b") + signature));
    assert_refused(all(&moved, &pin(0)), Code::BadSignature, "first child");
}

#[test]
fn a_signed_document_lends_nothing_to_a_wrapper() {
    let original = nest("r");
    let beside = group("", &(sp("urn:evil") + &original));
    assert_refused(look_up(&beside, "urn:evil", &pin(0)), Code::Untrusted, "not signed");
    assert_refused(all(&beside, &pin(0)), Code::Untrusted, "not signed");

    let signature = signature_in(&original);
    let content = format!("{signature}{}{}", sp("urn:evil"), original.replace(signature, ""));
    for (id, cause) in [("ID='other'", "own parent"), ("ID='r'", "occurs twice")] {
        assert_refused(
            look_up(&group(id, &content), "urn:evil", &pin(0)),
            Code::BadSignature,
            cause,
        );
    }
}

#[test]
fn what_hides_in_a_signature_is_not_read() {
    let hidden = format!(
        "<Object>{}{}</Object></Signature>",
        sp("urn:evil"),
        entity("urn:a", "", "<PDPDescriptor/>")
    );
    for parts in ["e", "g", "r"] {
        let xml = nest(parts).replace("</Signature>", &hidden);
        assert_eq!(
            verified(&xml, &pin(0)).unwrap().entity(),
            verified(&nest(""), &[]).unwrap().entity()
        );
        assert!(look_up(&xml, "urn:evil", &pin(0)).unwrap().is_none());
        assert_eq!(ids(&all(&xml, &[]).unwrap().0), ["urn:a", "urn:b"]);
    }
}

#[test]
fn no_change_of_one_byte_alters_what_a_pinned_feed_gives() {
    let xml = nest("r").replace(&key_info(&KEYS[0]), "");
    let (expected, _) = all(&xml, &pin(0)).unwrap();
    for at in 0..xml.len() {
        let mut bytes = xml.clone().into_bytes();
        bytes[at] ^= 1;
        if let Ok((entities, _)) = all(&String::from_utf8(bytes).unwrap(), &pin(0)) {
            assert_eq!(entities, expected, "byte {at}");
        }
    }
}

#[test]
fn unsigned_padding_is_not_served_and_cannot_get_an_entity_skipped() {
    let limits = Limits { entity_size: Size(1000), ..Limits::default() };
    let padded = |padding: &str| nest("r").replace("</SPSSO", &format!("{padding}</SPSSO"));
    let (expected, _) = all_within(&nest("r"), &pin(0), &limits).unwrap();
    let declarations = format!("xmlns:evil='{0}' xmlns:worse='{0}' k=", "u".repeat(1000));
    let comments = format!("<!--{}-->", "x".repeat(600_000)).repeat(3);
    for xml in [padded(&comments), nest("r").replace(" k=", &format!(" {declarations}"))] {
        assert_eq!(all_within(&xml, &pin(0), &limits).unwrap().0, expected);
    }
    let overfull = padded(&format!("<x {declarations}''/>").repeat(600));
    let roomy = Limits { entity_size: Size::mib(1), ..limits };
    assert_refused(all_within(&overfull, &[], &roomy), Code::TooLarge, "namespace declarations");
}

#[test]
fn without_key_info_the_entitys_signing_keys_are_tried() {
    let key = key_info(&KEYS[0]);
    for (usage, is_found) in [("", true), ("use='signing'", true), ("use='encryption'", false)] {
        let role = format!(
            "<SPSSODescriptor><KeyDescriptor {usage}>{key}</KeyDescriptor></SPSSODescriptor>"
        );
        let lone = entity("urn:a", "ID='x'", &format!("{{x}}{role}"));
        let wrapped = group("ID='x'", &format!("{{x}}{}", entity("urn:a", "", &role)));
        for xml in [lone, wrapped].map(|xml| signed_with(&xml, "x", &KEYS[0], &[(&key, "")])) {
            assert_eq!(all(&xml, &[]).is_ok(), is_found);
            if is_found {
                assert_eq!(verified(&xml, &[]).unwrap().signature(), Signature::Own);
            } else {
                assert_refused(verified(&xml, &[]), Code::BadSignature, "pin that key");
            }
        }
    }
}

#[test]
fn a_pinned_certificate_in_key_info_proves_nothing() {
    let xml = nest("R").replace(&key_info(&KEYS[1]), &key_info(&KEYS[0]));
    let reading = Reading { pins: &pin(0), limits: &Limits::default(), now: NOW };
    let outcome =
        read_all(xml.as_bytes(), &reading, |_| panic!("the wrong key must end the reading"));
    assert_refused(outcome, Code::BadSignature, "not by a pinned key");
}

#[test]
fn a_weak_signature_is_pinned_only_with_allow_weak_and_a_warning_unpinned() {
    let signature =
        CheckedSignature::of(xml::reparse(LEGACY).unwrap().root(), "ID").unwrap().unwrap();
    let pins = |allow_weak| [Pin { key: signature.embedded_keys()[0].clone(), allow_weak }];
    assert_refused(verified(LEGACY, &pins(false)), Code::BadSignature, "allow_weak");
    assert!(mentions(verified(LEGACY, &[]).unwrap().warnings(), "weak"));
    let found = look_up(&LEGACY.replace('\n', "\r\n"), "urn:a", &pins(true)).unwrap().unwrap();
    assert!(found.signer.unwrap().starts_with("RSA-SHA1 by the RSA-1024 key"));
    assert!(found.verified.entity().xml.contains("one&#xD;two"));

    for covered in ["<?before root?>", "<?after root?>", "<!-- signed -->", "xml:lang=\"fi\""] {
        assert!(all(&LEGACY.replace(covered, ""), &pins(true)).is_err(), "{covered}");
    }

    let stored = serde_json::to_string(&all(LEGACY, &pins(true)).unwrap().1.receipt).unwrap();
    let receipt: Receipt = serde_json::from_str(&stored).unwrap();
    let verdicts =
        [&pins(true)[..], &pins(false), &pin(0), &[]].map(|pins| receipt.holds_under(pins));
    assert_eq!(verdicts, [true, false, false, false]);
    let unpinned = all(LEGACY, &[]).unwrap().1.receipt;
    assert!(unpinned.holds_under(&[]) && !unpinned.holds_under(&pins(true)));
}

#[test]
fn an_inclusive_signature_on_a_member_sees_the_groups_context() {
    let inclusive = [(crate::xml::ns::EXC_C14N, "http://www.w3.org/TR/2001/REC-xml-c14n-20010315")];
    for member in [
        entity("urn:a", "ID='x'", &format!("{{x}}{SP}")),
        group("ID='x'", &format!("{{x}}{}", sp("urn:a"))),
    ] {
        let xml = group("xml:lang='fi' xmlns:p='1'", &group("xml:lang='sv' xmlns:p='2'", &member));
        let xml = signed_with(&xml, "x", &KEYS[0], &inclusive);
        assert!(verified(&xml.replace("'fi'", "'en'").replace("'1'", "'3'"), &pin(0)).is_ok());
        assert!(verified(&xml.replace("'sv'", "'en'"), &pin(0)).is_err());
        assert!(verified(&xml.replace("'2'", "'3'"), &pin(0)).is_err());
    }
}

#[test]
fn many_signatures_do_not_multiply_the_work() {
    let nested = (0..6).fold(sp("urn:a"), |xml, level| {
        let id = format!("g{level}");
        signed(&group(&format!("ID='{id}'"), &format!("{{{id}}}{xml}")), &id, &KEYS[0])
    });
    assert!(mentions(verified(&nested, &pin(0)).unwrap().warnings(), "signed groups nest"));

    let role = format!("<RoleDescriptor><Signature xmlns='{DS}'/></RoleDescriptor>");
    let roles =
        signed(&entity("urn:a", "ID='e'", &format!("{{e}}{}", role.repeat(17))), "e", &KEYS[0]);
    assert!(mentions(verified(&roles, &[]).unwrap().warnings(), "16 roles"));

    let wrong_keys = format!("<KeyDescriptor>{}</KeyDescriptor>", key_info(&KEYS[1])).repeat(40);
    let roles: String =
        (0..10).map(|n| format!("<RoleDescriptor ID='{n}'>{{{n}}}</RoleDescriptor>")).collect();
    let content = format!("{{e}}{roles}<SPSSODescriptor>{wrong_keys}</SPSSODescriptor>");
    let xml = (0..10).fold(entity("urn:a", "ID='e'", &content), |xml, n| {
        signed_with(&xml, &n.to_string(), &KEYS[0], &[(&key_info(&KEYS[0]), "")])
    });
    assert!(mentions(
        verified(&signed(&xml, "e", &KEYS[0]), &[]).unwrap().warnings(),
        "too many wrong keys"
    ));
}
