//! Who vouches for a document travels with it: through rules, redirects, tiers and the listing.

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;
use serde_json::json;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{Client, IDP, Samlmd, World, escape, eventually};

const SP: &str = "https://sp.example.net/sp";

/// A central tier in `world`, and the `[[upstream]]` and `[[feed]]` by which others use it.
async fn central(world: &World, settings: &str) -> (Samlmd, String, String) {
    let signing = signing(world, &Signer::ecdsa());
    let samlmd = world.start(&format!("listen.tcp = '127.0.0.1:0'\n{signing}{settings}")).await;
    let (address, cert) = (samlmd.daemon.tcp_address().unwrap(), world.path("signer.pem"));
    let upstream = format!("\n[[upstream]]\nurl = 'http://{address}'\ncerts = [{cert:?}]\n");
    let feed = format!("\n[[feed]]\nurl = 'http://{address}/entities'\ncerts = [{cert:?}]\n");
    (samlmd, upstream, feed)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_identifier_cannot_steer_a_rule_to_a_strangers_document() {
    let world = World::new().await;
    let port = world.web.port();
    world.serve(
        "www.example.org",
        "/own",
        page(Entity::idp(&format!("{IDP}/own")).scope("example.org")),
    );
    let evil = world.web.url("evil.example", "/");
    let (www, subdomain) =
        (format!(r"www.example.org:{port}/\\1"), format!(r"\\1.example.org:{port}/"));
    let below = format!(r"www.example.org:{port}/metadata/\\1");
    for (target, path, is_honest) in [
        (&www, "own".to_owned(), true),
        (&www, "go".into(), false),
        (&subdomain, format!("evil.example:{port}/?"), false),
        (&below, "../uploads".into(), false),
        (&below, "%2e%2E/uploads".into(), false),
    ] {
        let id = format!("{IDP}/{path}");
        let planted = page(Entity::idp(&id).scope("example.org"));
        world.serve("evil.example", "/", planted.clone());
        world.serve("www.example.org", "/uploads", planted);
        world.serve("www.example.org", "/go", Page::redirect(&evil));
        let rule = format!(r#"100 10 "U" "PID2U+https" "!^{IDP}/(.*)$!https://{target}!" ."#);
        set_rules(&world, HOST, &[rule]);

        let samlmd = world.start("").await;
        assert_eq!(samlmd.entity(&id).await.text().contains("Scope"), is_honest, "{path}");
        samlmd.resolve(&id).await.json();
        world.reload(&samlmd, "trust.allow_domains = ['example.org']").await;
        assert_eq!(samlmd.entity(&id).await.status, if is_honest { 200 } else { 403 }, "{path}");
        samlmd.daemon.shut_down().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lower_tier_serves_a_self_published_sp_but_returns_no_user_to_it() {
    let world = World::new().await;
    let back = "https://anywhere.example/back";
    world.publish("sp.example.net", page(Entity::sp(SP).discovery_response(back)));
    world.write("own.xml", Entity::sp(MEMBER).discovery_response(back).xml());
    let (samlmd, upstream, feed) = central(&world, "[[feed]]\nfile = 'own.xml'").await;
    samlmd.resolve(SP).await.json();
    for source in [upstream, feed] {
        let pod = World::new().await;
        let sidecar = pod.start(&format!("discovery.listen = '127.0.0.1:0'{source}")).await;
        assert_eq!(sidecar.resolve(SP).await.json()["trust"]["grounds"], json!(["pinned"]));
        let page = Client::Tcp(sidecar.daemon.discovery_address().unwrap());
        for (sp, status) in [(MEMBER, 302), (SP, 400)] {
            let target =
                format!("/ds?isPassive=true&entityID={}&return={}", escape(sp), escape(back));
            assert_eq!(page.get(&target).await.status, status, "{sp} from {source}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_lets_no_self_published_copy_in_through_another_tier() {
    let (world, pod) = (World::new().await, World::new().await);
    self_publish(&world);
    world.write("own.xml", versioned(MEMBER, 1).xml());
    let (samlmd, upstream, feed) = central(&world, "[[feed]]\nfile = 'own.xml'").await;
    samlmd.resolve(IDP).await.json();
    let federation = Federation::publishing(&pod, edition(2));
    federation.serve(Page::empty(503));
    for source in [upstream, feed] {
        let sidecar = pod.start(&format!("{federation}{source}")).await;
        assert_eq!(version_of(&sidecar, MEMBER).await, 1);
        refused(&sidecar.entity(IDP).await, 503, "fetch-failure", "feed federation");
        sidecar.daemon.shut_down().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn freshness_does_not_add_up_from_tier_to_tier() {
    let (world, pod) = (World::new().await, World::new().await);
    publish(&world, page(idp(1).cache_duration("PT1000S")));
    let (samlmd, upstream, _) = central(&world, "").await;
    samlmd.entity(IDP).await;
    world.advance(600);
    let sidecar = pod.start(&upstream).await;
    assert_eq!(version_of(&sidecar, IDP).await, 1);
    publish(&world, page(idp(2)));
    world.advance(400);
    pod.advance(400);
    assert_eq!(version_of(&sidecar, IDP).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_above_ends_the_copy_below_and_an_outage_above_does_not() {
    let forged = idp(2).signed_by(&Signer::ecdsa()).xml().replace("login.", "other.");
    for (published, code) in
        [(Page::metadata(forged), Some("bad-signature")), (Page::empty(500), None)]
    {
        let (world, pod) = (World::new().await, World::new().await);
        publish(&world, page(idp(1)));
        let (samlmd, upstream, _) = central(&world, "").await;
        let sidecar = pod.start(&format!("cache.stale_if_error = '9h'{upstream}")).await;
        assert_eq!(version_of(&sidecar, IDP).await, 1);
        publish(&world, published);
        flush(&samlmd).await;
        pod.advance(3600);
        match code {
            Some(code) => drop(refused(&sidecar.resolve(IDP).await, 502, code, "upstream")),
            None => assert_eq!(sidecar.resolve(IDP).await.json()["stale"], true),
        }
        samlmd.daemon.shut_down().await;
        pod.advance(61);
        assert_eq!(sidecar.entity(IDP).await.status, if code.is_some() { 503 } else { 200 });
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_denial_above_leaves_the_next_upstream_and_no_self_published_source() {
    let (strict, lenient, pod) = (World::new().await, World::new().await, World::new().await);
    lenient.write("own.xml", versioned(MEMBER, 1).xml());
    self_publish(&pod);
    let (_strict, first, _) = central(&strict, "trust.accept = []").await;
    let (_lenient, second, _) = central(&lenient, "[[feed]]\nfile = 'own.xml'").await;
    let sidecar = pod.start(&format!("{first}{second}")).await;
    assert_eq!(version_of(&sidecar, MEMBER).await, 1);
    refused(&sidecar.entity(IDP).await, 403, "denied", "trust.accept");
    assert_eq!(fetches(&pod), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_self_published_member_shortens_the_listing_or_outstays_its_own_time_in_it() {
    let world = World::new().await;
    publish(&world, page(idp(1).cache_duration("PT20S")));
    world.write("own.xml", versioned(MEMBER, 1).xml());
    let samlmd = world.start("[[feed]]\nfile = 'own.xml'").await;
    samlmd.resolve(IDP).await.json();
    let listing = samlmd.get("/entities").await;
    assert_says(listing.text(), IDP);
    let lifetime: jiff::SignedDuration =
        attribute(listing.text(), "cacheDuration").parse().unwrap();
    let max_age = listing.header("cache-control").unwrap().strip_prefix("max-age=").unwrap();
    assert!(lifetime.as_secs() > 3000 && max_age.parse::<u32>().unwrap() > 3000);
    world.advance(20);
    assert!(!samlmd.get("/entities").await.text().contains(IDP));
}

#[tokio::test(flavor = "multi_thread")]
async fn every_change_of_source_is_logged_with_the_keys_that_differ() {
    let (world, keys) = (World::new().await, [Signer::ecdsa(), Signer::ecdsa()]);
    let entity =
        |name, key: usize| Entity::idp(IDP).display_name("en", name).signing_key(&keys[key]);
    publish(&world, page(entity("own", 0)));
    world.write("files/other.xml", Entity::sp(SP).xml());
    let federation = Federation::publishing(&world, Group::of([entity("federated", 0)]));
    let samlmd = world
        .spawn(&format!(
            "log.format = 'json'\n[[feed]]\nname = 'files'\nfile = 'files'{federation}"
        ))
        .await;
    let shows = async |name: &str| {
        eventually(name, async || samlmd.entity(IDP).await.text().contains(&format!(">{name}<")))
            .await;
    };
    shows("federated").await;
    federation.publish(edition(1));
    flush(&samlmd).await;
    shows("own").await;
    world.write("files/idp.xml", entity("local", 1).xml());
    shows("local").await;

    let lines: Vec<serde_json::Value> =
        samlmd.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let changes = lines.iter().filter(|line| line["message"] == "source changed");
    let changes =
        changes.map(|it| json!([it["from"], it["to"], it["keys_added"] != it["keys_removed"]]));
    let expected = [json!(["feed federation", "dns", false]), json!(["dns", "feed files", true])];
    assert_eq!(changes.collect::<Vec<_>>(), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relayed_self_published_copy_gives_way_and_is_offered_to_no_mail_domain() {
    let (world, other, pod) = (World::new().await, World::new().await, World::new().await);
    publish(&world, page(idp(0).scope("example.org")));
    let (samlmd, upstream, feed) = central(&world, "").await;
    samlmd.resolve(IDP).await.json();
    let own = other.write("own.xml", idp(1).xml());
    let own = format!("\n[[feed]]\nfile = {own:?}\n");
    let (_running, vouching_upstream, _) = central(&other, &own).await;
    for sources in [format!("{feed}{own}"), format!("{upstream}{vouching_upstream}")] {
        let sidecar = pod.start(&sources).await;
        assert_eq!(version_of(&sidecar, IDP).await, 1);
        let listing = sidecar.get("/entities").await;
        assert!(listing.text().contains("/version/1") && !listing.text().contains("/version/0"));
        sidecar.daemon.shut_down().await;
    }
    let sidecar = pod.start(&feed).await;
    assert_says(sidecar.get("/entities").await.text(), "/version/0");
    sidecar.discover("ann@example.org").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_with_a_mistyped_upstream_path_lets_no_self_published_copy_in() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    self_publish(&world);
    world.write("mdq.pem", signer.certificate_pem());
    let base = world.serve("mdq.example.net", "/global/", Page::empty(404));
    let path = "/global/entities/https%3A%2F%2Fidp.example.org%2Fidp";
    world.web.set("mdq.example.net", path, page(idp(1).signed_by(&signer)));
    let good = format!("[[upstream]]\nurl = '{base}'\ncerts = ['mdq.pem']");
    let samlmd = world.start(&good).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    let mistyped = world.config(&good.replace("global", "globl"));
    assert_says(samlmd.daemon.reload(Ok(mistyped)).await.unwrap_err(), "globl");
    assert_eq!(version_of(&samlmd, IDP).await, 1);
}
