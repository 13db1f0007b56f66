//! Files as people save them.

use std::io::BufReader;

use mocks::metadata::{Entity as Mock, Signer};

use super::*;
use crate::metadata::model::Model;
use crate::metadata::warnings::KeyFlaw;
use crate::xml::{self, Repair, Strictness};

const IDP: &str = "https://idp.example.org/idp";

fn case(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/cases/{name}.xml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn read(bytes: &[u8]) -> Result<Verified> {
    let reading = Reading { pins: &[], limits: &Limits::default(), now: NOW };
    find(bytes, IDP, &reading).map(|found| found.unwrap().verified)
}

fn keys(verified: &Verified) -> Vec<Option<String>> {
    let model = Model::of(verified.entity()).unwrap();
    model.roles[0].keys.iter().map(|key| key.public_key_sha256.clone()).collect()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn each_case_gives_the_clean_files_key_with_a_warning_and_is_served_clean() {
    let clean = read(&case("clean")).unwrap();
    assert_eq!(clean.warnings(), []);
    for name in
        "blank-line wrong-label armour glued-chain spaced-entity-id relative-namespace".split(' ')
    {
        let found = read(&case(name)).unwrap();
        assert!(keys(&found) == keys(&clean) && !found.warnings().is_empty(), "{name}");
        assert_eq!(read(found.entity().xml.as_bytes()).unwrap().entity().xml, found.entity().xml);
    }
    let chained = Model::of(read(&case("glued-chain")).unwrap().entity()).unwrap();
    assert_eq!(chained.roles[0].keys[0].chain.len(), 1);
    let member = Model::of(read(&case("group-attributes")).unwrap().entity()).unwrap();
    assert_eq!(member.entity_attributes[0].values, ["urn:example:tag"]);
    let cut = read(&case("cut-certificate")).unwrap();
    assert!(matches!(cut.warnings(), [Warning::Key { flaw: KeyFlaw::Unreadable, .. }]));
}

#[test]
fn a_signature_survives_what_is_repaired_and_a_message_is_forgiven_none_of_it() {
    let signed = Mock::idp(IDP).display_name("fr", "Université").cache_duration("PT1H");
    let xml = signed.signed_by(&Signer::ecdsa()).xml();
    let clean = read(xml.as_bytes()).unwrap();
    let labelled = |label| format!("<?xml version='1.0' encoding='{label}'?>{xml}");
    let latin1 = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let wrong =
        |label: &str, is: &str| Repair::WrongLabel { label: label.into(), encoding: is.into() };
    for (bytes, repair) in [
        (format!("\r\n {}", labelled("UTF-8")).into_bytes(), Repair::LateDeclaration),
        (latin1(&format!("<!-- <a> -->{}", labelled("latin1"))), Repair::LateDeclaration),
        (utf16(&format!("\n{}", labelled("UTF-16"))), Repair::LateDeclaration),
        (format!("\u{FEFF}\u{FEFF}{xml}").into_bytes(), Repair::Padding),
        (format!("ï»¿{xml}\u{A0}\u{200B}").into_bytes(), Repair::Padding),
        (format!("{xml}\r\n\x1A").into_bytes(), Repair::Padding),
        (format!("{xml}{}", "\0".repeat(40_000)).into_bytes(), Repair::Padding),
        ([utf16(&xml), vec![0]].concat(), Repair::Padding),
        (labelled("utf-16").into_bytes(), wrong("utf-16", "UTF-8")),
        (utf16(&labelled("utf-8")), wrong("utf-8", "UTF-16LE")),
        (format!("\u{FEFF}{}", labelled("latin1")).into_bytes(), wrong("latin1", "UTF-8")),
        (latin1(&labelled("UTF-8")), Repair::Windows1252),
        (xml.replace(" entityID", " \u{A0}\u{A0}entityID").into_bytes(), Repair::OddSpaces),
    ] {
        let found = read(&bytes).unwrap();
        assert_eq!(found.warnings(), [Warning::File(repair)]);
        assert_eq!(
            (&found.entity().xml, found.signature()),
            (&clean.entity().xml, clean.signature())
        );
        assert!(xml::parse(&bytes, &Limits::default()).is_err());
    }
}

#[test]
fn a_character_that_spans_two_blocks_is_not_taken_for_windows_1252() {
    let xml = format!("<a>{}</a>", "é€😀".repeat(400));
    for size in 1..=5 {
        let input = BufReader::with_capacity(size, xml.as_bytes());
        let ending = xml::read(input, &Limits::default(), Strictness::AsSaved, |_| Ok(()));
        assert_eq!(ending.unwrap().repairs, []);
    }
}

#[test]
fn a_declaration_within_a_comment_has_no_say() {
    let xml = "<!--> <?xml version='1.0' encoding='latin1'?> --><a>é</a>";
    let (tree, _) = xml::parse_saved(xml.as_bytes(), &Limits::default()).unwrap();
    assert_eq!(tree.root().text(), "é");
}

#[test]
fn odd_indentation_is_not_served() {
    let clean = String::from_utf8(case("clean")).unwrap();
    let found = read(clean.replace("  ", "\u{A0}\u{200B}").as_bytes()).unwrap();
    assert!(found.entity().xml.is_ascii() && found.warnings() == [Warning::OddIndentation]);
}

#[test]
fn what_cannot_be_repaired_is_refused_with_its_cause() {
    let clean = String::from_utf8(case("clean")).unwrap();
    for (bytes, cause) in [
        (case("utf7-label"), "\"UTF-7\" is unknown"),
        (case("browser-copy"), "copied from a browser's view"),
        (format!("```xml\n{clean}```").into_bytes(), "save the file itself"),
        (format!("{clean}\0x").into_bytes(), "U+0000"),
        (format!("{clean}{}x", "\0".repeat(40_000)).into_bytes(), "U+0000"),
        (clean.replace("\"PT1H\"", "“PT1H”").into_bytes(), "curly quotes"),
        (b"\n<!DOCTYPE html><p>".into(), "web page"),
        (b"<HTML lang=en>".into(), "web page"),
        (b"<?xml version='1.0'?><!DOCTYPE html><html/>".into(), "web page"),
        (b"<!-- --><html/>".into(), "web page"),
        (b"{\\rtf1".into(), "rich text"),
        (b"PK\x03\x04".into(), "zip"),
    ] {
        assert_refused(read(&bytes), Code::BadDocument, cause);
    }
}

#[test]
fn a_reformatted_signed_file_is_refused_with_the_remedy() {
    let signer = Signer::ecdsa();
    let group = mocks::metadata::Group::of([Mock::idp(IDP)]).signed_by(&signer).xml();
    for xml in [Mock::idp(IDP).signed_by(&signer).xml(), group] {
        let outcome = read(xml.replace("><", ">\n  <").as_bytes());
        assert_refused(outcome, Code::BadSignature, "download the file again");
    }
}
