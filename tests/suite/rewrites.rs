//! The operator's own rules, and the manual's recipes for them.

use mocks::dns::Signing;
use mocks::metadata::{Entity, Signer};
use mocks::publisher::Page;
use samlmd::Daemon;
use serde_json::json;

use crate::harness::aids::*;
use crate::harness::{IDP, World};

/// Leads every entityID on [`HOST`] to its path on `md.example.org`.
fn rewrite(world: &World) -> String {
    let url = host(world, "/", Page::empty(404));
    format!(
        "\n[[rewrite]]\nmatch = '^https://idp\\.example\\.org[:0-9]*/(.*)$'\nurl = '{url}\\1'\n"
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn the_manuals_recipes_find_what_each_product_publishes() {
    let (world, tenant) = (World::new().await, "7f3a1b2c-0000-4000-8000-0123456789ab");
    let (manual, port) = (include_str!("../../docs/partners.md"), world.web.port());
    let blocks = manual.split("```toml").skip(1).filter_map(|it| it.split("```").next());
    let recipes: String = blocks.filter(|block| block.contains("[[rewrite]]")).collect();
    let samlmd = world.start(&recipes.replace("online.com/", &format!("online.com:{port}/"))).await;
    for (id, host, path) in [
        (
            format!("http://fs.example.org:{port}/adfs/services/trust"),
            "fs.example.org",
            "/FederationMetadata/2007-06/FederationMetadata.xml".into(),
        ),
        (
            format!("https://sts.windows.net/{tenant}/"),
            "login.microsoftonline.com",
            format!("/{tenant}/federationmetadata/2007-06/federationmetadata.xml"),
        ),
        (
            format!("https://sso.example.org:{port}/realms/staff"),
            "sso.example.org",
            "/realms/staff/protocol/saml/descriptor".into(),
        ),
        (
            format!("https://sso.example.org:{port}/auth/realms/old"),
            "sso.example.org",
            "/auth/realms/old/protocol/saml/descriptor".into(),
        ),
    ] {
        let url = world.serve(
            host,
            &path,
            page(Entity::idp(&id).scope("example.org").scope("example.net")),
        );
        let answer = samlmd.resolve(&id).await.json();
        let found = json!([answer["source"], answer["location"], answer["trust"]["grounds"]]);
        assert_eq!(found, json!(["rewrite", url, ["rewrite"]]));
        let own = Vec::from_iter(host.ends_with("example.org").then_some("example.org"));
        assert_eq!(each(&answer["entity"]["scopes"], "value"), own);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rewrite_comes_after_dns_and_before_the_well_known_location() {
    let world = World::new().await;
    let id = reachable_id(&world);
    let samlmd = world.start(&rewrite(&world)).await;
    world.web.set(HOST, "/idp", page(versioned(&id, 3)));
    assert_eq!(version_of(&samlmd, &id).await, 3);
    host(&world, "/idp", page(versioned(&id, 2)));
    flush(&samlmd).await;
    assert_eq!(version_of(&samlmd, &id).await, 2);
    publish(&world, page(versioned(&id, 1)));
    flush(&samlmd).await;
    assert_eq!(version_of(&samlmd, &id).await, 1);
    world.sign(HOST, Signing::Forged);
    flush(&samlmd).await;
    samlmd.entity(&id).await.refused(502, "dnssec-bogus");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_rewrite_finds_is_judged_as_self_published_and_is_stored_only_for_that_rewrite() {
    let world = World::new().await;
    let rewrite = rewrite(&world);
    let elsewhere = world.serve("cdn.example.net", "/", page(idp(1).scope("example.org")));
    host(&world, "/idp", Page::redirect(&elsewhere));
    world.write("pin.pem", Signer::ecdsa().certificate_pem());
    let samlmd = world.start(&rewrite).await;
    assert!(!samlmd.entity(IDP).await.text().contains("Scope"));
    for (trust, status, code) in [
        ("allow_domains = ['example.org']", 403, "denied"),
        ("deny_domains = ['example.org']", 403, "denied"),
        ("accept = ['pinned', 'dnssec', 'origin']", 502, "untrusted"),
        ("pin = [{ certs = ['pin.pem'] }]", 502, "untrusted"),
    ] {
        world.reload(&samlmd, &format!("trust.{trust}{rewrite}")).await;
        samlmd.entity(IDP).await.refused(status, code);
    }
    world.web.go_down().await;
    world.reload(&samlmd, &rewrite).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    world.reload(&samlmd, "").await;
    samlmd.entity(IDP).await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rewrite_that_cannot_work_is_refused_by_name() {
    let world = World::new().await;
    for (expression, url, words) in [
        ("(", "https://a.example/", "unbalanced"),
        ("a", r"https://a.example/\1", "a group that"),
        ("a", "a.example/", "must begin with https://"),
        ("(a{99}){99}", "https://a.example/", "too large"),
    ] {
        let config = world.config(&format!("[[rewrite]]\nmatch = '{expression}'\nurl = '{url}'"));
        assert_says(Daemon::start(config, world.clock.clone()).err().expect(words), words);
    }
}
