//! Partners: what they answer, and how they are kept current.

mod approval;
mod commands;
mod console;
mod directory;
mod history;
mod isolation;
mod outages;
mod rollover;
mod speaking;
mod tiers;
mod troubleshooting;

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Fault, Gate, Page};
use samlmd::Daemon;
use serde_json::{Value, json};

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{Client, IDP, World, eventually, in_seconds};

const VENDOR: &str = "login.vendor.example";
const DAY: u64 = 86_400;

fn at_vendor(world: &World, name: &str, page: Page) -> String {
    world.serve(VENDOR, &format!("/{name}"), page)
}

/// A `[[partner]]` for [`IDP`], to which more keys can be added.
fn acme(world: &World, page: Page) -> String {
    let url = at_vendor(world, "acme", page);
    format!("\n[[partner]]\nname = 'acme'\nentity_id = '{IDP}'\nurl = '{url}?key=hush'\n")
}

/// `count` partners on one host, each with the name and the path `pN`, and the entityID `urn:x:N`.
fn customers(world: &World, count: usize, page: impl Fn(Entity) -> Page) -> String {
    let one = |number| {
        let url =
            at_vendor(world, &format!("p{number}"), page(versioned(&format!("urn:x:{number}"), 1)));
        format!("\n[[partner]]\nname = 'p{number}'\nentity_id = 'urn:x:{number}'\nurl = '{url}'\n")
    };
    (0..count).map(one).collect()
}

async fn partners(samlmd: &Client) -> Value {
    status(samlmd).await["partners"].take()
}

