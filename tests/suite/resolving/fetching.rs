//! What is fetched, and which documents answer for an entity.

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;

use crate::harness::aids::*;
use crate::harness::{IDP, World, in_seconds};

#[tokio::test(flavor = "multi_thread")]
async fn the_well_known_location_is_the_last_alternative() {
    let world = World::new().await;
    let id = reachable_id(&world);
    world.web.set(HOST, "/idp", page(Entity::idp(&id)));
    let samlmd = world.start("").await;
    let answer = samlmd.resolve(&id).await.json();
    assert_eq!([&answer["source"], &answer["location"]], ["well-known", id.as_str()]);

    publish(&world, Page::empty(503));
    world.advance(61);
    let answer = samlmd.resolve(&id).await.json();
    assert_eq!(answer["source"], "well-known");
    warns(&answer, "was tried first: HTTP 503");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_reply_at_the_entity_id_has_its_verdict() {
    let world = World::new().await;
    let id = reachable_id(&world);
    let (own, other) = (Entity::idp(&id), Entity::idp("urn:example:other"));
    let group = |members: &[&Entity]| Group::of(members.iter().copied().cloned()).xml();
    let (xml, samlmd) = (own.xml(), world.start("").await);
    for (page, status, code, cause) in [
        (Page::empty(404), 404, "not-found", "HTTP 404 Not Found; no NAPTR rule"),
        (Page::empty(410), 404, "not-found", "HTTP 410"),
        (Page::html("<!DOCTYPE html><p>Sign in"), 404, "not-found", "a web page"),
        (Page::empty(403), 503, "fetch-failure", "HTTP 403"),
        (Page::empty(500), 503, "fetch-failure", "HTTP 500"),
        (Page::metadata(other.xml()), 502, "bad-document", "does not hold"),
        (Page::metadata(group(&[&own, &other])), 502, "bad-document", "a group of 2"),
        (Page::metadata(&xml[..xml.len() - 30]), 502, "bad-document", "line 1"),
        (Page::metadata(&xml[..8]), 502, "bad-document", "line 1"),
        (Page::metadata(format!("Warning: x\n{xml}")), 502, "bad-document", "text outside"),
        (Page::metadata(b"\x1f\x8b\x08"), 502, "bad-document", "gzip"),
        (
            Page::metadata(format!("<!DOCTYPE md:EntityDescriptor>{xml}")),
            502,
            "bad-document",
            "DOCTYPE",
        ),
        (page(own.clone().valid_until(in_seconds(-5))), 502, "expired", "expired"),
    ] {
        world.web.set(HOST, "/idp", page);
        refused(&samlmd.resolve(&id).await, status, code, cause);
        world.advance(61);
    }
    world.web.set(HOST, "/idp", Page::metadata(group(&[&own])));
    warns(&samlmd.resolve(&id).await.json(), "wraps the entity in an EntitiesDescriptor");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_location_that_a_rule_names_must_hold_metadata() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    for (page, status, code) in [
        (Page::empty(404), 404, "not-found"),
        (Page::empty(401), 503, "fetch-failure"),
        (Page::html("<html></html>"), 502, "bad-document"),
        (page(Entity::idp("urn:example:other")), 502, "bad-document"),
    ] {
        let url = publish(&world, page);
        refused(&samlmd.resolve(IDP).await, status, code, &url);
        world.advance(301);
    }
    world.point(HOST, "PID2U+https", &world.web.url("gone.example.org", "/idp.xml"));
    refused(&samlmd.resolve(IDP).await, 503, "fetch-failure", "no such host");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_most_telling_failure_is_reported_with_every_attempt() {
    let world = World::new().await;
    let id = reachable_id(&world);
    let signed = versioned(&id, 1).signed_by(&Signer::ecdsa()).xml();
    let altered = Page::metadata(signed.replace("login.invalid", "other.invalid"));
    let urls = [host(&world, "/down", Page::empty(503)), host(&world, "/altered", altered)];
    set_rules(&world, HOST, &[0, 1].map(|n| rule(100, n, "PID2U+https", &urls[usize::from(n)])));
    let problem =
        refused(&world.start("").await.resolve(&id).await, 502, "bad-signature", &urls[1]);
    assert_eq!(each(&problem["attempts"], "location"), [&urls[0], &urls[1], &id]);
    assert_eq!(each(&problem["attempts"], "code"), ["fetch-failure", "bad-signature", "not-found"]);
    assert_eq!(problem["attempts"][0]["detail"], "HTTP 503 Service Unavailable");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_answers_only_for_the_entity_that_led_to_it() {
    let world = World::new().await;
    let (victim, unknown) = ("https://idp.example.net/idp", "https://idp.example.com/idp");
    let group = Group::of([idp(1), versioned(victim, 6), versioned(unknown, 6)]);
    publish(&world, Page::metadata(group.xml()));
    world.point(
        "idp.example.net",
        "PID2U+https",
        &host(&world, "/own", page(versioned(victim, 2))),
    );
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    assert_eq!(version(&samlmd.resolve(victim).await), 2);
    samlmd.resolve(unknown).await.refused(404, "not-found");
    for reply in [samlmd.entity(IDP).await, samlmd.get("/entities").await] {
        assert!(reply.text().contains(IDP) && !reply.text().contains("login.invalid/version/6"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_kind_of_redirect_is_followed() {
    let world = World::new().await;
    let mut url = world.serve("cdn.example.net", "/idp.xml", page(idp(1)));
    for status in [301, 302, 303, 307, 308] {
        url = host(&world, &format!("/{status}"), Page::redirect(&url).status(status));
    }
    world.point(HOST, "PID2U+https", &url);
    let reply = world.start("").await.resolve(IDP).await;
    assert_eq!((version(&reply), reply.json()["location"].as_str()), (1, Some(url.as_str())));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_metadata_type_is_asked_for_and_any_type_is_read() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    let types = ["application/samlmetadata+xml", "text/xml; charset=utf-8", "text/html", ""];
    for (content_type, n) in types.into_iter().zip(1..) {
        publish(&world, page(idp(n)).content_type(content_type).gzip());
        assert_eq!(version(&samlmd.resolve(IDP).await), n);
        world.advance(3601);
    }
    let request = world.web.requests().remove(0);
    assert!(request.header("accept").unwrap().starts_with(types[0]));
    assert_eq!(request.header("accept-encoding"), Some("gzip"));
}
