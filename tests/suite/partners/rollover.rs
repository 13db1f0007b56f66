//! From a partner's change to the answer that a login gets.

use std::fs;

use super::tiers::*;
use super::*;
use crate::harness::Reply;

fn requests(world: &World) -> usize {
    world.web.hits("acme.vendor.example", "/")
}

fn directive(reply: &Reply, name: &str) -> Option<u64> {
    reply
        .header("cache-control")?
        .split(", ")
        .find_map(|it| it.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
}

async fn with_acme(entity: Entity, below: &str) -> Tiers {
    let world = World::new().await;
    customer(&world, "acme", page(entity), "");
    Tiers::new(world, "", below).await
}

fn advance(tiers: &Tiers, seconds: u64) {
    [&tiers.world, &tiers.below[0]].iter().for_each(|world| world.advance(seconds));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partner_in_use_is_checked_each_minute_in_the_background_and_an_idle_one_is_not() {
    let (world, gate) = (World::new().await, Gate::default());
    customer(&world, "acme", page(versioned(ACME, 1)), "");
    customer(&world, "idle", page(versioned("urn:x:idle", 1)), "");
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    await_state(&samlmd, "ok", 2).await;
    world.advance(20);
    let reply = samlmd.entity(ACME).await;
    let [max_age, grace] = ["max-age", "stale-if-error"].map(|it| directive(&reply, it).unwrap());
    assert!((1..=40).contains(&max_age) && (3500..=3580).contains(&(max_age + grace)));
    assert_eq!(attribute(reply.text(), "cacheDuration"), "PT60S");

    publish_acme(&world, page(versioned(ACME, 2)).behind(&gate));
    world.advance(40);
    assert_eq!(version_of(&samlmd, ACME).await, 1);
    assert_eq!(directive(&samlmd.entity(ACME).await, "max-age"), Some(0));
    gate.open();
    await_version(&samlmd, ACME, 2).await;
    assert_eq!((requests(&world), world.web.hits("idle.vendor.example", "/")), (2, 1));

    world.reload(&samlmd, "partners = { directory = 'partners.d', recheck = '0s' }").await;
    let reply = samlmd.entity(ACME).await;
    assert!(
        directive(&reply, "max-age") > Some(3000) && directive(&reply, "stale-if-error").is_none()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unchanged_partner_is_not_signed_again_at_any_tier_though_its_xml_id_changes() {
    let key = Signer::ecdsa();
    let document = |minute: u32| keyed("acme", &key).attribute("ID", &format!("m{minute}"));
    let tiers = with_acme(document(0), "").await;
    let first = tiers.sidecar.entity(ACME).await;
    for minute in 1..4 {
        publish_acme(&tiers.world, page(document(minute)));
        advance(&tiers, 61);
        eventually("it is checked", async || {
            assert_eq!(tiers.sidecar.entity(ACME).await.text(), first.text());
            directive(&tiers.central.entity(ACME).await, "max-age") > Some(0)
        })
        .await;
    }
    assert_eq!(requests(&tiers.world), 4);
    for samlmd in [&tiers.central, &tiers.sidecar] {
        assert_says(samlmd.get("/metrics").await.text(), "samlmd_renditions_total 1\n");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_way_to_ask_for_a_check_reaches_the_vendor_through_a_sidecar_once_a_minute() {
    #[derive(Clone, Copy, Debug)]
    enum Way {
        RefreshParameter,
        NoCacheHeader,
        UnknownKey,
    }
    let ways = [Way::RefreshParameter, Way::NoCacheHeader, Way::UnknownKey];
    let keys = [(); 4].map(|()| Signer::ecdsa());
    let tiers = with_acme(keyed("acme", &keys[0]), "").await;
    let sidecar = &tiers.sidecar;
    let knows = async |way: Way, key: &Signer| match way {
        Way::RefreshParameter => sidecar
            .get(&format!("/v1/resolve?refresh=1&id={ACME}"))
            .await
            .text()
            .contains(&key.certificate_base64()),
        Way::NoCacheHeader => sidecar
            .send("GET", &hashed(ACME), &[("cache-control", "No-Cache")], "")
            .await
            .text()
            .contains(&key.certificate_base64()),
        Way::UnknownKey => verdict(sidecar, ACME, key, "x", "", "").await.status == 200,
    };
    for (way, key) in ways.into_iter().zip(&keys[1..]) {
        advance(&tiers, 61);
        flush(&tiers.central).await;
        tiers.central.entity(ACME).await;
        sidecar.entity(ACME).await;
        let before = requests(&tiers.world);
        publish_acme(&tiers.world, page(keyed("acme", key)));
        assert!(knows(way, key).await, "{way:?}");
        for again in ways {
            assert!(!knows(again, &keys[0]).await);
            tiers.central.get(&format!("/v1/resolve?refresh=1&id={ACME}")).await.json();
        }
        assert_eq!(requests(&tiers.world), before + 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vendor_that_fails_gets_two_requests_a_minute_and_none_while_it_asks_for_a_pause() {
    for (page, most) in [(Page::empty(500), 6), (Page::empty(429).header("retry-after", "600"), 1)]
    {
        let world = World::new().await;
        customer(&world, "acme", self::page(versioned(ACME, 1)), "");
        let samlmd = world.start("partners.directory = 'partners.d'").await;
        await_state(&samlmd, "ok", 1).await;
        publish_acme(&world, page);
        for step in 0..30 {
            samlmd.get(&format!("/v1/resolve?refresh=1&id={ACME}")).await.json();
            assert!(step > 10 || requests(&world) <= 2, "a third request in the first minute");
            world.advance(5);
        }
        assert!((1..=most).contains(&(requests(&world) - 1)), "{}", requests(&world));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_lets_go_of_a_disabled_partner_within_a_minute() {
    let tiers = with_acme(versioned(ACME, 1), "").await;
    assert_eq!(version_of(&tiers.sidecar, ACME).await, 1);
    tiers.world.run(&["partner", "disable", "acme"]).await.exits(0);
    eventually("it is disabled", async || tiers.central.entity(ACME).await.status == 403).await;
    advance(&tiers, 60);
    tiers.sidecar.entity(ACME).await.refused(403, "denied");

    // Shibboleth keeps its copy after an error, so it is given a tombstone.
    for samlmd in [&tiers.central, &tiers.sidecar] {
        let reply = samlmd.get(&format!("/shibboleth/entities/{ACME}")).await;
        assert!(
            reply.status == 200
                && reply.text().contains("withdrawn")
                && !reply.text().contains("/version/")
        );
        samlmd.get("/shibboleth/entities/urn:x:stranger").await.refused(404, "not-found");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_outlasts_an_outage_for_the_whole_freshness() {
    let Tiers { central, sidecar, below, world: _world, .. } =
        with_acme(versioned(ACME, 1), "").await;
    assert_eq!(version_of(&sidecar, ACME).await, 1);
    central.daemon.shut_down().await;
    below[0].advance(3400);
    assert_says(sidecar.get(&format!("/shibboleth/entities/{ACME}")).await.text(), "/version/1");
    below[0].advance(200);
    sidecar.get(&format!("/shibboleth/entities/{ACME}")).await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_takes_a_lagging_replicas_older_copy_only_if_the_lag_persists() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    world.write("central.pem", signer.certificate_pem());
    let reply = |version, age| {
        let page = page(versioned(ACME, version).cache_duration("PT1M").signed_by(&signer));
        let page = page
            .header("cache-control", "max-age=0, stale-if-error=3000")
            .header("samlmd-check-age", age);
        host(&world, "/entities/urn%3Ax%3Aacme", page);
    };
    let base = host(&world, "/", Page::empty(404));
    let sidecar =
        world.start(&format!("[[upstream]]\nurl = '{base}'\ncerts = ['central.pem']")).await;
    for (version, age, wait, served) in
        [(2, "0", 0, 2), (1, "90", 30, 2), (4, "61", 30, 4), (3, "1", 30, 3), (1, "999", 130, 1)]
    {
        reply(version, age);
        world.advance(wait);
        assert_eq!(version_of(&sidecar, ACME).await, served);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn of_replicas_that_checked_at_once_a_sidecar_keeps_the_one_made_later() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    world.write("central.pem", signer.certificate_pem());
    let base = host(&world, "/", Page::empty(404));
    let sidecar =
        world.start(&format!("[[upstream]]\nurl = '{base}'\ncerts = ['central.pem']")).await;
    for (version, age, wait, served) in [(2, "0", 0, 2), (1, "30", 30, 2), (3, "60", 30, 3)] {
        let made = format!("2020-01-0{version}T00:00:00Z");
        let document =
            versioned(ACME, version).published_by("urn:x:central", made).cache_duration("PT1M");
        let page = page(document.signed_by(&signer))
            .header("cache-control", "max-age=0, stale-if-error=3000")
            .header("samlmd-check-age", age);
        host(&world, "/entities/urn%3Ax%3Aacme", page);
        world.advance(wait);
        assert_eq!(version_of(&sidecar, ACME).await, served);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_daemon_is_ready_once_it_has_tried_each_partner_and_stays_so() {
    let (world, gate) = (World::new().await, Gate::default());
    customer(&world, "acme", Page::empty(503).behind(&gate), "");
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    assert_eq!(samlmd.get("/readyz").await.status, 503);
    gate.open();
    eventually("it is ready", async || samlmd.get("/readyz").await.status == 200).await;
    customer(&world, "new", Page::empty(503).behind(&Gate::default()), "");
    await_state(&samlmd, "loading", 1).await;
    assert_eq!(samlmd.get("/readyz").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_that_follows_has_partners_checked_and_leaves_a_tombstone_for_a_removed_one() {
    struct Running(std::process::Child);
    impl Drop for Running {
        fn drop(&mut self) {
            let _ = self.0.kill().and(self.0.wait());
        }
    }
    let world = World::new().await;
    customer(&world, "acme", page(versioned(ACME, 1)), "");
    let _samlmd = world.start("partners.directory = 'partners.d'").await;
    let mut export = world.command(&["export", "--follow=100ms", "--tombstones", "out"]);
    let _export = Running(export.stdout(std::process::Stdio::null()).spawn().unwrap());
    let file = world.path(&format!("out/{}.xml", hashed(ACME).rsplit("%7D").next().unwrap()));
    let says = async |words: &str| {
        eventually(words, async || fs::read_to_string(&file).is_ok_and(|it| it.contains(words)))
            .await
    };
    says("/version/1").await;
    publish_acme(&world, page(versioned(ACME, 2)));
    world.advance(60);
    says("/version/2").await;
    fs::remove_file(world.path("partners.d/acme.toml")).unwrap();
    says("withdrawn").await;
    world.advance(86_400);
    eventually("the tombstone has gone", async || !file.exists()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tombstone_that_the_daemon_is_too_busy_to_give_is_written_by_the_next_export() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{UnixListener, UnixStream};

    let world = World::new().await;
    customer(&world, "acme", page(versioned(ACME, 1)), "");
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    await_version(&samlmd, ACME, 1).await;
    let export = ["export", "--tombstones", "out"];
    world.run(&export).await.exits(0);
    fs::remove_file(world.path("partners.d/acme.toml")).unwrap();
    eventually("it has gone", async || samlmd.entity(ACME).await.status != 200).await;

    let relay = UnixListener::bind(world.path("busy.sock")).unwrap();
    let socket = world.path("samlmd.sock");
    tokio::spawn(async move {
        while let Ok((client, _)) = relay.accept().await {
            let (mut requests, mut to_client) = client.into_split();
            let (mut replies, mut to_daemon) =
                UnixStream::connect(&socket).await.unwrap().into_split();
            tokio::spawn(async move {
                let mut request = [0; 4096];
                loop {
                    let length = tokio::select! {
                        length = requests.read(&mut request) => length.unwrap_or(0),
                        _ = tokio::io::copy(&mut replies, &mut to_client) => 0,
                    };
                    if length == 0 || request.starts_with(b"GET /v1/tombstone") {
                        let body = r#"{"code": "overloaded", "detail": "too busy"}"#;
                        let head = format!("HTTP/1.1 503 \r\nContent-Length: {}", body.len());
                        let _ =
                            to_client.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).await;
                        return;
                    }
                    to_daemon.write_all(&request[..length]).await.unwrap();
                }
            });
        }
    });
    let busy = world.run(&[&export[..], &["--socket", "busy.sock"]].concat()).await.exits(0);
    assert_says(busy.stderr, "too busy");

    world.run(&export).await.exits(0);
    let file = world.path(&format!("out/{}.xml", hashed(ACME).rsplit("%7D").next().unwrap()));
    assert_says(fs::read_to_string(file).unwrap(), "withdrawn");
}
