//! What an operator sees and does: metrics, logs, `status`, `flush`, `health` and the proxy.

mod exporting;
mod reloading;
mod service;
mod signals;

use std::collections::BTreeMap;

use mocks::dns::Signing;
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Page, Proxy};
use serde_json::{Value, json};

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{Client, IDP, Outcome, Process, World, eventually, in_seconds};

async fn metrics(samlmd: &Client) -> BTreeMap<String, f64> {
    let reply = samlmd.get("/metrics").await;
    assert!(reply.text().ends_with("# EOF\n"));
    let samples = reply.text().lines().filter(|line| !line.starts_with('#'));
    let samples =
        samples.map(|line| line.strip_prefix("samlmd_").unwrap().rsplit_once(' ').unwrap());
    samples.map(|(series, value)| (series.into(), value.parse().unwrap())).collect()
}

fn json_lines(samlmd: &Process) -> Vec<Value> {
    samlmd.log().lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_count_outcomes_hits_dnssec_and_the_feeds_times() {
    let world = World::new().await;
    self_publish(&world);
    world.sign("forged.example", Signing::Forged);
    let federation = Federation::publishing(&world, edition(1).valid_until(in_seconds(9000)));
    let settings = federation.to_string().replace("'federation'", r#"'a"b\'"#);
    let samlmd = world.start(&settings).await;
    for id in [IDP, IDP, MEMBER, "nobody", "https://idp.forged.example/"] {
        samlmd.entity(id).await;
    }
    world.advance(1000);

    let found = metrics(&samlmd).await;
    let feed = |name| format!(r#"feed_{name}{{feed="a\"b\\"}}"#);
    for (series, value) in [
        (r#"lookups_total{source="dns",code="ok"}"#, 2),
        (r#"lookups_total{source="feed",code="ok"}"#, 1),
        (r#"lookups_total{source="none",code="not-found"}"#, 1),
        (r#"lookups_total{source="none",code="dnssec-bogus"}"#, 1),
        (r#"dns_lookups_total{dnssec="secure"}"#, 1),
        (r#"dns_lookups_total{dnssec="bogus"}"#, 1),
        ("cache_hits_total", 1),
        ("cache_misses_total", 4),
        ("lookup_duration_seconds_count", 4),
        ("cache_entries", 2),
        ("ready", 1),
        (&feed("up"), 1),
        (&feed("entities"), 1),
    ] {
        assert_eq!(found.get(series), Some(&f64::from(value)), "{series} in {found:#?}");
    }
    assert!((1000.0..1200.0).contains(&found[&feed("age_seconds")]));
    assert!((7800.0..=8000.0).contains(&found[&feed("expiry_seconds")]));

    for number in 0..20 {
        samlmd.entity(&format!("stranger-{number}")).await;
        samlmd.get(&format!("/route-{number}")).await;
    }
    assert!(metrics(&samlmd).await.keys().eq(found.keys()));

    federation.serve(Page::empty(500));
    flush(&samlmd).await;
    eventually("the feed is down", async || metrics(&samlmd).await[&feed("up")] == 0.0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn changed_keys_and_sign_on_addresses_are_logged_and_nothing_else_is() {
    let world = World::new().await;
    let keys = [Signer::ecdsa(), Signer::ecdsa()];
    let entity = |id, key: usize, version, name| {
        versioned(id, version).signing_key(&keys[key]).display_name("en", name)
    };
    let federation = Federation::publishing(&world, Group::of([entity(MEMBER, 0, 1, "First")]));
    let samlmd = world.spawn(&format!("log.format = 'json'{federation}")).await;
    for (key, version, name) in [(0, 1, "First"), (0, 1, "Renamed"), (1, 1, "Key"), (1, 2, "Moved")]
    {
        world.publish("idp.example.org", Page::metadata(entity(IDP, key, version, name).xml()));
        federation.publish(Group::of([entity(MEMBER, key, version, name)]));
        flush(&samlmd).await;
        for id in [IDP, MEMBER] {
            eventually(name, async || samlmd.entity(id).await.text().contains(name)).await;
        }
    }
    for id in [IDP, MEMBER] {
        let lines: Vec<_> =
            json_lines(&samlmd).into_iter().filter(|it| it["entity_id"] == id).collect();
        let [key, address] = &lines[..] else { panic!("{lines:#?}") };
        assert_eq!((&key["message"], &key["level"]), (&json!("keys changed"), &json!("WARN")));
        assert_ne!(key["added"], key["removed"]);
        assert_eq!(address["message"], "sign-on addresses changed");
        assert_eq!(address["removed"], "https://login.invalid/version/1");
        assert_eq!(address["added"], "https://login.invalid/version/2");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn change_is_logged_when_an_entity_leaves_a_feed_for_its_own_domain_and_when_it_returns() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, Group::of([versioned(IDP, 1)]));
    let samlmd = world.spawn(&format!("log.format = 'json'{federation}")).await;
    samlmd.ready().await;
    for (group, version) in [(edition(1), 0), (Group::of([versioned(IDP, 2)]), 2)] {
        federation.publish(group);
        flush(&samlmd).await;
        await_version(&samlmd, IDP, version).await;
    }
    let lines = json_lines(&samlmd);
    let versions = lines.iter().filter_map(|line| {
        Some([line["removed"].as_str()?.chars().last()?, line["added"].as_str()?.chars().last()?])
    });
    assert_eq!(versions.collect::<Vec<_>>(), [['1', '0'], ['0', '2']]);
}

#[tokio::test(flavor = "multi_thread")]
async fn outside_text_cannot_forge_a_log_line_and_the_level_is_kept() {
    let world = World::new().await;
    let forged = Entity::idp("urn:x:a\nFORGED \u{9b}2J\"").valid_until(in_seconds(-5));
    world.write("feed.xml", edition(1).member(&forged.xml()).xml());
    let feed = "\n[[feed]]\nfile = 'feed.xml'";
    for format in ["text", "json"] {
        let samlmd = world.spawn(&format!("log.format = '{format}'{feed}")).await;
        samlmd.ready().await;
        let log = samlmd.log();
        assert_says(&log, r"urn:x:a\nFORGED");
        assert!(log.lines().all(|line| line.starts_with('{') == (format == "json")), "{log}");
        assert!(format == "json" || !log.contains(['\u{9b}', '\u{1b}']), "{log}");
    }
    let samlmd = world.spawn(&format!("log.level = 'warn'{feed}")).await;
    samlmd.ready().await;
    assert_eq!(samlmd.log(), "");
}

#[tokio::test(flavor = "multi_thread")]
async fn status_and_health_follow_the_feeds() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(500));
    for command in ["status", "health", "flush"] {
        assert_says(world.run(&[command]).await.exits(1).stderr, "is the daemon running?");
    }

    let samlmd = world.start(&federation.to_string()).await;
    assert_says(world.run(&["health"]).await.exits(1).stderr, "feed federation");
    assert_eq!(world.run(&["health", "--live"]).await.exits(0).stdout, "alive\n");
    let shown = world.run(&["status"]).await.exits(0).stdout;
    for words in ["not ready", "federation", "never", "HTTP 500"] {
        assert_says(&shown, words);
    }

    let end = in_seconds(9000).to_string();
    federation.publish(edition(1).valid_until(&end));
    world.run(&["flush"]).await.exits(0);
    await_version(&samlmd, MEMBER, 1).await;
    assert_eq!(world.run(&["health", "--socket", "samlmd.sock"]).await.exits(0).stdout, "ready\n");
    assert_says(world.run(&["status"]).await.exits(0).stdout, &end);
    let status = world.run(&["status", "--json"]).await.exits(0).json();
    assert_eq!((&status["ready"], &status["feeds"][0]["entities"]), (&json!(true), &json!(1)));
}

#[tokio::test(flavor = "multi_thread")]
async fn flush_forgets_one_entity_or_all_and_their_failures() {
    let world = World::new().await;
    let other = "https://other.example.org/a+b&c";
    let publish = |version| {
        world.publish("idp.example.org", Page::metadata(versioned(IDP, version).xml()));
        world.publish("other.example.org", Page::metadata(versioned(other, version).xml()));
    };
    let samlmd = world.start("").await;
    let versions = async || (version_of(&samlmd, IDP).await, version_of(&samlmd, other).await);
    samlmd.entity(IDP).await.refused(404, "not-found");
    publish(1);
    world.run(&["flush", IDP]).await.exits(0);
    assert_eq!(versions().await, (1, 1));
    publish(2);
    world.run(&["flush", other]).await.exits(0);
    assert_eq!(versions().await, (1, 2));
    publish(3);
    world.run(&["flush"]).await.exits(0);
    assert_eq!(versions().await, (3, 3));
    assert_says(world.run(&["flush", ""]).await.exits(1).stderr, "invalid-identifier");
    assert_eq!(status(&samlmd).await["cache_entries"], 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_setting_chooses_a_proxy_and_the_address_guard_still_holds() {
    let world = World::new().await;
    self_publish(&world);
    let (federation, proxy) =
        (Federation::publishing(&world, edition(1)), Proxy::to(&world.web).await);
    let mut command = world.command(&["resolve", IDP]);
    command.envs(["HTTPS_PROXY", "https_proxy", "ALL_PROXY"].map(|name| (name, proxy.url())));
    Outcome::of(command).await.exits(0);
    assert!(proxy.requests().is_empty());

    let proxied = format!("fetch.proxy = '{}'\n", proxy.url());
    let samlmd = world.start(&format!("{proxied}fetch.allow_networks = []{federation}")).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    samlmd.entity(IDP).await.refused(403, "denied");
    world.reload(&samlmd, &proxied).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    let [feed, entity] = &proxy.requests()[..] else { panic!("{:?}", proxy.requests()) };
    assert_says(feed, "CONNECT md.federation.example:");
    assert_says(entity, "CONNECT md.idp.example.org:");
}
