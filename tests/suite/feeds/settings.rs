//! What each `[[feed]]` can set.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use mocks::metadata::{Group, Signer};
use mocks::publisher::{Page, Publisher};
use samlmd::Daemon;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, in_seconds};

/// Signs `group` over a SHA-1 digest.
fn weakly_signed(group: Group, signer: &Signer) -> String {
    fn content<'a>(xml: &'a str, name: &str) -> &'a str {
        let (_, rest) = xml.split_once(&format!("<ds:{name}>")).unwrap();
        rest.split_once(&format!("</ds:{name}>")).unwrap().0
    }
    const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
    let group = group.attribute("ID", "feed");
    let hash = BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, group.xml().as_bytes()));
    let xml = group.signed_by(signer).xml();
    let xml = xml
        .replace(content(&xml, "DigestValue"), &hash)
        .replace("http://www.w3.org/2001/04/xmlenc#sha256", &format!("{DS}sha1"));
    let info = content(&xml, "SignedInfo");
    let value =
        signer.sign(format!(r#"<ds:SignedInfo xmlns:ds="{DS}">{info}</ds:SignedInfo>"#).as_bytes());
    xml.replace(content(&xml, "SignatureValue"), &BASE64_STANDARD.encode(value))
}

#[tokio::test(flavor = "multi_thread")]
async fn sha1_needs_allow_weak_for_as_long_as_the_copy_is_held() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::metadata(weakly_signed(edition(1), &federation.signer)).etag());
    let samlmd = world.start(&format!("{federation}allow_weak = true")).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);

    world.reload(&samlmd, &federation.to_string()).await;
    let reply = samlmd.entity(MEMBER).await;
    assert_eq!(reply.status, 502);
    assert_says(reply.text(), "allow_weak");
}

#[tokio::test(flavor = "multi_thread")]
async fn max_validity_refuses_a_copy_that_could_be_replayed_for_longer() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    for (group, refusal) in [
        (edition(1), Some("has no validUntil, and feed.max_validity")),
        (edition(1).valid_until(in_seconds(8 * 86_400)), Some("feed.max_validity")),
        (edition(1).valid_until(in_seconds(6 * 86_400)), None),
    ] {
        federation.publish(group);
        let samlmd = world.start(&format!("{federation}max_validity = '7d'")).await;
        match refusal {
            Some(words) => {
                assert_says(samlmd.entity(MEMBER).await.refused(502, "untrusted"), words)
            }
            None => assert_eq!(version_of(&samlmd, MEMBER).await, 1),
        }
        samlmd.daemon.shut_down().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn filter_takes_only_what_the_named_authorities_registered() {
    let world = World::new().await;
    let members = [
        versioned("urn:x:own", 1).registered_by("urn:home"),
        versioned("urn:x:foreign", 1).registered_by("urn:abroad"),
        versioned("urn:x:unregistered", 1),
    ];
    let inner = Group::of([versioned("urn:x:inherited", 1)]).registered_by("urn:home");
    let federation = Federation::publishing(&world, Group::of(members).member(&inner.xml()));
    let samlmd = world.start(&format!("{federation}registration_authorities = ['urn:home']")).await;

    let listing = samlmd.get("/entities").await;
    for (name, status) in
        [("own", 200), ("inherited", 200), ("foreign", 404), ("unregistered", 404)]
    {
        let id = format!("urn:x:{name}");
        assert_eq!(samlmd.entity(&id).await.status, status, "{id}");
        assert_eq!(samlmd.get(&hashed(&id)).await.status, status, "{id}");
        assert_eq!(listing.text().contains(&id), status == 200, "{id}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn signing_key_rolls_over_while_both_certificates_are_listed() {
    let world = World::new().await;
    let (federation, next) = (Federation::publishing(&world, edition(1)), Signer::rsa());
    world.write("federation.pem", federation.signer.certificate_pem() + &next.certificate_pem());
    let samlmd = world.start(&federation.to_string()).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    federation.serve(Page::metadata(edition(2).signed_by(&next).xml()));
    flush(&samlmd).await;
    await_version(&samlmd, MEMBER, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn feed_may_be_plain_http_on_a_private_address_and_its_token_stays_private() {
    let world = World::new().await;
    let (web, signer) = (Publisher::http().await, Signer::ecdsa());
    world.write("federation.pem", signer.certificate_pem());
    let url = web.set("127.0.0.1", "/all.xml", Page::empty(500));
    let feed = format!("[[feed]]\nurl = '{url}?token=hush'\ncerts = ['federation.pem']");
    let samlmd = world.start(&format!("fetch.allow_networks = []\n{feed}")).await;
    let failure = samlmd.resolve(IDP).await;
    failure.refused(503, "fetch-failure");

    web.set("127.0.0.1", "/all.xml", Page::metadata(edition(1).signed_by(&signer).xml()));
    await_version(&samlmd, MEMBER, 1).await;
    assert_eq!(web.requests()[0].path, "/all.xml?token=hush");
    for reply in [failure, samlmd.resolve(MEMBER).await, samlmd.get("/metrics").await] {
        assert!(reply.text().contains(&url) && !reply.text().contains("hush"), "{}", reply.text());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn sources_that_cannot_work_are_refused_by_name() {
    let world = World::new().await;
    world.write("a.pem", Signer::ecdsa().certificate_pem());
    let url = "url = 'https://md.example.org/'";
    for (settings, words) in [
        (format!("feed = [{{ {url} }}]"), "feed.certs: name at least one"),
        (format!("feed = [{{ {url}, certs = ['none.pem'] }}]"), "none.pem"),
        (format!("feed = [{{ {url}, certs = ['root.key'] }}]"), "root.key"),
        (format!("feed = [{{ {url}, file = 'a.pem' }}]"), "either url or file"),
        ("feed = [{}]".into(), "either url or file"),
        ("feed = [{ file = 'none.xml' }]".into(), "feed.file"),
        ("feed = [{ file = 'a.pem' }, { file = 'a.pem' }]".into(), "listed twice"),
        ("feed = [{ file = 'a.pem', name = 'a' }, { file = '.', name = 'a' }]".into(), "feed.name"),
        ("feed = [{ url = 'ftp://a.example/', certs = ['a.pem'] }]".into(), "not an http"),
        ("feed = [{ url = 'https://u:p@a.example/', certs = ['a.pem'] }]".into(), "password"),
        (format!("upstream = [{{ {url}, certs = [] }}]"), "upstream.certs"),
        ("upstream = [{ url = 'http://a.example/entities/', certs = ['a.pem'] }]".into(), "base"),
        ("upstream = [{ url = 'http://a.example/?a', certs = ['a.pem'] }]".into(), "base"),
    ] {
        let refusal = Daemon::start(world.config(&settings), world.clock.clone()).err();
        assert_says(refusal.expect(&settings), words);
    }
}
