//! The console's pages.

use super::tiers::*;
use super::*;
use crate::harness::{Reply, Samlmd, escape};

const SETTINGS: &str = "partners.directory = 'partners.d'
    console = { listen = '127.0.0.1:0', hosts = ['Console.Corp.Example'] }\n";

async fn ask(samlmd: &Samlmd, method: &str, host: &str, target: &str) -> Reply {
    let console = Client::Tcp(samlmd.daemon.console_address().unwrap());
    console.send(method, target, &[("host", host)], "").await
}

async fn html(samlmd: &Samlmd, target: &str) -> String {
    let reply = ask(samlmd, "GET", "127.0.0.1:9", target).await;
    assert_eq!(reply.status, 200, "{}", reply.text());
    reply.text().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn it_answers_only_to_its_own_names_changes_nothing_and_serves_no_other_route() {
    let world = World::new().await;
    customer(&world, "acme", Page::empty(503), "");
    let samlmd = world.start(SETTINGS).await;
    for (method, host, target, status) in [
        ("GET", "console.corp.example:443", "/", 200),
        ("GET", "localhost", "/", 200),
        ("GET", "rebound.example", "/", 421),
        ("GET", "127.0.0.1.rebound.example", "/", 421),
        ("GET", "10.0.0.1", "/", 421),
        ("GET", "127.0.0.1", "http://rebound.example/", 421),
        ("POST", "127.0.0.1", "/", 405),
        ("DELETE", "127.0.0.1", "/v1/cache", 405),
        ("GET", "127.0.0.1", "/v1/status", 404),
        ("GET", "127.0.0.1", "/entities/urn:x:acme", 404),
        ("GET", "127.0.0.1", "/partners?offset=x", 400),
    ] {
        let reply = ask(&samlmd, method, host, target).await;
        assert_eq!(
            (reply.status, reply.text().contains("acme")),
            (status, status == 200),
            "{host} {target}"
        );
        assert_says(reply.header("content-security-policy").unwrap(), "default-src 'none'");
    }
    samlmd.get("/partners").await.refused(404, "not-found");

    self_publish(&world);
    html(&samlmd, &format!("/entity?id={}", escape(IDP))).await;
    html(&samlmd, &format!("/find?q={}", escape(IDP))).await;
    assert_eq!(fetches(&world), 0);

    world.configure("console.hosts = ['https://console.example/']");
    assert_says(world.run(&["config", "check"]).await.exits(2).stderr, "console.hosts");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_customers_text_stays_text_and_its_certificates_show_overlaps_and_gaps() {
    let (world, hostile) = (World::new().await, "&lt;img src=x&gt;");
    let keys = [(-90, 10), (-5, 20), (110, 400)].map(|(from, to)| Signer::for_days(from, to));
    let entity = Entity::idp("urn:x:acme")
        .sign_on("https://login.invalid/'onload='x")
        .display_name("en", hostile);
    let entity = keys.iter().fold(entity, Entity::signing_key);
    customer(&world, "acme", page(entity), "title = '<b>Acme\"'");
    customer(&world, "down", page(Entity::idp("<script>")), "");
    let samlmd = world.start(SETTINGS).await;
    await_state(&samlmd, "ok", 1).await;
    await_state(&samlmd, "unavailable", 1).await;
    for target in
        ["/", "/changes", "/partners", "/entity?id=acme", "/entity?id=down", "/find?q=%22%3E%3Cimg"]
    {
        let page = html(&samlmd, target).await;
        assert!(
            !["<img", "<script", "<b>Acme", "'onload"].iter().any(|it| page.contains(it)),
            "{page}"
        );
    }
    let page = html(&samlmd, "/entity?id=acme").await;
    for words in [
        ">overlap<",
        ">gap<",
        "no signing certificate is in date",
        "the operator",
        "its first copy",
    ] {
        assert_says(&page, words);
    }
    let first = html(&samlmd, "/").await;
    assert_says(first.split_once("<h2>Partners").unwrap().0, "entity?id=down");
}

#[tokio::test(flavor = "multi_thread")]
async fn one_field_finds_an_entity_by_name_entity_id_or_domain_and_lists_are_paged() {
    let world = World::new().await;
    customer(
        &world,
        "acme",
        page(versioned("urn:x:acme", 1)),
        "title = 'Road Runner Ltd'\ndomains = ['corp.example']",
    );
    let member = idp(1).display_name("en", "Uppsala University").scope("uu.example");
    let federation = Federation::publishing(&world, Group::of([member, Entity::sp(SP)]));
    let samlmd =
        world.start(&format!("{SETTINGS}{federation}{}", customers(&world, 55, page))).await;
    for (typed, found) in [
        ("ACME", "entity?id=acme"),
        ("road run", "entity?id=acme"),
        ("ann@eu.corp.example", "entity?id=acme"),
        ("upsala", "Uppsala University"),
        ("uu.example", "Uppsala University"),
        (SP, "feed federation"),
        ("zzzzzz", "Nothing was found"),
    ] {
        assert_says(html(&samlmd, &format!("/find?q={}", escape(typed))).await, found);
    }
    for (target, rows, has_next) in [("/partners", 50, true), ("/partners?offset=50", 6, false)] {
        let page = html(&samlmd, target).await;
        assert_eq!(
            (page.matches("entity?id=").count(), page.contains("\"next\"")),
            (rows, has_next)
        );
    }
}
