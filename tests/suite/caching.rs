//! The cache under flushes, outages, pressure and crowds.

use std::time::Duration;

use futures_util::future::join_all;
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Fault, Gate, Page};

use crate::harness::aids::*;
use crate::harness::{Client, IDP, World, escape, eventually};

const HOUR: u64 = 3600;
const STALE: &str = "cache.stale_if_error = '2h'\n";
const KEPT: &str = "cache.directory = 'cache'\n";

fn padded(entity: Entity, bytes: usize) -> Entity {
    entity.display_name("en", &"x".repeat(bytes))
}

async fn is_idle(samlmd: &Client) -> bool {
    status(samlmd).await["lookups_in_flight"] == 0
}

/// Thirty entities on [`HOST`], and the one large document that holds them.
fn members(version: u32) -> (Vec<String>, Page) {
    let ids: Vec<_> = (0..30).map(|n| format!("{IDP}/{n}")).collect();
    let group = Group::of(ids.iter().map(|id| padded(versioned(id, version), 10_000)));
    (ids, Page::metadata(group.xml()).etag())
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_fetched_before_a_flush_is_served_or_stored_after_it() {
    for target in ["/v1/cache".into(), format!("/v1/cache?id={}", escape(IDP))] {
        let (world, gate) = (World::new().await, Gate::default());
        publish(&world, page(idp(1)).behind(&gate));
        let samlmd = world.start(KEPT).await;
        let overtake = async {
            eventually("the fetch has begun", async || fetches(&world) == 1).await;
            publish(&world, page(idp(2)));
            assert_eq!(samlmd.send("DELETE", &target, &[], "").await.status, 204);
            let version = version_of(&samlmd, IDP).await;
            gate.open();
            version
        };
        assert_eq!(tokio::join!(version_of(&samlmd, IDP), overtake).1, 2);
        eventually("the old fetch ends", async || is_idle(&samlmd).await).await;
        assert_eq!(version_of(&samlmd, IDP).await, 2);
        world.web.go_down().await;
        world.reload(&samlmd, KEPT).await;
        assert_eq!(version_of(&samlmd, IDP).await, 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fetch_under_the_old_settings_stores_nothing_after_a_flush_under_the_new() {
    let (world, gate) = (World::new().await, Gate::default());
    publish(&world, page(idp(1)).behind(&gate));
    let samlmd = world.start("").await;
    let overtake = async {
        eventually("the fetch has begun", async || fetches(&world) == 1).await;
        publish(&world, page(idp(2)));
        world.reload(&samlmd, "").await;
        flush(&samlmd).await;
        gate.open();
    };
    tokio::join!(samlmd.entity(IDP), overtake);
    assert_eq!(version_of(&samlmd, IDP).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_fetch_does_not_undo_what_one_after_a_reload_has_found() {
    let alone = |version| page(idp(version));
    let group = |version| Page::metadata(Group::of([idp(version), Entity::sp("urn:x:sp")]).xml());
    for (first, second, status) in [
        (alone(1), alone(2), 200),
        (group(1), group(2), 200),
        (alone(1), Page::empty(404), 404),
        (group(1), Page::empty(404), 404),
    ] {
        let (world, settings) = (World::new().await, "cache.memory = '0B'");
        let gate = Gate::default();
        publish(&world, first.behind(&gate));
        let samlmd = world.start(settings).await;
        let overtake = async {
            eventually("the fetch has begun", async || fetches(&world) == 1).await;
            publish(&world, second);
            world.reload(&samlmd, settings).await;
            assert_eq!(samlmd.entity(IDP).await.status, status);
            gate.open();
        };
        tokio::join!(samlmd.entity(IDP), overtake);
        let reply = samlmd.entity(IDP).await;
        assert_eq!((reply.status, reply.text().contains("/version/1")), (status, false));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_miss_from_before_a_flush_does_not_remove_the_copy_from_after_it() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    world.advance(HOUR);
    let gate = Gate::default();
    publish(&world, Page::empty(404).behind(&gate));
    let overtake = async {
        eventually("the fetch has begun", async || fetches(&world) == 2).await;
        publish(&world, page(idp(2)));
        flush(&samlmd).await;
        assert_eq!(version_of(&samlmd, IDP).await, 2);
        publish(&world, Page::empty(503));
        gate.open();
    };
    tokio::join!(samlmd.entity(IDP), overtake);
    assert_eq!(version_of(&samlmd, IDP).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_is_not_served_stale_once_dns_names_another_place_that_is_slow() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start(STALE).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    world.reload(&samlmd, &format!("{STALE}limits.timeout = '500ms'")).await;
    world.point(HOST, "PID2U+https", &host(&world, "/new", page(idp(2)).fault(Fault::Stall)));
    world.advance(HOUR);
    eventually("the new place is asked", async || {
        samlmd.entity(IDP).await;
        world.web.hits("md.example.org", "/new") > 0
    })
    .await;
    assert_ne!(samlmd.entity(IDP).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_maintenance_page_is_an_outage_for_an_entity_that_has_a_copy() {
    for is_well_known in [true, false] {
        let world = World::new().await;
        let id = reachable_id(&world);
        let serve = |page| match is_well_known {
            true => drop(world.web.set(HOST, "/idp", page)),
            false => drop(publish(&world, page)),
        };
        serve(page(versioned(&id, 1)));
        let samlmd = world.start(STALE).await;
        assert_eq!(version_of(&samlmd, &id).await, 1);
        serve(Page::html("<html><body>Back soon</body></html>"));
        for (seconds, stale) in [(2900, false), (0, false), (800, true), (61, true)] {
            world.advance(seconds);
            assert_eq!(samlmd.resolve(&id).await.json()["stale"], stale);
            eventually("any refresh ends", async || is_idle(&samlmd).await).await;
        }
        world.advance(2 * HOUR);
        refused(&samlmd.resolve(&id).await, 503, "fetch-failure", "web page");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_store_serves_a_stale_copy_that_memory_has_no_room_for() {
    // With no memory at all, a copy does not even linger there until it is evicted.
    for memory in ["1MiB", "0B"] {
        let world = World::new().await;
        publish(&world, page(padded(idp(1), 600_000)));
        let samlmd = world.start(&format!("{STALE}cache.memory = '{memory}'")).await;
        assert_eq!(version_of(&samlmd, IDP).await, 1);
        assert_eq!(status(&samlmd).await["cache_entries"], 0);
        publish(&world, Page::empty(503));
        world.advance(HOUR);
        for _ in 0..2 {
            assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
            assert_eq!(samlmd.get(&hashed(IDP)).await.status, 200);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stale_copy_lasts_as_long_where_memory_has_no_room_for_its_location() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("cache = { stale_if_error = '30m', memory = '0B' }").await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    publish(&world, Page::empty(503));
    world.advance(HOUR + 600);
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
    world.advance(1200);
    samlmd.resolve(IDP).await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_is_downloaded_and_stored_once_for_all_its_members() {
    let world = World::new().await;
    let (ids, group) = members(1);
    publish(&world, group);
    let settings = "cache.memory = '1MiB'\nlimits.lookups_per_domain = 64";
    let samlmd = world.start(settings).await;
    join_all(ids[..10].iter().map(|id| samlmd.resolve(id))).await;
    for id in ids.iter().chain(&ids) {
        assert_eq!(version(&samlmd.resolve(id).await), 1);
    }
    assert_eq!(fetches(&world), 1);
    assert!(status(&samlmd).await["store_bytes"].as_u64().unwrap() < 600_000);
    assert_says(samlmd.get(&format!("/v1/source?id={}", ids[0])).await.text(), &ids[29]);

    world.advance(HOUR);
    for id in &ids {
        assert_eq!(version(&samlmd.resolve(id).await), 1);
    }
    assert_eq!(world.web.statuses(), [200, 304]);
    world.web.go_down().await;
    world.reload(&samlmd, settings).await;
    assert_eq!(version(&samlmd.resolve(&ids[7]).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_group_serves_no_member_that_was_flushed_or_withdrawn() {
    let world = World::new().await;
    let (ids, group) = members(1);
    publish(&world, group);
    let samlmd = world.start("").await;
    assert_eq!(version_of(&samlmd, &ids[0]).await, 1);
    publish(&world, members(2).1);
    world.run(&["flush", &ids[1]]).await.exits(0);
    assert_eq!(version_of(&samlmd, &ids[1]).await, 2);

    publish(&world, Page::empty(404));
    world.advance(2900);
    eventually("it is withdrawn", async || samlmd.entity(&ids[1]).await.status == 404).await;
    world.advance(61);
    for id in &ids[1..3] {
        samlmd.entity(id).await.refused(404, "not-found");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_store_gives_up_names_and_key_history_last() {
    let world = World::new().await;
    publish(&world, page(idp(1).signing_key(&Signer::ecdsa())));
    let samlmd = world.spawn("cache = { disk = '256KiB', memory = '0B' }").await;
    samlmd.resolve(IDP).await.json();
    for number in 0..8 {
        let id = world.web.url("large.example.net", &format!("/{number}"));
        world.serve(
            "large.example.net",
            &format!("/{number}"),
            page(padded(Entity::sp(&id), 90_000)),
        );
        samlmd.resolve(&id).await.json();
    }
    publish(&world, page(idp(2).signing_key(&Signer::ecdsa())));
    assert_says(samlmd.get(&hashed(IDP)).await.text(), "/version/2");
    assert_says(samlmd.log(), "keys changed");
}

#[tokio::test(flavor = "multi_thread")]
async fn strangers_who_stall_in_large_bodies_hold_up_no_known_entity() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    world.write("pin.pem", signer.certificate_pem());
    let own = |version| page(padded(idp(version), 330_000).signed_by(&signer));
    publish(&world, own(1));
    let pin = "trust.pin = [{ certs = ['pin.pem'], domains = ['example.org'] }]";
    let samlmd = world.start(&format!("{pin}\nlimits.timeout = '10s'")).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);

    // Half of them have made themselves known first.
    let hosts: Vec<_> = (0..10).map(|n| format!("idp.stranger{n}.example")).collect();
    for host in &hosts[..5] {
        world.publish(host, page(Entity::idp(&format!("https://{host}/"))));
        samlmd.resolve(&format!("https://{host}/")).await.json();
    }
    world.advance(HOUR);
    for host in &hosts {
        world.publish(host, Page::metadata(" ".repeat(600_000)).fault(Fault::StallHalfWay));
        let (client, id) = (samlmd.clone(), format!("https://{host}/"));
        tokio::spawn(async move {
            client.try_send("GET", &format!("/entities/{}", escape(&id)), &[], "").await.is_ok()
        });
    }
    eventually("they all stall", async || world.web.requests().len() == 16).await;
    publish(&world, own(2).delay(Duration::from_millis(300)));
    assert_eq!(version_of(&samlmd, IDP).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_that_http_forbids_caching_is_fresh_for_a_minute() {
    for (header, age) in
        [("no-cache", "0"), ("no-store", "0"), ("max-age=0", "0"), ("max-age=9", "9")]
    {
        let world = World::new().await;
        publish(&world, page(idp(1)).header("cache-control", header).header("age", age));
        let samlmd = world.start("").await;
        for _ in 0..3 {
            assert_eq!(version_of(&samlmd, IDP).await, 1);
        }
        assert_eq!(fetches(&world), 1, "{header}");
        assert_says(samlmd.get("/metrics").await.text(), "samlmd_renditions_total 1\n");
        publish(&world, page(idp(2)));
        world.advance(60);
        assert_eq!(version_of(&samlmd, IDP).await, 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_users_of_one_mail_domain_share_one_download() {
    let world = World::new().await;
    self_publish(&world);
    let url = world.serve("md.example.net", "/", page(idp(0)).delay(Duration::from_millis(300)));
    world.point("example.net", "NID2U+https", &url);
    let samlmd = world.start("").await;
    let addresses: Vec<_> = (0..40).map(|n| format!("user{n}@example.net")).collect();
    for at_once in addresses.chunks(30) {
        for reply in join_all(at_once.iter().map(|address| samlmd.discover(address))).await {
            assert_eq!(reply.json()["entity_id"], IDP);
        }
    }
    assert_eq!(world.web.hits("md.example.net", "/"), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_that_becomes_hot_once_memory_is_full_moves_into_it() {
    let (world, id) = (World::new().await, |number| format!("urn:x:{number}"));
    world.write("feed.xml", Group::of((0..60).map(|it| versioned(&id(it), 1))).xml());
    let samlmd = world.start("cache.memory = '64 KiB'\n[[feed]]\nfile = 'feed.xml'").await;
    let look_ups = async || {
        let metrics = samlmd.get("/metrics").await;
        let line =
            metrics.text().lines().find_map(|it| it.strip_prefix("samlmd_cache_misses_total "));
        line.unwrap().parse::<u32>().unwrap()
    };
    for number in 0..60 {
        version_of(&samlmd, &id(number)).await;
    }
    let mut counts = vec![look_ups().await];
    for _ in 0..3 {
        for _ in 0..520 {
            version_of(&samlmd, &id(59)).await;
        }
        counts.push(look_ups().await);
    }
    assert!(counts[0] < counts[1] && counts[2] == counts[3], "{counts:?}");
}
