//! `cache.directory`: what a restart finds there, and what it makes of it.

mod damage;
mod format;
mod kills;

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::Duration;

use mocks::dns::Fault;
use mocks::metadata::{Entity, Signer};
use mocks::publisher::{self, Page};
use samlmd::Daemon;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, Samlmd, World, eventually, in_seconds};

const KEPT: &str = "cache.directory = 'cache'\n";

/// Ends a daemon, and waits until its last task has let go of the directory.
pub async fn stop(world: &World, samlmd: Samlmd) {
    samlmd.daemon.shut_down().await;
    let directory = File::open(world.path("cache")).unwrap();
    eventually("the directory is free", async || directory.try_lock().is_ok()).await;
    directory.unlock().unwrap();
}

async fn cut_network(world: &World) {
    world.dns.fail(Fault::Refuse);
    world.web.go_down().await;
}

fn files(world: &World, prefix: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(world.path("cache")).unwrap().map(Result::unwrap);
    let named = entries.filter(|entry| entry.file_name().to_str().unwrap().starts_with(prefix));
    named.map(|entry| entry.path()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn restart_with_the_network_down_serves_what_is_still_fresh() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(1).valid_until(in_seconds(9000)));
    let settings = format!("{KEPT}{}{federation}", signing(&world, &Signer::ecdsa()));
    let samlmd = world.start(&settings).await;
    let before = [samlmd.entity(IDP).await, samlmd.entity(MEMBER).await];
    let verdict = samlmd.resolve(IDP).await.json();
    stop(&world, samlmd).await;
    assert_eq!(fs::metadata(world.path("cache")).unwrap().permissions().mode() & 0o777, 0o700);

    cut_network(&world).await;
    let samlmd = world.start(&settings).await;
    for (id, before) in [IDP, MEMBER].into_iter().zip(before) {
        assert_eq!(samlmd.get(&hashed(id)).await.text(), before.text());
    }
    assert_eq!(samlmd.resolve(IDP).await.json(), verdict);
    stop(&world, samlmd).await;

    // The record's TTL has passed, though the document's hour has not.
    world.advance(301);
    let samlmd = world.start(&settings).await;
    samlmd.entity(IDP).await.refused(503, "dns-failure");
    stop(&world, samlmd).await;

    world.advance(4000);
    let samlmd = world.start(&settings).await;
    assert_eq!(samlmd.resolve(MEMBER).await.json()["stale"], true);
    stop(&world, samlmd).await;

    world.advance(5000);
    world.start(&settings).await.entity(MEMBER).await.refused(502, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn restart_refreshes_conditionally_and_still_refuses_an_older_feed() {
    let world = World::new().await;
    self_publish(&world);
    let dated = |version, age: i64| edition(version).published_by("urn:fed", in_seconds(-age));
    let federation = Federation::publishing(&world, dated(2, 1000));
    let settings = format!("{KEPT}{federation}");
    let samlmd = world.start(&settings).await;
    samlmd.resolve(IDP).await.json();
    stop(&world, samlmd).await;

    world.advance(4000);
    let samlmd = world.start(&settings).await;
    samlmd.resolve(IDP).await.json();
    eventually("it is confirmed", async || samlmd.resolve(MEMBER).await.json()["stale"] == false)
        .await;
    assert_eq!(world.web.statuses(), [200, 200, 304, 304]);
    stop(&world, samlmd).await;

    federation.publish(dated(1, 2000));
    world.advance(4000);
    let samlmd = world.start(&settings).await;
    await_failure(&samlmd, "older than the copy held").await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn stored_document_is_judged_under_the_settings_of_the_day() {
    let world = World::new().await;
    let entity = Entity::idp(IDP).scope("elsewhere.example");
    world.publish("idp.example.org", Page::metadata(entity.xml()));
    world.write("pin.pem", Signer::ecdsa().certificate_pem());
    world.write("other.key", World::new().await.dns.trust_anchor());
    let samlmd = world.start(&format!("{KEPT}trust.keep_claims = true")).await;
    assert_says(samlmd.entity(IDP).await.text(), "elsewhere.example");
    stop(&world, samlmd).await;
    cut_network(&world).await;

    for (settings, status) in [
        ("trust.accept = ['pinned', 'origin']", 503),
        ("trust.pin = [{ certs = ['pin.pem'], domains = ['example.org'] }]", 503),
        ("trust.deny_domains = ['example.org']", 403),
        ("trust.allow_domains = ['example.net']", 403),
        ("dns.trust_anchor = 'other.key'", 503),
        ("fetch.ca_file = 'pin.pem'", 503),
        ("fetch.allow_networks = []", 503),
        ("cache.max_duration = '1ms'", 503),
        ("limits.document_size = '100B'", 503),
        ("upstream = [{ url = 'https://mdq.example.net/', certs = ['pin.pem'] }]", 503),
        ("", 200),
    ] {
        let samlmd = world.start(&format!("{KEPT}{settings}")).await;
        for reply in [samlmd.entity(IDP).await, samlmd.get(&hashed(IDP)).await] {
            assert_eq!(reply.status, status, "{settings}: {}", reply.text());
            assert!(!reply.text().contains("elsewhere.example"), "{settings}");
        }
        stop(&world, samlmd).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn stored_feed_is_judged_under_the_settings_of_the_day_and_goes_with_its_entry() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    stop(&world, world.start(&format!("{KEPT}{federation}")).await).await;
    cut_network(&world).await;

    for (settings, status) in [
        (federation.to_string().replace("federation.pem", "ca.pem"), 503),
        (format!("{federation}max_validity = '7d'"), 503),
        (format!("{federation}registration_authorities = ['urn:home']"), 404),
        (federation.to_string(), 200),
        (String::new(), 404),
    ] {
        let samlmd = world.start(&format!("{KEPT}{settings}")).await;
        assert_eq!(samlmd.get(&hashed(MEMBER)).await.status, status, "{settings}");
        stop(&world, samlmd).await;
    }
    assert!(files(&world, "feed-").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn download_that_a_reload_overtook_is_not_stored() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    let samlmd = world.start(&format!("{KEPT}{federation}")).await;
    let drip = publisher::Fault::Drip(Duration::from_millis(1));
    federation.serve(Page::metadata(federation.signed(edition(2))).fault(drip));
    flush(&samlmd).await;
    eventually("the download begins", async || !files(&world, "draft-").is_empty()).await;
    world.reload(&samlmd, KEPT).await;
    eventually("the download ends", async || files(&world, "draft-").is_empty()).await;
    assert!(files(&world, "feed-").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn restart_brings_back_nothing_that_was_flushed_or_withdrawn() {
    for withdrawn in [false, true] {
        let world = World::new().await;
        let id = world.web.url("idp.example.org", "/idp");
        world.serve("idp.example.org", "/idp", Page::metadata(Entity::idp(&id).xml()).max_age(50));
        let samlmd = world.start(KEPT).await;
        samlmd.resolve(&id).await.json();
        if withdrawn {
            world.web.remove("idp.example.org", "/idp");
            world.advance(51);
            samlmd.entity(&id).await.refused(404, "not-found");
        } else {
            flush(&samlmd).await;
        }
        stop(&world, samlmd).await;
        cut_network(&world).await;
        let samlmd = world.start(&format!("{KEPT}cache.stale_if_error = '1h'")).await;
        samlmd.entity(&id).await.refused(503, "dns-failure");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn store_stays_within_its_size_and_keeps_the_newest() {
    const CAPACITY: u64 = 256 << 10;
    let world = World::new().await;
    world.set_records("idp.example.org", "A", &["127.0.0.1"]);
    let settings = format!("{KEPT}cache.disk = '256KiB'");
    let samlmd = world.start(&settings).await;
    let mut ids = Vec::new();
    for number in 0..24 {
        let path = format!("/{number}");
        let id = world.web.url("idp.example.org", &path);
        // A long address also makes the record of the entity's name large.
        let entity = Entity::idp(&id).sign_on(&format!("https://{}.invalid/", "x".repeat(20_000)));
        world.web.set("idp.example.org", &path, Page::metadata(entity.xml()));
        assert_eq!(samlmd.entity(&id).await.status, 200);
        assert!(status(&samlmd).await["store_bytes"].as_u64().unwrap() <= CAPACITY);
        ids.push(id);
    }
    stop(&world, samlmd).await;
    let sizes = files(&world, "").into_iter().map(|file| file.metadata().unwrap().len());
    assert!(sizes.sum::<u64>() < CAPACITY * 5 / 4);

    cut_network(&world).await;
    let samlmd = world.start(&settings).await;
    assert_eq!(samlmd.entity(&ids[23]).await.status, 200);
    assert_eq!(samlmd.entity(&ids[0]).await.status, 503);
}

#[tokio::test(flavor = "multi_thread")]
async fn preloaded_entity_is_fetched_unasked_and_found_by_hash_even_if_that_failed() {
    let world = World::new().await;
    self_publish(&world);
    let late = "https://late.example.org/idp";
    let samlmd = world.start(&format!("cache.preload = ['{IDP}', '{late}']")).await;
    eventually("both are tried", async || {
        samlmd.get("/metrics").await.text().contains("samlmd_cache_misses_total 2\n")
    })
    .await;
    assert_eq!(samlmd.get(&hashed(IDP)).await.status, 200);
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_cache_hits_total 1\n");

    world.publish("late.example.org", Page::metadata(Entity::idp(late).xml()));
    world.advance(61);
    assert_eq!(samlmd.get(&hashed(late)).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn hash_gets_the_stale_copy_when_the_publisher_stalls() {
    let world = World::new().await;
    self_publish(&world);
    let samlmd = world.start("cache.stale_if_error = '9h'\nlimits.timeout = '1s'").await;
    eventually("it is resolved", async || samlmd.entity(IDP).await.status == 200).await;
    let stall = Page::empty(200).fault(publisher::Fault::Stall);
    world.publish("idp.example.org", stall);
    world.advance(4000);
    let reply = samlmd.get(&hashed(IDP)).await;
    assert_eq!((reply.status, reply.header("cache-control")), (200, Some("max-age=0")));
}

#[tokio::test(flavor = "multi_thread")]
async fn directory_has_one_owner_and_a_command_leaves_it_alone() {
    let world = World::new().await;
    self_publish(&world);
    let _first = world.start(KEPT).await;
    world.run(&["resolve", IDP]).await.exits(0);
    world.run(&["config", "check"]).await.exits(0);
    for (settings, words) in [
        (KEPT, "another samlmd is using it"),
        ("cache.directory = 'ca.pem'", "cache.directory"),
        ("cache.preload = ['']", "cache.preload"),
    ] {
        let config = world.config(&format!("listen.socket = 'second.sock'\n{settings}"));
        assert_says(Daemon::start(config, world.clock.clone()).err().unwrap(), words);
    }
}
