//! `/v1/constituents` and `samlmd constituents`.

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use futures_util::future::join_all;
use jiff::Timestamp;
use mocks::metadata::{Entity, Signer};
use mocks::publisher::{Fault, Page, Publisher};
use serde_json::{Value, json};

use crate::harness::{Client, IDP, Reply, World, escape, eventually, in_seconds};

const HOST: &str = "lists.example.org";

fn schools() -> Value {
    json!([{ "organization_id": "SE1122334455", "organization_name": "Åby\nskola" }])
}

fn list(signer: &Signer, cache_ttl: u64, expires_in: i64) -> Page {
    let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
    let thumbprint = digest(&SHA256, &BASE64_STANDARD.decode(signer.certificate_base64()).unwrap());
    let header = json!({ "alg": "ES256", "x5t#S256": encode(thumbprint.as_ref()) });
    let others = json!([{ "organization_id": "SE0000000000", "organization_name": "Other" }]);
    let claims = json!({
        "iss": "https://example.org", "version": "1.0.0", "cache_ttl": cache_ttl,
        "iat": in_seconds(-60).as_second(), "exp": in_seconds(expires_in).as_second(),
        "entities": [
            { "entity_id": "urn:other", "constituents": others },
            { "entity_id": IDP, "constituents": schools() },
        ],
    });
    let [protected, payload] = [header, claims].map(|it| encode(it.to_string().as_bytes()));
    let signature = encode(&signer.sign(format!("{protected}.{payload}").as_bytes()));
    let jws = json!({ "protected": protected, "payload": payload, "signature": signature });
    Page::new(jws.to_string())
}

