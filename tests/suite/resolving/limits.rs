//! Each limit gives a refusal that names it.

use std::time::Duration;

use mocks::publisher::{Fault, Page};

use crate::harness::aids::*;
use crate::harness::{IDP, World, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_id_may_have_1024_characters() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    samlmd.resolve(&"é".repeat(1024)).await.refused(404, "not-found");
    let reply = samlmd.resolve(&"é".repeat(1025)).await;
    refused(&reply, 400, "invalid-identifier", "limits.entity_id_length");
}

#[tokio::test(flavor = "multi_thread")]
async fn documents_entities_and_nesting_are_bounded() {
    let open = r#"<x:a xmlns:x="urn:x">"#;
    let nested = |depth| format!("{}{}", open.repeat(depth), "</x:a>".repeat(depth));
    let padded = |bytes| format!("{open}{}</x:a>", "a".repeat(bytes));
    for (settings, setting, within, beyond) in [
        ("limits.document_size = '8KiB'", "limits.document_size", padded(7000), padded(8200)),
        ("limits.entity_size = '8KiB'", "limits.entity_size", padded(5000), padded(8200)),
        ("", "limits.nesting", nested(98), nested(99)),
    ] {
        let world = World::new().await;
        let samlmd = world.start(settings).await;
        publish(&world, page(idp(1).extension(&beyond)));
        refused(&samlmd.resolve(IDP).await, 502, "too-large", setting);
        publish(&world, page(idp(2).extension(&within)));
        world.advance(61);
        assert_eq!(version(&samlmd.resolve(IDP).await), 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_redirects_are_followed_and_no_more() {
    let world = World::new().await;
    let mut urls = vec![host(&world, "/0", page(idp(1)))];
    for n in 1..=11 {
        urls.push(host(&world, &format!("/{n}"), Page::redirect(&urls[n - 1])));
    }
    let samlmd = world.start("").await;
    world.point(HOST, "PID2U+https", &urls[11]);
    refused(&samlmd.resolve(IDP).await, 503, "fetch-failure", "limits.redirects");
    world.point(HOST, "PID2U+https", &urls[10]);
    world.advance(301);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_dns_steps_are_taken_and_no_more() {
    let world = World::new().await;
    let lead = |from: &str, to: &str| set_rules(&world, from, &[format!(r#"1 1 "" "" "" {to}."#)]);
    let name = |n: u8| format!("n{n}.example.org");
    world.point(&name(0), "PID2U+https", &host(&world, "/1", page(idp(1))));
    (1..=10).for_each(|n| lead(&name(n), &name(n - 1)));
    let samlmd = world.start("").await;
    for (first, cause) in [(name(10), "limits.dns_steps"), (HOST.into(), "loop")] {
        lead(HOST, &first);
        refused(&samlmd.resolve(IDP).await, 503, "dns-failure", cause);
        world.advance(61);
    }
    lead(HOST, &name(9));
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_times_out_while_the_fetch_goes_on_for_the_next() {
    let world = World::new().await;
    publish(&world, page(idp(1)).delay(Duration::from_secs(2)));
    let samlmd = world.start("limits.timeout = '50ms'").await;
    refused(&samlmd.resolve(IDP).await, 504, "timeout", "50ms (limits.timeout)");
    eventually("the fetch ends", async || samlmd.resolve(IDP).await.status == 200).await;
    assert_eq!(fetches(&world), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_look_up_too_many_is_refused_and_that_is_not_remembered() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let stalling = host(&world, "/stall", Page::empty(200).fault(Fault::Stall));
    world.point("slow.example.org", "PID2U+https", &stalling);
    let samlmd = world.start("limits.lookups_per_domain = 1").await;
    let crowd = async {
        eventually("a fetch stalls", async || !world.web.requests().is_empty()).await;
        let reply = samlmd.resolve(IDP).await;
        refused(&reply, 503, "overloaded", "limits.lookups_per_domain");
        assert_eq!(reply.header("retry-after"), Some("1"));
        world.web.come_up().await;
    };
    tokio::join!(samlmd.resolve("https://slow.example.org/idp"), crowd);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
}