async fn await_state(samlmd: &Client, state: &str, count: usize) {
    eventually(state, async || partners(samlmd).await["by_state"][state] == count).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partner_answers_first_by_name_hash_and_address_and_only_for_its_own_entity() {
    let world = World::new().await;
    let own = idp(1).scope("acme.example").scope("victim.example").registered_by("urn:fed");
    let document = Group::of([own, versioned("urn:x:other", 1)]);
    let partner = acme(&world, Page::metadata(document.xml()));
    let federation = Federation::publishing(&world, Group::of([idp(2)]));
    let samlmd = world
        .start(&format!("trust.accept = []{federation}{partner}domains = ['acme.example']"))
        .await;

    let listing = samlmd.get("/entities").await;
    assert!(listing.text().contains("/version/1") && !listing.text().contains("/version/2"));
    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!(
        json!([answer["source"], answer["trust"]["grounds"]]),
        json!(["partner", ["configured"]])
    );
    assert_eq!(answer["location"], world.web.url(VENDOR, "/acme"));
    assert_eq!(each(&answer["entity"]["scopes"], "value"), ["acme.example"]);
    assert_eq!(answer["entity"]["registration"], json!(null));
    assert_says(samlmd.get(&hashed(IDP)).await.text(), "/version/1");
    assert_eq!(samlmd.discover("ann@acme.example").await.json()["entity_id"], IDP);
    assert_says(samlmd.get(&format!("/v1/source?id={IDP}")).await.text(), "urn:x:other");
    assert_eq!(samlmd.get(&hashed("urn:x:other")).await.status, 404);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partner_that_cannot_say_blocks_its_own_entity_id_and_nothing_else() {
    let signer = Signer::ecdsa();
    for (page, settings, status, code, words) in [
        (Page::empty(404), "", 503, "fetch-failure", "HTTP 404"),
        (Page::html("<html>Sign in</html>"), "", 502, "bad-document", "a login page"),
        (page(versioned(MEMBER, 1)), "", 502, "bad-document", MEMBER),
        (page(idp(1).valid_until(in_seconds(-9))), "", 502, "expired", "expired"),
        (page(idp(1)), "certs = ['acme.pem']", 502, "untrusted", "not signed"),
        (
            page(idp(1).signed_by(&Signer::ecdsa())),
            "certs = ['acme.pem']",
            502,
            "bad-signature",
            "",
        ),
        (page(idp(1)), "[fetch]\nallow_networks = []", 403, "denied", "fetch.allow_networks"),
    ] {
        let world = World::new().await;
        self_publish(&world);
        world.write("acme.pem", signer.certificate_pem());
        let federation = Federation::publishing(&world, edition(1).member(&idp(2).xml()));
        let samlmd = world.start(&format!("{federation}{}{settings}", acme(&world, page))).await;
        for reply in [samlmd.entity(IDP).await, samlmd.get(&hashed(IDP)).await] {
            let problem = refused(&reply, status, code, words).to_string();
            assert!(problem.contains("partner acme") && !problem.contains("hush"), "{problem}");
        }
        assert!(!samlmd.get("/entities").await.text().contains(&format!("entityID=\"{IDP}")));
        assert_eq!(version_of(&samlmd, MEMBER).await, 1);
        assert_eq!(samlmd.get("/readyz").await.status, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signed_partner_is_pinned_and_a_file_is_local_and_followed() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    world.write("acme.pem", signer.certificate_pem());
    world.write("local.xml", versioned(MEMBER, 1).xml());
    let signed = acme(&world, page(idp(1).scope("victim.example").signed_by(&signer)));
    let local = format!("[[partner]]\nname = 'local'\nentity_id = '{MEMBER}'\nfile = 'local.xml'");
    let samlmd = world.start(&format!("{signed}certs = ['acme.pem']\n{local}")).await;
    for (id, ground) in [(IDP, "pinned"), (MEMBER, "local")] {
        let answer = samlmd.resolve(id).await.json();
        assert_eq!(
            json!([answer["trust"]["grounds"], answer["entity"]["scopes"]]),
            json!([[ground], []])
        );
    }
    world.write("local.xml", versioned(MEMBER, 2).xml());
    await_version(&samlmd, MEMBER, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partner_is_refreshed_unasked_and_conditionally_and_at_once_by_a_flush() {
    let world = World::new().await;
    let document = |version| page(idp(version)).etag().header("cache-control", "no-cache");
    let samlmd = world.start(&acme(&world, document(1))).await;
    await_state(&samlmd, "ok", 1).await;
    world.advance(1700);
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    world.advance(1600);
    eventually("it is confirmed", async || world.web.statuses() == [200, 304]).await;
    at_vendor(&world, "acme", document(2));
    flush(&samlmd).await;
    assert_eq!(version_of(&samlmd, IDP).await, 2);

    let gate = Gate::default();
    at_vendor(&world, "acme", document(3).behind(&gate));
    flush(&samlmd).await;
    eventually("the fetch has begun", async || world.web.requests().len() == 4).await;
    at_vendor(&world, "acme", document(4));
    flush(&samlmd).await;
    gate.open();
    assert_eq!(version_of(&samlmd, IDP).await, 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_good_copy_serves_through_trouble_and_restarts_until_it_ends() {
    let cases = [
        (idp(1), "", 14 * DAY, Page::empty(404)),
        (idp(1), "max_stale = '2d'", 2 * DAY, Page::html("<html/>")),
        (idp(1).valid_until(in_seconds(3 * DAY as i64)), "", 3 * DAY - 3600, Page::empty(500)),
    ];
    for (entity, settings, lasts, trouble) in cases {
        let world = World::new().await;
        self_publish(&world);
        let settings = format!("cache.directory = 'cache'{}{settings}", acme(&world, page(entity)));
        let samlmd = world.start(&settings).await;
        assert_eq!(version_of(&samlmd, IDP).await, 1);
        at_vendor(&world, "acme", trouble);
        world.advance(3300);
        await_state(&samlmd, "failing", 1).await;
        assert_eq!(samlmd.resolve(IDP).await.json()["stale"], false);
        crate::store::stop(&world, samlmd).await;

        world.advance(lasts - 600);
        let samlmd = world.start(&settings).await;
        warns(&samlmd.resolve(IDP).await.json(), "stale");
        assert_says(samlmd.get("/metrics").await.text(), "samlmd_partners{state=\"stale\"} 1");
        world.advance(900);
        samlmd.entity(IDP).await.refused(502, "expired");
        assert_eq!(partners(&samlmd).await["attention"][0]["state"], "unavailable");
        at_vendor(&world, "acme", page(idp(2)));
        world.advance(300);
        await_version(&samlmd, IDP, 2).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_of_urls_merges_their_keys_and_each_keeps_its_own_last_good_copy() {
    let (world, keys) = (World::new().await, [Signer::ecdsa(), Signer::ecdsa(), Signer::ecdsa()]);
    let serve = |name, key: usize| at_vendor(&world, name, page(idp(1).signing_key(&keys[key])));
    let urls = [serve("one", 0), serve("two", 1), at_vendor(&world, "three", Page::empty(500))];
    let samlmd =
        world.start(&format!("[[partner]]\nname = 'a'\nentity_id = '{IDP}'\nurl = {urls:?}")).await;
    let held = async || {
        let xml = samlmd.entity(IDP).await;
        keys.each_ref().map(|key| xml.text().contains(&key.certificate_base64()))
    };
    assert_eq!(held().await, [true, true, false]);
    warns(&samlmd.resolve(IDP).await.json(), "HTTP 500");
    at_vendor(&world, "one", Page::empty(503));
    serve("two", 2);
    flush(&samlmd).await;
    assert_eq!(held().await, [true, false, true]);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_host_gets_few_requests_at_once_and_those_that_stall_hold_up_no_other() {
    let world = World::new().await;
    let mut settings = "limits.timeout = '1h'\nfetch.read_timeout = '1h'\n".to_owned();
    for number in 0..60 {
        let (id, host) = (format!("urn:x:{number}"), ["slow.example", VENDOR][number % 2]);
        let stalls = host != VENDOR && number > 0;
        let page =
            if stalls { Page::empty(200).fault(Fault::Stall) } else { page(versioned(&id, 1)) };
        let url = world.serve(host, &format!("/{number}"), page);
        settings +=
            &format!("[[partner]]\nname = 'p{number}'\nentity_id = '{id}'\nurl = '{url}'\n");
    }
    let samlmd = world.start(&settings).await;
    assert_eq!(version_of(&samlmd, "urn:x:0").await, 1);
    await_state(&samlmd, "ok", 31).await;
    let stalled =
        || world.web.requests().iter().filter(|it| it.host != VENDOR && it.path != "/0").count();
    eventually("the slow host has its share", async || stalled() >= 4).await;
    assert_eq!(stalled(), 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn status_and_log_name_the_partners_that_fail_or_end_soon_and_metrics_count_them() {
    let world = World::new().await;
    let (old, new) = (Signer::ending_in_days(29), Signer::ending_in_days(90));
    let mut settings = String::new();
    for (name, page) in [
        ("rolled", page(Entity::idp("rolled").signing_key(&old).signing_key(&new))),
        ("late", page(Entity::idp("late").signing_key(&old))),
        ("brief", page(Entity::idp("brief").valid_until(in_seconds(9000)))),
        ("down", Page::empty(503)),
    ] {
        let url = at_vendor(&world, name, page);
        settings += &format!("[[partner]]\nname = '{name}'\nentity_id = '{name}'\nurl = '{url}'\n");
    }
    let samlmd = world.spawn(&settings).await;
    let logged = |words: &str| samlmd.log().lines().filter(|it| it.contains(words)).count();
    eventually("they are logged", async || {
        (logged("within 30 days"), logged("logins fail")) == (2, 1)
    })
    .await;
    await_state(&samlmd, "ok", 3).await;
    assert_eq!(each(&partners(&samlmd).await["attention"], "name"), ["down", "brief", "late"]);
    let shown = world.run(&["status"]).await.exits(0).stdout;
    for words in ["2 ok, 1 unavailable, 1 keyless, 2 expiring", "late: ok, expiring", "HTTP 503"] {
        assert_says(&shown, words);
    }
    let metrics = samlmd.get("/metrics").await;
    assert_says(metrics.text(), "samlmd_partners_expiring 2");
    assert!(!metrics.text().contains("brief"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_refetches_no_partner_and_judges_each_again() {
    let world = World::new().await;
    world.write("token", "Bearer hush");
    let partner =
        acme(&world, page(idp(1).scope("acme.example"))) + "authorization_file = 'token'\n";
    let samlmd = world.start(&format!("{partner}domains = ['acme.example']")).await;
    assert_says(samlmd.entity(IDP).await.text(), "Scope");
    world.reload(&samlmd, &partner).await;
    assert!(!samlmd.entity(IDP).await.text().contains("Scope"));
    let [request] = &world.web.requests()[..] else { panic!("{:?}", world.web.requests()) };
    assert_eq!(request.header("authorization"), Some("Bearer hush"));

    // A copy that was admitted by TLS cannot be verified again under another CA, so it is dropped.
    world.write("other.pem", Signer::ecdsa().certificate_pem());
    world.web.go_down().await;
    world.reload(&samlmd, &format!("fetch.ca_file = 'other.pem'{partner}")).await;
    samlmd.entity(IDP).await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn partners_that_cannot_work_are_refused_by_name() {
    let world = World::new().await;
    let (named, url) = ("name = 'a', entity_id = 'a'", "url = 'https://a.example/'");
    for (partners, words) in [
        (format!("{{ {named} }}"), "either url or file"),
        (format!("{{ {named}, {url}, file = 'a' }}"), "either url or file"),
        (format!("{{ name = 'a', {url} }}"), "partner.entity_id"),
        (format!("{{ name = '../a', entity_id = 'a', {url} }}"), "is no name"),
        (format!("{{ {named}, url = 'http://a.example/' }}"), "plain http"),
        (format!("{{ {named}, url = 'https://u:p@a.example/' }}"), "password"),
        (format!("{{ {named}, {url}, domains = ['co.uk'] }}"), "public suffix"),
        (format!("{{ {named}, {url}, role = 'boss' }}"), "partner.role"),
        (format!("{{ {named}, {url}, title = ' ' }}"), "partner.title"),
        (format!("{{ {named}, {url}, approved_keys = ['9f86'] }}"), "partner.approved_keys"),
        (format!("{{ {named}, {url}, refresh = '0s' }}"), "partner.refresh"),
        (format!("{{ {named}, {url}, certs = ['none.pem'] }}"), "none.pem"),
        (format!("{{ {named}, file = 'a', authorization_file = 'a' }}"), "is for a url"),
        (format!("{{ {named}, {url} }}, {{ name = 'b', entity_id = 'a', {url} }}"), "list of URLs"),
        (
            format!("{{ {named}, {url} }}, {{ name = 'a', entity_id = 'b', {url} }}"),
            "has this name",
        ),
    ] {
        let config = world.config(&format!("partner = [{partners}]"));
        assert_says(Daemon::start(config, world.clock.clone()).err().expect(words), words);
    }
    let config = world.config("partners.directory = 'none'");
    assert_says(Daemon::start(config, world.clock.clone()).err().unwrap(), "partners.directory");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_customer_gains_no_scope_from_its_entity_id_and_cannot_spoil_the_listing() {
    let world = World::new().await;
    let own = idp(1).scope("example.org").child("<md:Unheard/>");
    let samlmd = world.start(&acme(&world, page(own.clone()))).await;
    assert_eq!(samlmd.resolve(IDP).await.json()["entity"]["scopes"], json!([]));
    let listing = samlmd.get("/entities").await;
    assert!(listing.text().contains(IDP) && !listing.text().contains("Unheard"));

    let url = host(&world, "/own.xml", page(own));
    let at_home = format!("[[partner]]\nname = 'acme'\nentity_id = '{IDP}'\nurl = '{url}'");
    world.reload(&samlmd, &at_home).await;
    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!(answer["entity"]["scopes"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_url_that_stalls_keeps_no_caller_from_the_others_of_its_list() {
    let world = World::new().await;
    let stalling = at_vendor(&world, "two", page(idp(2)).fault(Fault::Stall));
    let urls = [at_vendor(&world, "one", page(idp(1))), stalling];
    let partner = format!("[[partner]]\nname = 'acme'\nentity_id = '{IDP}'\nurl = {urls:?}");
    let samlmd = world.start(&format!("limits.timeout = '6s'\n{partner}")).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_with_a_mistyped_url_leaves_the_old_settings() {
    let world = World::new().await;
    let good = acme(&world, page(idp(1)));
    let samlmd = world.start(&good).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    let mistyped = world.config(&good.replace("/acme?", "/acne?"));
    assert_says(samlmd.daemon.reload(Ok(mistyped)).await.unwrap_err(), "partner acme");
    assert_eq!(version_of(&samlmd, IDP).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feeds_spelling_with_white_space_does_not_get_past_a_partner() {
    let (world, spaced) = (World::new().await, format!("{IDP} "));
    let federation = Federation::publishing(&world, Group::of([versioned(&spaced, 2)]));
    let samlmd = world.start(&format!("{federation}{}", acme(&world, page(idp(1))))).await;
    assert_says(samlmd.get(&hashed(&spaced)).await.text(), "/version/1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lifetime_that_other_parsers_refuse_is_clamped_and_listed() {
    let world = World::new().await;
    let long = "PT1594475551S";
    let entity = idp(1).cache_duration(long).role_attribute("cacheDuration", long);
    let entity = entity.valid_until("2999-01-01T00:00:00.1234567891Z");
    let samlmd = world.start(&acme(&world, page(entity))).await;
    for reply in [samlmd.entity(IDP).await, samlmd.get("/entities").await] {
        assert_says(reply.text(), "/version/1");
        assert!(!reply.text().contains(long));
    }
}