/// The namespace of each location is `urn:0`, `urn:1` and so on.
fn entity(signer: &Signer, urls: &[&str]) -> Entity {
    urls.iter().enumerate().fold(Entity::idp(IDP).signing_key(signer), |entity, (index, url)| {
        let name = "md:AdditionalMetadataLocation";
        entity.child(&format!(r#"<{name} namespace="urn:{index}">{url}</{name}>"#))
    })
}

/// A world in which the IdP names `/list`, and lists the signer's key.
async fn representative() -> (World, Signer) {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    let url = world.serve(HOST, "/list", list(&signer, 600, 86_400));
    world.publish("idp.example.org", Page::metadata(entity(&signer, &[&url]).xml()));
    (world, signer)
}

async fn ask(client: &Client) -> Reply {
    client.get(&format!("/v1/constituents?id={}", escape(IDP))).await
}

async fn flush(client: &Client) {
    let target = format!("/v1/cache?id={}", escape(IDP));
    assert!(client.send("DELETE", &target, &[], "").await.status < 300);
}

#[tokio::test(flavor = "multi_thread")]
async fn route_and_command_give_only_the_entitys_own_constituents() {
    let (world, _) = representative().await;
    let samlmd = world.start("").await;
    let answer = ask(&samlmd).await.json();
    assert_eq!(
        [&answer["entity_id"], &answer["issuer"], &answer["constituents"]],
        [&json!(IDP), &json!("https://example.org"), &schools()]
    );
    let through_socket = world.run(&["constituents", IDP, "--json", "-s", "samlmd.sock"]).await;
    assert_eq!(through_socket.exits(0).json(), answer);
    let shown = world.run(&["constituents", IDP]).await.exits(0).stdout;
    assert!(shown.ends_with("constituent SE1122334455 Åby\\nskola\n"), "{shown}");
    let miss = world.run(&["constituents", IDP, "--role", "sp", "--json"]).await;
    assert_eq!(miss.exits(1).json()["code"], "not-found");
    samlmd.get("/v1/constituents").await.refused(400, "invalid-request");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_is_kept_for_its_cache_ttl_within_exp_and_max_duration() {
    for (cache_ttl, expires_in, settings) in
        [(600, 86_400, ""), (86_400, 600, ""), (86_400, 86_400, "cache.max_duration = '10m'")]
    {
        let (world, signer) = representative().await;
        world.web.set(HOST, "/list", list(&signer, cache_ttl, expires_in).max_age(5));
        let samlmd = world.start(settings).await;
        for reply in join_all((0..8).map(|_| ask(&samlmd))).await {
            let end: Timestamp = reply.json()["fresh_until"].as_str().unwrap().parse().unwrap();
            assert!((in_seconds(400)..=in_seconds(600)).contains(&end), "{end}");
        }
        world.advance(400);
        ask(&samlmd).await.json();
        assert_eq!(world.web.hits(HOST, "/list"), 1);

        world.advance(200);
        world.web.remove(HOST, "/list");
        ask(&samlmd).await.refused(404, "not-found");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_lapses_with_the_key_that_signed_it() {
    let (world, signer) = representative().await;
    let url = world.web.set(HOST, "/list", list(&signer, 86_400, 86_400));
    let samlmd = world.start("").await;
    let answer = ask(&samlmd).await.json();
    assert_eq!(answer["fresh_until"], samlmd.resolve(IDP).await.json()["fresh_until"]);

    world.publish("idp.example.org", Page::metadata(entity(&Signer::ecdsa(), &[&url]).xml()));
    world.advance(3600);
    ask(&samlmd).await.refused(502, "bad-signature");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_failure_has_its_code_and_is_remembered_for_a_while() {
    let (world, signer) = representative().await;
    let samlmd = world.start("limits.document_size = '64KiB'").await;
    for (page, status, code) in [
        (list(&Signer::ecdsa(), 600, 600), 502, "bad-signature"),
        (list(&signer, 600, -1), 502, "expired"),
        (Page::new(r#"{"payload": 1}"#), 502, "bad-document"),
        (Page::gzip_bomb(1 << 20), 502, "too-large"),
        (Page::html("<html></html>"), 404, "not-found"),
        (Page::empty(403), 503, "fetch-failure"),
        (Page::empty(500), 503, "fetch-failure"),
    ] {
        world.web.set(HOST, "/list", page);
        flush(&samlmd).await;
        ask(&samlmd).await.refused(status, code);
    }
    world.web.set(HOST, "/list", list(&signer, 600, 600));
    ask(&samlmd).await.refused(503, "fetch-failure");
    world.advance(60);
    ask(&samlmd).await.json();
}

#[tokio::test(flavor = "multi_thread")]
async fn every_location_is_tried_unless_a_namespace_chooses() {
    let (world, signer) = representative().await;
    let other = world.web.set(HOST, "/other", Page::metadata("<other/>"));
    let url = world.web.url(HOST, "/list");
    world.publish("idp.example.org", Page::metadata(entity(&signer, &[&other, &url]).xml()));
    let samlmd = world.start("").await;
    assert_eq!(ask(&samlmd).await.json()["location"], url);

    let within = async |namespace| {
        world.reload(&samlmd, &format!("constituents.namespace = '{namespace}'")).await;
        ask(&samlmd).await
    };
    within("urn:1").await.json();
    assert_eq!(world.web.hits(HOST, "/other"), 1);
    within("urn:0").await.refused(502, "bad-document");
    within("urn:2").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_address_guard_holds_even_for_a_feeds_entity() {
    let (world, signer) = representative().await;
    world.write("feed.xml", entity(&signer, &[&world.web.url(HOST, "/list")]).xml());
    let samlmd = world.start("fetch.allow_networks = []\nfeed = [{ file = 'feed.xml' }]").await;
    ask(&samlmd).await.refused(403, "denied");
    assert_eq!(world.web.connections(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn plain_http_is_fetched_only_for_a_pinned_entity() {
    let ((world, signer), plain) = (representative().await, Publisher::http().await);
    let url = plain.set(HOST, "/list", list(&signer, 600, 600));
    let metadata = entity(&signer, &[&url]).signed_by(&signer);
    world.publish("idp.example.org", Page::metadata(metadata.xml()));
    let samlmd = world.start("").await;
    ask(&samlmd).await.refused(502, "untrusted");
    assert_eq!(plain.connections(), 0);

    world.write("pin.pem", signer.certificate_pem());
    world.reload(&samlmd, "trust.pin = [{ certs = ['pin.pem'] }]").await;
    ask(&samlmd).await.json();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_publisher_costs_one_lane_and_the_caller_its_timeout() {
    let (world, signer) = representative().await;
    let url = world.web.set(HOST, "/list", Page::empty(200).fault(Fault::Stall));
    world.write("feed.xml", entity(&signer, &[&url]).xml());
    let settings = "limits = { lookups = 1, timeout = '200ms' }\nfeed = [{ file = 'feed.xml' }]";
    let samlmd = world.start(settings).await;
    eventually("the list is asked for", async || {
        ask(&samlmd).await.refused(504, "timeout");
        world.web.hits(HOST, "/list") > 0
    })
    .await;
    samlmd.resolve("https://other.example.org/").await.refused(503, "overloaded");
}
