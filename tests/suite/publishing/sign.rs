//! `samlmd sign`. tests/interop/test_publishing.py has xmlsec1 verify its output.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use mocks::metadata::{Entity, Group, Signer};

use crate::harness::aids::attribute;
use crate::harness::{IDP, World, in_seconds};

async fn world_with(xml: String) -> World {
    let world = World::new().await;
    world.make_key("").await;
    world.write("in.xml", xml);
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn the_output_verifies_under_the_key_and_has_the_lifetimes() {
    let idp = Entity::idp(IDP).signed_by(&Signer::ecdsa());
    for xml in [idp.xml(), Group::of([idp]).xml()] {
        let world = world_with(xml).await;
        let earliest = in_seconds(14 * 86_400);
        let signed =
            world.run_line("sign in.xml --valid-for 14d --cache-duration 6h").await.exits(0);
        assert_eq!(signed.stderr, "");
        let end = attribute(&signed.stdout, "validUntil").parse().unwrap();
        assert!((earliest..=in_seconds(14 * 86_400)).contains(&end), "{end}");
        assert_eq!(attribute(&signed.stdout, "cacheDuration"), "PT21600S");

        world.write("out.xml", &signed.stdout);
        let report = world.run_line("check out.xml --cert signer.pem --json").await.exits(0).json();
        assert_eq!(report["signature"], "pinned");
        assert_eq!(report["warnings"], serde_json::json!([]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn signing_in_place_again_and_again_keeps_the_file_its_mode_and_its_link() {
    let world = world_with(Entity::idp(IDP).xml()).await;
    fs::set_permissions(world.path("in.xml"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("in.xml", world.path("link.xml")).unwrap();
    let sign = async || {
        let line = "sign link.xml -o link.xml --valid-until 2090-01-01T01:00:00+01:00 \
                    --cache-duration PT90S";
        assert_eq!(world.run_line(line).await.exits(0).stdout, "");
        fs::read_to_string(world.path("in.xml")).unwrap()
    };
    let (first, second) = (sign().await, sign().await);
    assert_eq!(first.len(), second.len());
    assert_eq!(attribute(&second, "validUntil"), "2090-01-01T00:00:00Z");
    assert_eq!(attribute(&second, "cacheDuration"), "PT90S");
    assert_eq!(world.path("in.xml").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert!(world.path("link.xml").is_symlink());
    world.run_line("check in.xml --cert signer.pem").await.exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_consumers_would_object_to_is_a_warning() {
    let world = world_with(String::new()).await;
    let expired = Entity::idp(IDP).valid_until("2001-01-01T00:00:00Z");
    for (xml, warning) in [
        (Entity::idp(IDP).xml(), "neither validUntil nor cacheDuration"),
        (expired.xml(), "2001-01-01"),
        (Group::of([expired]).cache_duration("PT1H").xml(), IDP),
    ] {
        world.write("in.xml", xml);
        let said = world.run_line("sign in.xml").await.exits(0).stderr;
        assert!(said.starts_with("samlmd: warning: ") && said.contains(warning), "{said}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failure_names_its_cause_and_leaves_the_output_alone() {
    let world = world_with(Entity::idp(IDP).cache_duration("PT1H").xml()).await;
    world.write("other.pem", Signer::ecdsa().certificate_pem());
    world.write("page.xml", "<html/>");
    world.write("doctype.xml", format!("<!DOCTYPE a>{}", Entity::idp(IDP).xml()));
    let published = world.write("out.xml", "as it was");
    for (arguments, status, cause) in [
        ("absent.xml", 2, "absent.xml"),
        ("in.xml --key absent.key", 2, "`samlmd keygen` makes one"),
        ("in.xml --key signer.pem", 2, "signer.pem"),
        ("in.xml --cert other.pem", 2, "certificate"),
        ("in.xml --valid-for soon", 2, "is not a duration"),
        ("in.xml --valid-for 1d --valid-until 2090-01-01T00:00:00Z", 2, "cannot be used with"),
        ("page.xml", 1, "a web page"),
        ("doctype.xml", 1, "DOCTYPE"),
    ] {
        world.run_line(&format!("sign -o out.xml {arguments}")).await.fails_with(status, cause);
    }
    assert_eq!(fs::read_to_string(published).unwrap(), "as it was");
    world.run_line("sign in.xml -o absent/out.xml").await.fails_with(2, "absent/out.xml");
}
