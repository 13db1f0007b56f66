//! Renditions: their signature, lifetimes and publication path, and `samlmd keygen`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use futures_util::future::join_all;
use jiff::{SignedDuration, Timestamp};
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;
use samlmd::Daemon;

use super::{max_age, serving};
use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, Reply, World, in_seconds};

async fn verifies(world: &World, reply: &Reply, cert: &str) -> bool {
    world.write("rendition.xml", &reply.body);
    world.run(&["check", "rendition.xml", "--cert", cert]).await.status == 0
}

fn cache_duration(reply: &Reply) -> i64 {
    attribute(reply.text(), "cacheDuration").parse::<SignedDuration>().unwrap().as_secs()
}

fn valid_until(reply: &Reply) -> Timestamp {
    attribute(reply.text(), "validUntil").parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn publishers_signature_gives_way_to_the_daemons() {
    let world = World::new().await;
    let own = Signer::ecdsa();
    world.write("own.pem", own.certificate_pem());
    world.publish("idp.example.org", Page::metadata(Entity::idp(IDP).signed_by(&own).xml()));
    let samlmd = world.start("").await;
    assert!(!samlmd.entity(IDP).await.text().contains("Signature"));

    for (signer, method) in [(Signer::rsa(), "#rsa-sha256"), (Signer::ecdsa(), "#ecdsa-sha256")] {
        world.reload(&samlmd, signing(&world, &signer)).await;
        let reply = samlmd.entity(IDP).await;
        assert_says(reply.text(), method);
        assert_says(reply.text(), &signer.certificate_base64());
        assert_eq!(reply.text().matches("<ds:SignatureValue").count(), 1);
        assert!(verifies(&world, &reply, "signer.pem").await);
        assert!(!verifies(&world, &reply, "own.pem").await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bytes_stay_the_same_while_the_source_does_and_they_are_fresh() {
    let world = World::new().await;
    self_publish(&world);
    let settings = signing(&world, &Signer::ecdsa());
    let samlmd = world.start(settings).await;
    let first = samlmd.entity(IDP).await;
    let assert_same = async || {
        let reply = samlmd.entity(IDP).await;
        assert_eq!((reply.text(), reply.header("etag")), (first.text(), first.header("etag")));
    };

    world.advance(1000);
    assert_same().await;
    flush(&samlmd).await;
    assert_same().await;
    world.reload(&samlmd, settings).await;
    assert_same().await;

    world.advance(2601);
    let renewed = samlmd.entity(IDP).await;
    assert_ne!(renewed.header("etag"), first.header("etag"));
    assert!(valid_until(&renewed) > valid_until(&first));

    world.publish("idp.example.org", Page::metadata(versioned(IDP, 1).xml()));
    flush(&samlmd).await;
    let held = [("if-none-match", renewed.header("etag").unwrap())];
    assert_says(samlmd.send("GET", &hashed(IDP), &held, "").await.text(), "version/1");
}

#[tokio::test(flavor = "multi_thread")]
async fn entity_is_signed_on_demand_and_once_for_all_who_ask_together() {
    let world = World::new().await;
    let group = edition(1).member(&versioned("urn:x:unasked", 1).xml());
    let samlmd = serving(&world, group, signing(&world, &Signer::ecdsa())).await;
    let replies = join_all((0..32).map(|_| samlmd.entity(MEMBER))).await;
    assert!(replies.iter().all(|reply| reply.status == 200 && reply.body == replies[0].body));
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_renditions_total 1\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn cache_duration_is_no_longer_than_the_freshness_left_at_signing() {
    let world = World::new().await;
    world.publish("idp.example.org", Page::metadata(Entity::idp(IDP).cache_duration("PT2H").xml()));
    let samlmd = world.start(signing(&world, &Signer::ecdsa())).await;
    samlmd.resolve(IDP).await.json();
    world.advance(3000);
    assert!((4000..=4200).contains(&cache_duration(&samlmd.entity(IDP).await)));
}

#[tokio::test(flavor = "multi_thread")]
async fn valid_until_is_bounded_and_never_later_than_the_sources() {
    for (source, settings, expected) in [
        (None, "", 86_400),
        (Some(999_000), "", 86_400),
        (Some(1500), "", 1500),
        (None, "signing.valid_for = '20m'", 1200),
    ] {
        let (world, earliest) = (World::new().await, in_seconds(expected));
        let group = source.into_iter().fold(edition(1), |it, end| it.valid_until(in_seconds(end)));
        let reply = serving(&world, group, settings).await.entity(MEMBER).await;
        assert!((earliest..=in_seconds(expected)).contains(&valid_until(&reply)), "{source:?}");
        assert!(cache_duration(&reply) <= expected && max_age(&reply) <= expected as u64);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn role_that_expires_leaves_the_rendition_at_once() {
    let world = World::new().await;
    let sp = Entity::sp(MEMBER).role_attribute("validUntil", &in_seconds(600).to_string()).xml();
    let role = &sp[sp.find("<md:SPSSO").unwrap()..sp.find("</md:EntityDescriptor>").unwrap()];
    let samlmd = serving(&world, Group::of([Entity::idp(MEMBER).child(role)]), "").await;
    assert_says(samlmd.entity(MEMBER).await.text(), "SPSSODescriptor");
    world.advance(601);
    let reply = samlmd.entity(MEMBER).await;
    assert!(reply.text().contains("IDPSSODescriptor") && !reply.text().contains("<md:SPSSO"));
}

#[tokio::test(flavor = "multi_thread")]
async fn registration_is_pushed_down_and_the_source_heads_the_publication_path() {
    let world = World::new().await;
    let path = r#"<mdrpi:PublicationPath xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi">
        <mdrpi:Publication publisher="urn:origin"/></mdrpi:PublicationPath>"#;
    let created = "2020-02-02T02:02:02Z";
    let group = edition(1).registered_by("urn:home").published_by("urn:source", created);
    let samlmd = serving(&world, group.extension(path), "signing.publisher = 'urn:<&>'").await;

    let reply = samlmd.entity(MEMBER).await;
    assert_eq!(attribute(reply.text(), "registrationAuthority"), "urn:home");
    let tags: Vec<_> =
        reply.text().split("<mdrpi:").filter(|it| it.contains("publisher=")).collect();
    let [own, source, origin] = tags[..] else { panic!("{tags:?}") };
    assert!(own.starts_with("PublicationInfo ") && own.contains("urn:&lt;&amp;"), "{own}");
    assert!(source.starts_with("Publication ") && source.contains("urn:source"), "{source}");
    assert_says(source, created);
    assert_says(origin, "urn:origin");
}

#[tokio::test(flavor = "multi_thread")]
async fn keygen_makes_a_private_key_that_the_daemon_signs_with() {
    for (options, method) in [
        (&[][..], "#rsa-sha256"),
        (&["--algorithm", "p256"], "#ecdsa-sha256"),
        (&["--algorithm", "p384"], "#ecdsa-sha384"),
    ] {
        let world = World::new().await;
        let made = world.run(&[&["keygen"], options].concat()).await.exits(0);
        let mode = fs::metadata(world.path("signer.key")).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);
        let der = pem::parse(fs::read(world.path("signer.pem")).unwrap()).unwrap().into_contents();
        let fingerprint = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &der);
        assert_says(made.stdout, &hex::encode(fingerprint));

        let settings = "signing = { key = 'signer.key', cert = 'signer.pem' }";
        let reply = serving(&world, edition(1), settings).await.entity(MEMBER).await;
        assert_says(reply.text(), method);
        assert!(verifies(&world, &reply, "signer.pem").await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn keygen_overwrites_nothing_and_leaves_no_half_of_a_pair() {
    for (taken, other) in [("signer.key", "signer.pem"), ("signer.pem", "signer.key")] {
        let world = World::new().await;
        let file = world.write(taken, "in use");
        assert_says(world.run(&["keygen", "--algorithm", "p256"]).await.exits(2).stderr, taken);
        assert_eq!(fs::read_to_string(file).unwrap(), "in use");
        assert!(!world.path(other).exists());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn signing_settings_that_cannot_work_are_refused_by_name() {
    let world = World::new().await;
    signing(&world, &Signer::ecdsa());
    for (settings, words) in [
        ("key = 'signer.key'", "both key and cert"),
        ("key = 'signer.key', cert = 'ca.pem'", "signing.key"),
        ("key = 'signer.pem', cert = 'signer.pem'", "signing.key"),
        ("key = 'signer.key', cert = 'none.pem'", "signing.cert"),
        ("valid_for = '1s'", "signing.valid_for"),
        ("publisher = ''", "signing.publisher"),
    ] {
        let config = world.config(&format!("signing = {{ {settings} }}"));
        assert_says(Daemon::start(config, world.clock.clone()).err().expect(settings), words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_copy_of_a_feed_has_only_its_changed_entities_signed_again() {
    let world = World::new().await;
    let copy = |version: u32, end: i64| {
        let members = [versioned(MEMBER, version), versioned("urn:x:same", 1)];
        Group::of(members)
            .published_by("urn:fed", in_seconds(version.into()))
            .valid_until(in_seconds(end))
    };
    let federation = Federation::publishing(&world, copy(1, 9000));
    let settings =
        format!("cache.memory = '0B'\n{}{federation}", signing(&world, &Signer::ecdsa()));
    let samlmd = world.start(&settings).await;
    let first = samlmd.entity("urn:x:same").await;
    for (version, end, is_same) in [(2, 9900, true), (3, 5000, false)] {
        federation.publish(copy(version, end));
        flush(&samlmd).await;
        await_version(&samlmd, MEMBER, version).await;
        let reply = samlmd.entity("urn:x:same").await;
        assert_eq!(reply.body == first.body, is_same);
        assert!(valid_until(&reply) <= in_seconds(end));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_memory_has_no_room_for_is_served_as_it_would_be_from_memory() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1).valid_until(in_seconds(900)));
    let samlmd = world.start(&format!("cache.memory = '0B'{federation}")).await;
    let path = hashed(MEMBER);
    for headers in [&[][..], &[("accept-encoding", "gzip")]] {
        let first = samlmd.send("GET", &path, headers, "").await;
        let again = samlmd.send("GET", &format!("/entities/{MEMBER}"), headers, "").await;
        for name in ["etag", "last-modified", "content-encoding", "content-type"] {
            assert_eq!(first.header(name), again.header(name));
        }
        assert!(first.body == again.body && max_age(&again) <= max_age(&first));
        let held = [headers, &[("if-none-match", first.header("etag").unwrap())]].concat();
        assert_eq!(samlmd.send("GET", &path, &held, "").await.status, 304);
    }
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_cache_hits_total 4\n");
    samlmd.get(&format!("/roles/sp{path}")).await.refused(404, "not-found");
    world.web.go_down().await;
    world.advance(900);
    samlmd.get(&path).await.refused(502, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_rendition_is_reused_that_ends_too_soon_or_is_older_than_the_last() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1).valid_until(in_seconds(900)));
    let samlmd = world.start(&federation.to_string()).await;
    let mut last = samlmd.entity(MEMBER).await;
    for version in [1, 2, 1] {
        world.advance(10);
        let marker = format!("urn:x:{}", attribute(last.text(), "creationInstant"));
        let members = [versioned(MEMBER, version), versioned(&marker, 1)];
        federation.publish(Group::of(members).valid_until(in_seconds(90_000)));
        flush(&samlmd).await;
        await_version(&samlmd, &marker, 1).await;
        let reply = samlmd.entity(MEMBER).await;
        let made = [&last, &reply].map(|it| attribute(it.text(), "creationInstant"));
        assert!(made[0] < made[1] && valid_until(&reply) > in_seconds(9000), "{made:?}");
        last = reply;
    }
}
