//! How long locations, documents and failures are kept. The tests move the daemon's clock.

use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use mocks::dns::{Fault, Signing};
use mocks::metadata::{Group, Signer};
use mocks::publisher::{self, Page};
use serde_json::Value;

use crate::harness::aids::*;
use crate::harness::{IDP, World, escape, eventually, in_seconds};

const HOUR: u64 = 3600;
const STALE: &str = "cache.stale_if_error = '2h'";

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_location_lives_for_its_chains_smallest_ttl() {
    let world = World::new().await;
    let urls = [1, 2].map(|n| host(&world, &format!("/{n}"), page(idp(n))));
    world.set_records(HOST, "200 CNAME", &["rules.example.org."]);
    world.point("rules.example.org", "PID2U+https", &urls[0]);
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.point("rules.example.org", "PID2U+https", &urls[1]);
    world.advance(50);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.advance(150);
    assert_eq!(version(&samlmd.resolve(IDP).await), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lapsed_location_is_asked_for_again_and_keeps_its_fresh_document() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    let first = samlmd.resolve(IDP).await.json();
    names_asked(&world);
    world.advance(300);
    assert_eq!(samlmd.resolve(IDP).await.json(), first);
    assert!(names_asked(&world).contains(&HOST.into()));
    assert_eq!(fetches(&world), 1);

    // The document is judged again, by what DNS says now.
    world.sign(HOST, Signing::Unsigned);
    world.advance(300);
    samlmd.resolve(IDP).await.refused(502, "untrusted");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_location_is_not_tried_again_while_a_later_ones_document_is_fresh() {
    let world = World::new().await;
    let urls = [host(&world, "/1", Page::empty(503)), host(&world, "/2", page(idp(2)))];
    set_rules(&world, HOST, &[0, 1].map(|n| rule(100, n, "PID2U+https", &urls[usize::from(n)])));
    let samlmd = world.start("").await;
    let first = samlmd.resolve(IDP).await.json();
    host(&world, "/1", page(idp(1)));
    world.advance(300);
    assert_eq!(samlmd.resolve(IDP).await.json(), first);
    world.advance(HOUR);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_denial_lives_for_its_negative_ttl() {
    let world = World::new().await;
    let id = reachable_id(&world);
    world.set_records("example.org", "SOA", &["ns hostmaster 1 3600 600 86400 200"]);
    world.web.set(HOST, "/idp", page(versioned(&id, 1)));
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(&id).await), 1);
    publish(&world, page(versioned(&id, 2)));
    world.advance(70);
    assert_eq!(version(&samlmd.resolve(&id).await), 1);
    world.advance(130);
    assert_eq!(version(&samlmd.resolve(&id).await), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_is_fresh_for_its_smallest_lifetime() {
    let lasting = |duration| idp(1).cache_duration(duration);
    let grouped =
        |outer, inner| Page::metadata(Group::of([lasting(inner)]).cache_duration(outer).xml());
    for (first, settings, seconds) in [
        (page(idp(1)), "", HOUR),
        (page(idp(1)), "cache.default_duration = '2h'", 2 * HOUR),
        (page(idp(1)).max_age(1800), "", 1800),
        (page(lasting("PT3H")).max_age(1800), "", 3 * HOUR),
        (page(lasting("PT3H").role_attribute("cacheDuration", "PT2H")), "", 2 * HOUR),
        (grouped("PT2H", "PT3H"), "", 2 * HOUR),
        (grouped("PT3H", "PT2H"), "", 2 * HOUR),
        (page(lasting("P30D")), "", 8 * HOUR),
        (page(idp(1)).max_age(9 * HOUR), "cache.max_duration = '30m'", 1800),
        (page(lasting("PT30M")), "cache = { default_duration = '9h', max_duration = '9h' }", 1800),
    ] {
        let world = World::new().await;
        publish(&world, first);
        let samlmd = world.start(settings).await;
        let answer = samlmd.resolve(IDP).await.json();
        let fresh_for = time(&answer["fresh_until"]).duration_since(time(&answer["fetched_at"]));
        assert_eq!(fresh_for.unsigned_abs().as_secs(), seconds, "{answer}");
        publish(&world, page(idp(2)));
        world.advance(seconds / 2);
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
        world.advance(seconds / 2);
        assert_eq!(version(&samlmd.resolve(IDP).await), 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lifetime_of_zero_is_served_once() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    for n in 1..=3 {
        publish(&world, page(idp(n).cache_duration("PT0S")));
        assert_eq!(version(&samlmd.resolve(IDP).await), n);
    }
    assert_eq!(samlmd.entity(IDP).await.header("cache-control"), Some("max-age=0"));
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_served_past_valid_until() {
    let world = World::new().await;
    let end = in_seconds(1000);
    let group = Group::of([idp(1).valid_until(in_seconds(9000))]).valid_until(end);
    publish(&world, Page::metadata(group.xml()).etag());
    let samlmd = world.start(STALE).await;
    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!([time(&answer["fresh_until"]), time(&answer["valid_until"])], [end, end]);

    world.web.go_down().await;
    world.advance(1000);
    samlmd.resolve(IDP).await.refused(503, "fetch-failure");
    world.web.come_up().await;
    world.advance(61);
    samlmd.resolve(IDP).await.refused(502, "expired");
    assert_eq!(world.web.requests().last().unwrap().status, 304);
    samlmd.entity(IDP).await.refused(502, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_expired_role_is_dropped_from_fresh_and_stale_copies() {
    for is_down in [false, true] {
        let world = World::new().await;
        publish(&world, page(idp(1).child(&sp_role(&format!("validUntil='{}'", in_seconds(200))))));
        let samlmd = world.start(STALE).await;
        let as_sp = format!("/roles/sp/entities/{}", escape(IDP));
        assert!(samlmd.entity(IDP).await.text().contains("SPSSO"));
        assert_eq!(samlmd.get(&as_sp).await.status, 200);
        if is_down {
            world.web.go_down().await;
        }
        world.advance(200);
        let answer = samlmd.resolve(IDP).await.json();
        assert_eq!(each(&answer["entity"]["roles"], "type"), ["idpsso"]);
        assert_eq!(answer["stale"], is_down);
        warns(&answer, "was dropped");
        assert!(!samlmd.entity(IDP).await.text().contains("SPSSO"));
        assert_eq!(samlmd.get(&as_sp).await.status, if is_down { 503 } else { 404 });
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entry_in_use_is_refreshed_ahead_by_a_conditional_request() {
    let date = "Thu, 01 Jan 2026 00:00:00 GMT";
    let document = page(idp(1).cache_duration("PT200S"));
    for document in [document.clone().etag(), document.header("last-modified", date)] {
        let world = World::new().await;
        publish(&world, document);
        let samlmd = world.start("").await;
        let fetched_at = async || time(&samlmd.resolve(IDP).await.json()["fetched_at"]);
        let first = fetched_at().await;
        world.advance(161);
        assert_eq!(fetched_at().await, first, "the caller must not wait for the refresh");
        eventually("it is refreshed", async || fetched_at().await > first).await;
        assert_eq!(world.web.statuses(), [200, 304]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_early_refresh_takes_nothing_away_but_a_withdrawal_does() {
    for (status, afterwards) in [(500, 200), (403, 200), (404, 404)] {
        let world = World::new().await;
        let url = host(&world, "/1", page(idp(1)));
        world.set_records(HOST, "86400 NAPTR", &[&rule(1, 1, "PID2U+https", &url)]);
        let samlmd = world.start("").await;
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
        host(&world, "/1", Page::empty(status));
        world.advance(2900);
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
        let is_idle = async || samlmd.get("/v1/status").await.json()["lookups_in_flight"] == 0;
        let has_begun = || world.web.requests().len() == 2;
        eventually("the refresh ends", async || has_begun() && is_idle().await).await;
        assert_eq!(samlmd.resolve(IDP).await.status, afterwards, "after {status}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_misses_share_one_fetch() {
    let world = World::new().await;
    publish(&world, page(idp(1)).delay(Duration::from_millis(300)));
    let samlmd = world.start("").await;
    let replies = join_all((0..40).map(|_| samlmd.resolve(IDP))).await;
    assert!(replies.iter().all(|reply| version(reply) == 1));
    assert_eq!(fetches(&world), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn failures_and_misses_are_remembered_for_the_negative_duration() {
    for (status, seen, code) in [(404, 404, "not-found"), (500, 503, "fetch-failure")] {
        let world = World::new().await;
        publish(&world, Page::empty(status));
        let samlmd = world.start("cache.negative_duration = '10m'").await;
        samlmd.resolve(IDP).await.refused(seen, code);
        publish(&world, page(idp(1)));
        world.advance(400);
        samlmd.resolve(IDP).await.refused(seen, code);
        world.advance(200);
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn by_default_nothing_stale_is_served() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.web.go_down().await;
    world.advance(HOUR);
    samlmd.resolve(IDP).await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stale_copy_is_marked_and_lasts_only_for_stale_if_error() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start(STALE).await;
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], false);
    world.web.go_down().await;
    for wait in [HOUR, 0, HOUR] {
        world.advance(wait);
        let answer = samlmd.resolve(IDP).await.json();
        assert_eq!(answer["stale"], true);
        warns(&answer, "the connection was refused");
        assert_eq!(samlmd.entity(IDP).await.header("cache-control"), Some("max-age=0"));
    }
    // The document's own grace counts: DNS has been answering all along.
    world.advance(HOUR / 2);
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
    world.advance(HOUR / 2);
    samlmd.resolve(IDP).await.refused(503, "fetch-failure");
    world.web.come_up().await;
    world.advance(61);
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], false);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stale_copy_outlasts_a_dns_outage_but_not_a_forgery() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start(STALE).await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.dns.fail(Fault::ServFail);
    world.advance(300);
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
    world.dns.fail(Fault::StripSignatures);
    world.advance(61);
    samlmd.resolve(IDP).await.refused(502, "dnssec-bogus");
    world.dns.fail(Fault::ServFail);
    world.advance(61);
    samlmd.resolve(IDP).await.refused(503, "dns-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_publisher_that_answers_however_badly_ends_its_stale_copy() {
    let forged = idp(2).signed_by(&Signer::ecdsa()).xml().replace("login.", "other.");
    for (answer, status) in [
        (Page::empty(404), 404),
        (Page::empty(403), 503),
        (Page::metadata(&forged[..200]), 502),
        (Page::metadata(&forged), 502),
    ] {
        let world = World::new().await;
        publish(&world, page(idp(1)));
        let samlmd = world.start(STALE).await;
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
        publish(&world, answer);
        world.advance(HOUR);
        assert_eq!(samlmd.resolve(IDP).await.status, status);
        world.web.go_down().await;
        world.advance(61);
        samlmd.resolve(IDP).await.refused(503, "fetch-failure");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withdrawn_copy_is_not_served_while_a_later_location_stalls() {
    let world = World::new().await;
    let id = reachable_id(&world);
    world.web.set(HOST, "/idp", Page::empty(200).fault(publisher::Fault::Stall));
    publish(&world, page(versioned(&id, 1)));
    let samlmd = world.start(&format!("{STALE}\nlimits.timeout = '200ms'")).await;
    eventually("it is resolved", async || samlmd.resolve(&id).await.status == 200).await;
    publish(&world, Page::empty(404));
    world.advance(HOUR);
    samlmd.resolve(&id).await;
    eventually("the last location stalls", async || world.web.hits(HOST, "/idp") > 0).await;
    samlmd.resolve(&id).await.refused(504, "timeout");
}
