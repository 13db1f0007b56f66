//! What has changed, and when.

use super::tiers::*;
use super::*;

const SETTINGS: &str = "partners.directory = 'partners.d'\ncache.directory = 'cache'\n";

/// The oldest first.
async fn kinds(samlmd: &Client, query: &str) -> Vec<String> {
    let history = samlmd.get(&format!("/v1/history?{query}")).await.json();
    each(&history["changes"], "kind").into_iter().rev().map(Into::into).collect()
}

async fn change(world: &World, samlmd: &Client, page: Page) {
    publish_acme(world, page);
    samlmd.send("DELETE", &format!("/v1/cache?report=1&id={ACME}"), &[], "").await.json();
}

#[tokio::test(flavor = "multi_thread")]
async fn each_change_is_entered_and_counted_and_outlasts_a_restart() {
    let (world, old, new) = (World::new().await, Signer::ecdsa(), Signer::ecdsa());
    customer(&world, "acme", page(keyed("acme", &old)), "domains = ['acme.example']");
    let samlmd = world.start(&format!("{SETTINGS}listen.tcp = '127.0.0.1:0'")).await;
    let first_key =
        samlmd.resolve(ACME).await.json()["entity"]["roles"][0]["keys"][0]["sha256"].take();
    world.advance(7200);
    change(&world, &samlmd, Page::empty(500)).await;
    let moved = versioned(ACME, 2).signing_key(&new).scope("hr.acme.example");
    change(&world, &samlmd, page(moved)).await;
    verdict(&samlmd, ACME, &new, "ann@acme.example", "", "").await;

    let all = ["appeared", "failing", "keys", "addresses", "scopes", "recovered"];
    assert_eq!(kinds(&samlmd, "id=acme").await, all);
    assert_eq!(kinds(&samlmd, "since=1h&offset=1").await, all[1..5]);
    assert!(kinds(&samlmd, "id=urn:x:other").await.is_empty());
    samlmd.get("/v1/history?since=lately").await.refused(400, "invalid-request");
    for route in ["/v1/history", "/v1/report?id=acme", "/v1/partners"] {
        samlmd.tcp().get(route).await.refused(404, "not-found");
    }
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_changes_total{kind=\"keys\"} 1\n");

    crate::store::stop(&world, samlmd).await;
    let samlmd = world.start(SETTINGS).await;
    assert_eq!(version_of(&samlmd, ACME).await, 2);
    assert_eq!(kinds(&samlmd, "").await, all);
    let text = world.run(&["history", ACME, "--since", "1d"]).await.exits(0).stdout;
    assert_says(&text, &format!("- idpsso signing {}", first_key.as_str().unwrap()));
    assert!(!text.contains("ann@"));
    let shown = world.run(&["partner", "show", "acme"]).await.exits(0).stdout;
    for words in ["ok since 20", "last try", "next try", "copy ends", "  until", "recovered"] {
        assert_says(&shown, words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_key_is_entered_however_it_arrives() {
    #[derive(Debug)]
    enum Way {
        AfterLapse,
        SecondCertificate,
        ReplacedPartner,
    }
    let (old, new) = (Signer::ecdsa(), Signer::ecdsa());
    let second = format!(
        "</ds:X509Certificate><ds:X509Certificate>{}</ds:X509Certificate>",
        new.certificate_base64()
    );
    for way in [Way::AfterLapse, Way::SecondCertificate, Way::ReplacedPartner] {
        let world = World::new().await;
        customer(&world, "acme", page(keyed("acme", &old).valid_until(in_seconds(600))), "");
        let samlmd = world.start(SETTINGS).await;
        await_state(&samlmd, "ok", 1).await;
        match way {
            Way::AfterLapse => {
                world.advance(700);
                change(&world, &samlmd, page(keyed("acme", &new))).await;
            }
            Way::SecondCertificate => {
                let xml = keyed("acme", &old).xml().replace("</ds:X509Certificate>", &second);
                change(&world, &samlmd, Page::metadata(xml)).await;
            }
            Way::ReplacedPartner => {
                let url = at_vendor(&world, "other", page(keyed("acme", &new)));
                world.run(&["partner", "add", "acme", &url, "--replace"]).await.exits(0);
            }
        }
        let what = format!("the key is entered: {way:?}");
        eventually(&what, async || kinds(&samlmd, "id=acme").await.contains(&"keys".into())).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_history_that_cannot_be_written_stops_no_look_up() {
    let world = World::new().await;
    std::fs::create_dir_all(world.path("cache/history.db")).unwrap();
    customer(&world, "acme", page(versioned(ACME, 1)), "");
    let samlmd = world.start(SETTINGS).await;
    assert_eq!(version_of(&samlmd, ACME).await, 1);
    change(&world, &samlmd, page(versioned(ACME, 2))).await;
    assert_eq!(version_of(&samlmd, ACME).await, 2);
    refused(&samlmd.get("/v1/history").await, 503, "overloaded", "cache.directory");
    world.run(&["partner", "show", "acme"]).await.exits(0);

    std::fs::remove_dir(world.path("cache/history.db")).unwrap();
    assert_eq!(kinds(&samlmd, "").await, ["appeared", "addresses"]);
}
