//! Identifiers and connections come from strangers, so all that they can drive is bounded.

use std::time::Duration;

use futures_util::future::join_all;
use mocks::metadata::{Entity, Group};
use mocks::publisher::{Fault, Page};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{Client, IDP, World, escape, eventually, in_time};

const PATIENT: &str = "fetch.read_timeout = '1h'\n";

async fn send(world: &World, text: &str) -> UnixStream {
    let mut stream = world.connect().await;
    stream.write_all(text.as_bytes()).await.unwrap();
    stream
}

/// Starts a look-up that never ends, and hangs up on it.
async fn stall(world: &World, host: &str) {
    world.publish(host, Page::empty(200).fault(Fault::Stall));
    let id = escape(&format!("https://{host}/idp"));
    let _caller = send(world, &format!("GET /entities/{id} HTTP/1.1\r\n\r\n")).await;
    eventually("it stalls", async || world.fetches(host) == 1).await;
}

async fn is_served(samlmd: &Client) -> bool {
    samlmd.try_send("GET", "/healthz", &[], "").await.is_ok_and(|reply| reply.status == 200)
}

#[tokio::test(flavor = "multi_thread")]
async fn cold_lookups_are_bounded_for_each_domain_and_overall_but_known_entities_go_on() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(1));
    let limits = "limits = { lookups = 3, lookups_per_domain = 2, timeout = '1h' }";
    let samlmd = world.start(&format!("{PATIENT}{limits}{federation}")).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    let refusal = async |id| {
        let reply = samlmd.entity(id).await;
        assert_eq!(reply.header("retry-after"), Some("1"));
        reply.refused(503, "overloaded")["detail"].take()
    };

    stall(&world, "a.example.org").await;
    stall(&world, "b.deep.example.org").await;
    assert_says(refusal("https://c.example.org/").await, "example.org (limits.lookups_per_domain)");
    samlmd.entity("https://c.example.net/").await.refused(404, "not-found");
    stall(&world, "a.example.net").await;
    assert_says(refusal("https://a.example.com/").await, "(limits.lookups)");
    assert_eq!(status(&samlmd).await["lookups_in_flight"], 3);

    world.publish("idp.example.org", Page::metadata(versioned(IDP, 2).xml()));
    world.advance(3601);
    assert_eq!(version_of(&samlmd, IDP).await, 2);
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    samlmd.get(&hashed("nobody")).await.refused(404, "not-found");

    world.web.go_down().await;
    eventually("the look-ups end", async || status(&samlmd).await["lookups_in_flight"] == 0).await;
    samlmd.entity("https://a.example.com/").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn callers_for_one_entity_share_one_permit() {
    let world = World::new().await;
    let slow = Page::metadata(versioned(IDP, 1).xml()).delay(Duration::from_millis(200));
    world.publish("idp.example.org", slow);
    let samlmd = world.start("limits.lookups = 1").await;
    assert_eq!(join_all((0..40).map(|_| version_of(&samlmd, IDP))).await, [1; 40]);
    assert_eq!(world.web.requests().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn flood_of_unknown_identifiers_displaces_only_its_own_kind_and_writes_nothing() {
    let world = World::new().await;
    self_publish(&world);
    world.publish("down.example.org", Page::empty(500));
    let samlmd = world.start("cache = { memory = '256KiB', negative_duration = '1h' }").await;
    let known = samlmd.entity(IDP).await;
    let attempts = async || {
        samlmd.entity("https://down.example.org/").await.refused(503, "fetch-failure");
        world.fetches("down.example.org")
    };
    assert_eq!((attempts().await, attempts().await), (1, 1));
    let before = status(&samlmd).await;

    for round in 0..60 {
        let ids: Vec<_> = (0..8).map(|n| format!("{round}-{n}-{}", "x".repeat(900))).collect();
        for reply in join_all(ids.iter().map(|id| samlmd.entity(id))).await {
            reply.refused(404, "not-found");
        }
    }
    assert_eq!(samlmd.entity(IDP).await.body, known.body);
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_cache_hits_total 1\n");
    let after = status(&samlmd).await;
    for figure in ["cache_entries", "cache_bytes", "store_bytes"] {
        assert_eq!(after[figure], before[figure], "{figure}");
    }
    assert_eq!(attempts().await, 2, "the oldest failure was kept");
}

#[tokio::test(flavor = "multi_thread")]
async fn sweep_of_real_entities_stays_within_memory_and_leaves_those_in_use_cached() {
    let world = World::new().await;
    self_publish(&world);
    let ids: Vec<_> = (0..200).map(|number| format!("urn:x:{number}")).collect();
    world.write("feed.xml", Group::of(ids.iter().map(|id| Entity::sp(id))).xml());
    let samlmd = world.start("cache.memory = '256KiB'\n[[feed]]\nfile = 'feed.xml'").await;
    let sweep = async |ids: &[String]| {
        for id in ids {
            samlmd.resolve(id).await.json();
        }
        assert!(status(&samlmd).await["cache_bytes"].as_u64().unwrap() <= 256 << 10);
    };
    // Uses are counted only once the cache is half full.
    sweep(&ids[..24]).await;
    sweep(&vec![IDP.to_owned(); 10]).await;
    sweep(&ids[24..]).await;
    samlmd.resolve(IDP).await.json();
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_cache_hits_total 10\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_are_bounded_on_each_listener_alone() {
    let world = World::new().await;
    let limits = "limits = { connections = 3, client_timeout = '1h' }";
    let samlmd = world.start(&format!("listen.tcp = '127.0.0.1:0'\n{limits}")).await;
    let mut idle = join_all((0..3).map(|_| send(&world, ""))).await;

    let mut refusal = None;
    eventually("the refusal is read", async || {
        refusal = samlmd.try_send("GET", "/healthz", &[], "").await.ok();
        refusal.is_some()
    })
    .await;
    assert_says(refusal.unwrap().refused(503, "overloaded"), "limits.connections");
    assert!(is_served(&samlmd.tcp()).await);
    idle.pop();
    eventually("there is room", async || is_served(&samlmd).await).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn slow_client_is_cut_off() {
    let world = World::new().await;
    let large = versioned(MEMBER, 1).display_name("en", &"x".repeat(1 << 20));
    world.write("feed.xml", large.xml());
    let limits = "limits = { connections = 1, client_timeout = '300ms' }";
    let samlmd = world.start(&format!("{limits}\n[[feed]]\nfile = 'feed.xml'")).await;
    for sent in [
        "",
        "GET /healthz HTTP/1.1\r\nHost: ",
        "GET /healthz HTTP/1.1\r\n\r\n",
        "GET /healthz HTTP/1.1\r\nContent-Length: 100\r\n\r\nhalf",
        "GET /entities/urn:example:member HTTP/1.1\r\n\r\n",
        "GET /entities HTTP/1.1\r\n\r\n",
    ] {
        let _client = send(&world, sent).await;
        eventually(&format!("{sent:?} is cut off"), async || is_served(&samlmd).await).await;
        // Lets the permit of that probe come free.
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    let mut dripping = send(&world, "GET /").await;
    eventually("the drip is cut off", async || dripping.write_all(b"a").await.is_err()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn request_with_an_endless_head_is_refused() {
    let world = World::new().await;
    let _samlmd = world.start("").await;
    let mut client = send(&world, &format!("GET / HTTP/1.1\r\nA: {}", "a".repeat(70_000))).await;
    let mut line = [0; 12];
    in_time("the reply", client.read_exact(&mut line)).await.unwrap();
    assert_eq!(&line, b"HTTP/1.1 431");
}
