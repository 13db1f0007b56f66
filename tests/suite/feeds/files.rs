//! Feeds from local files and folders.

use std::fs;

use mocks::metadata::{Entity, Group, Signer};
use serde_json::json;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, eventually, in_seconds};

const FOLDER: &str = "[[feed]]\nfile = 'partners'\n";

#[tokio::test(flavor = "multi_thread")]
async fn file_is_trusted_for_being_local_and_its_last_good_version_outlasts_it() {
    let world = World::new().await;
    let file = world.write("partner.xml", versioned(MEMBER, 1).xml());
    let samlmd = world.start("[[feed]]\nfile = 'partner.xml'").await;
    let trust = samlmd.resolve(MEMBER).await.json()["trust"].take();
    assert_eq!(trust, json!({"grounds": ["local"], "dnssec": null, "signature": "none"}));

    world.write("partner.xml", "<md:EntityDescriptor");
    world.advance(2);
    assert_eq!(await_failure(&samlmd, "").await, "bad-document");
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);

    fs::write(&file, versioned(MEMBER, 2).xml()).unwrap();
    world.advance(2);
    await_version(&samlmd, MEMBER, 2).await;

    fs::remove_file(file).unwrap();
    world.advance(2);
    await_failure(&samlmd, "cannot read").await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn folder_is_its_xml_files_in_order_of_name() {
    let world = World::new().await;
    world.write("partners/b.XML", Group::of([versioned(MEMBER, 2), versioned(IDP, 2)]).xml());
    let first = world.write("partners/a.xml", versioned(MEMBER, 1).xml());
    for ignored in [".hidden.xml", "a.xml.bak", "below.xml/a.xml"] {
        world.write(&format!("partners/{ignored}"), versioned("urn:example:new", 0).xml());
    }
    let samlmd = world.start(FOLDER).await;
    assert_eq!(samlmd.resolve(MEMBER).await.json()["location"], first.to_str().unwrap());
    assert_eq!(version_of(&samlmd, IDP).await, 2);
    samlmd.entity("urn:example:new").await.refused(404, "not-found");

    fs::remove_file(first).unwrap();
    world.write("partners/c.xml", versioned("urn:example:new", 1).xml());
    world.advance(2);
    await_version(&samlmd, "urn:example:new", 1).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_file_in_a_folder_spoils_no_other_and_keeps_its_last_good_version() {
    let world = World::new().await;
    self_publish(&world);
    let lapsed = versioned(IDP, 1).valid_until(in_seconds(-60));
    world.write("partners/a.xml", Group::of([versioned(MEMBER, 1), lapsed]).xml());
    world.write("partners/b.xml", versioned("urn:example:other", 1).xml());
    let samlmd = world.start(FOLDER).await;

    let cut = Group::of([versioned(MEMBER, 2), versioned("urn:example:unverified", 2)]).xml();
    world.write("partners/a.xml", &cut[..cut.len() - 5]);
    world.write("partners/b.xml", versioned("urn:example:other", 2).xml());
    world.advance(2);
    await_version(&samlmd, "urn:example:other", 2).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    samlmd.entity("urn:example:unverified").await.refused(502, "bad-document");
    samlmd.entity(IDP).await.refused(502, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn refused_file_gives_no_member_a_second_spelling() {
    let world = World::new().await;
    let spaced = format!(" {MEMBER} ");
    let cut = Group::of([versioned(&spaced, 2)]).xml();
    world.write("partners/a.xml", &cut[..cut.len() - 5]);
    world.write("partners/b.xml", versioned(MEMBER, 1).xml());
    let samlmd = world.start(FOLDER).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    assert_ne!(samlmd.get(&hashed(&spaced)).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn file_that_expires_takes_only_its_own_entities_out_of_a_folder() {
    let world = World::new().await;
    self_publish(&world);
    world.write("partners/a.xml", versioned(IDP, 1).valid_until(in_seconds(600)).xml());
    let samlmd = world.start(FOLDER).await;
    world.advance(601);
    world.write("partners/b.xml", versioned(MEMBER, 1).xml());
    await_version(&samlmd, MEMBER, 1).await;
    samlmd.entity(IDP).await.refused(502, "expired");
    assert_eq!(samlmd.get("/readyz").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn folder_with_certs_takes_only_the_files_that_they_signed() {
    let world = World::new().await;
    let (one, other) = (Signer::ecdsa(), Signer::ecdsa());
    world.write("one.pem", one.certificate_pem());
    world.write("other.pem", other.certificate_pem());
    world.write("partners/one.xml", Entity::sp("urn:x:one").signed_by(&one).xml());
    world.write("partners/other.xml", Entity::sp("urn:x:other").signed_by(&other).xml());
    world.write("partners/plain.xml", Entity::sp("urn:x:plain").xml());
    let samlmd = world.start(FOLDER).await;

    for (certs, served) in [
        ("['one.pem']", [true, false, false]),
        ("['one.pem', 'other.pem']", [true, true, false]),
        ("['other.pem']", [false, true, false]),
        ("[]", [true, true, true]),
    ] {
        world.reload(&samlmd, &format!("{FOLDER}certs = {certs}")).await;
        for (id, served) in ["urn:x:one", "urn:x:other", "urn:x:plain"].into_iter().zip(served) {
            assert_eq!(samlmd.entity(id).await.status == 200, served, "{id} under {certs}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn exports_load_in_the_encodings_that_vendors_write() {
    let world = World::new().await;
    let xml = |id| Entity::idp(id).display_name("sv", "Malmö").xml();
    let wide = format!("\u{feff}{}", xml("urn:x:wide"));
    let latin = format!("<?xml version='1.0' encoding='ISO-8859-1'?>\r\n{}", xml("urn:x:latin"));
    world.write(
        "partners/a.xml",
        wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    world.write("partners/b.xml", latin.chars().map(|it| it as u8).collect::<Vec<_>>());
    world.write("partners/c.xml", format!("\u{feff}{}", xml("urn:x:marked")));
    let samlmd = world.start(FOLDER).await;
    for id in ["urn:x:wide", "urn:x:latin", "urn:x:marked"] {
        assert_says(samlmd.entity(id).await.text(), "Malmö");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn member_cut_from_a_file_keeps_the_namespaces_of_its_group() {
    let world = World::new().await;
    let typed = r#"<x:Note xsi:type="xs:string">text</x:Note>"#;
    let declarations = [
        r#"xmlns:x="urn:example:notes""#,
        r#"xmlns:xs="http://www.w3.org/2001/XMLSchema""#,
        r#"xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#,
    ];
    let group = Group::of([Entity::idp(MEMBER).extension(typed)]).xml();
    world.write("partners/a.xml", group.replacen(' ', &format!(" {} ", declarations.join(" ")), 1));
    let reply = world.start(FOLDER).await.entity(MEMBER).await;
    declarations.into_iter().for_each(|declaration| assert_says(reply.text(), declaration));
}

#[tokio::test(flavor = "multi_thread")]
async fn entity_skipped_for_its_size_appears_when_the_limit_is_raised() {
    let world = World::new().await;
    let large = versioned(MEMBER, 1).display_name("en", &"x".repeat(9000));
    let federation = Federation::publishing(&world, Group::of([large]));
    let samlmd = world.start(&format!("limits.entity_size = '8KiB'{federation}")).await;
    assert_says(&samlmd.entity(MEMBER).await.refused(502, "too-large")["detail"], "entity_size");
    world.reload(&samlmd, &federation.to_string()).await;
    eventually("it is read again", async || samlmd.entity(MEMBER).await.status == 200).await;
}
