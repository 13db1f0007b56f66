//! Which names are asked, and which of their rules are followed.

use mocks::dns::Signing;
use mocks::metadata::{Entity, Group};
use mocks::publisher::Page;
use serde_json::json;

use crate::harness::aids::*;
use crate::harness::{IDP, World, escape};

#[tokio::test(flavor = "multi_thread")]
async fn dns_is_asked_before_the_well_known_location() {
    let world = World::new().await;
    let id = reachable_id(&world);
    world.web.set(HOST, "/idp", page(versioned(&id, 2)));
    let url = publish(&world, page(versioned(&id, 1)));
    let reply = world.start("").await.resolve(&id).await;
    assert_eq!(version(&reply), 1);
    assert_eq!([&reply.json()["source"], &reply.json()["location"]], ["dns", url.as_str()]);
    assert_eq!(world.web.hits(HOST, "/idp"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_host_is_asked_and_then_its_registrable_domain_but_no_public_suffix() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    for (id, expected) in [
        ("https://a.b.example.org/idp", &["a.b.example.org", "example.org"][..]),
        ("https://example.org/idp", &["example.org"]),
        ("https://idp.example.co.uk/idp", &["idp.example.co.uk", "example.co.uk"]),
        ("https://IDP.Example.ORG.:8443/idp?a#b", &["idp.example.org", "example.org"]),
        ("https://bücher.example/idp", &["xn--bcher-kva.example"]),
        ("mailto:idp@example.org", &["example.org"]),
        ("urn:example:idp", &["example.urn.arpa"]),
        ("https://intranet/idp", &[]),
        ("an identifier that is no URI", &[]),
    ] {
        samlmd.resolve(id).await.refused(404, "not-found");
        let mut asked = names_asked(&world);
        asked.dedup();
        assert_eq!(asked, expected, "{id}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ip_literal_skips_dns() {
    let world = World::new().await;
    let id = world.web.url("127.0.0.1", "/idp");
    world.web.set("127.0.0.1", "/idp", page(Entity::idp(&id)));
    let samlmd = world.start("").await;
    let trust = json!({"grounds": ["origin"], "dnssec": null, "signature": "none"});
    assert_eq!(samlmd.resolve(&id).await.json()["trust"], trust);
    let located = samlmd.get(&format!("/v1/locate?id={id}")).await.json();
    assert_eq!([&located["ttl"], &located["dnssec"]], [&json!(0), &json!(null)]);
    assert_eq!(world.dns.take_queries(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn entity_ids_are_compared_exactly() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    for id in ["https://IDP.example.org/idp", "https://idp.example.org:443/idp", &format!("{IDP}/")]
    {
        refused(&samlmd.resolve(id).await, 502, "bad-document", "does not hold");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_registrable_domains_rule_serves_its_hosts_and_promises_none() {
    let world = World::new().await;
    let url = host(&world, "/all.xml", Page::metadata(Group::of([idp(1)]).xml()));
    world.point("example.org", "PID2U+https:entitygroup", &url);
    world.point(HOST, "E2U+sip", "sip:idp@example.org");
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    samlmd.resolve("https://other.example.org/idp").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_urn_starts_at_its_namespace() {
    let world = World::new().await;
    let url = host(&world, "/urn.xml", page(versioned("urn:example:idp", 1)));
    world.set_records("example.urn.arpa", "NAPTR", &[r#"100 10 "" "" "" urn.example.org."#]);
    world.point("urn.example.org", "thttp+I2R", &url);
    let answer = world.start("").await.resolve("urn:example:idp").await.json();
    assert_eq!(answer["location"], url);
    assert_eq!(answer["trust"]["grounds"], json!(["dnssec"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_is_as_strong_as_its_weakest_step() {
    let onward = |name| format!(r#"100 10 "" "PID2U+https" "" {name}."#);
    for (kind, first, second) in [
        ("NAPTR", onward("hop.example.net"), onward("last.example.org")),
        ("CNAME", "hop.example.net.".into(), "last.example.org.".into()),
    ] {
        for (signing, expected) in [(Signing::Nsec3, "secure"), (Signing::Unsigned, "insecure")] {
            let world = World::new().await;
            world.set_records(HOST, kind, &[&first]);
            world.set_records("hop.example.net", kind, &[&second]);
            world.sign("example.net", signing);
            world.point("last.example.org", "PID2U+https", &host(&world, "/1", page(idp(1))));
            let samlmd = world.start("trust.accept = ['dnssec', 'tls']").await;
            assert_eq!(samlmd.resolve(IDP).await.json()["trust"]["dnssec"], expected, "{kind}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unsigned_denial_weakens_the_registrable_domains_signed_rule() {
    let world = World::new().await;
    world.point("example.org", "PID2U+https", &host(&world, "/1", page(idp(1))));
    world.dns.set(HOST, Signing::Unsigned, "");
    refused(&world.start("").await.resolve(IDP).await, 502, "untrusted", "not DNSSEC-signed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bogus_zone_never_falls_back_to_the_well_known_location() {
    for signing in [Signing::Forged, Signing::Expired] {
        let world = World::new().await;
        let id = reachable_id(&world);
        world.web.set(HOST, "/idp", page(Entity::idp(&id)));
        world.sign(HOST, signing);
        let samlmd = world.start("trust.accept = ['dnssec', 'origin', 'tls']").await;
        refused(&samlmd.resolve(&id).await, 502, "dnssec-bogus", "DNSSEC validation failed");
        assert_eq!(world.web.connections(), 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn alternatives_go_by_preference_and_later_orders_are_out() {
    let world = World::new().await;
    let urls = [1, 2, 3].map(|n| host(&world, &format!("/{n}"), page(idp(n))));
    let service = "PID2U+https";
    let rules = [(200, 1, &urls[2]), (100, 20, &urls[1]), (100, 10, &urls[0])];
    set_rules(&world, HOST, &rules.map(|(order, pref, url)| rule(order, pref, service, url)));
    let samlmd = world.start("").await;
    let afresh = async || samlmd.get(&format!("/v1/resolve?id={IDP}&trace=1")).await;
    assert_eq!(version(&afresh().await), 1);

    host(&world, "/1", Page::empty(500));
    let reply = afresh().await;
    assert_eq!(version(&reply), 2);
    warns(&reply.json(), &format!("{} was tried first: HTTP 500", urls[0]));

    host(&world, "/2", Page::empty(500));
    afresh().await.refused(503, "fetch-failure");
    assert_eq!(world.web.hits("md.example.org", "/3"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_takes_its_own_rules_or_untyped_ones() {
    let world = World::new().await;
    let both = |n| page(idp(n).child(&sp_role("")));
    let [for_idp, for_sp, untyped] = [1, 2, 3].map(|n| host(&world, &format!("/{n}"), both(n)));
    let rules = [
        rule(10, 10, "PID2U+https:entity:idpsso", &for_idp),
        rule(20, 10, "PID2U+https:spsso", &for_sp),
        rule(30, 10, "PID2U+https:entity", &untyped),
    ];
    set_rules(&world, HOST, &rules);
    let samlmd = world.start("").await;
    let ask = async |role| samlmd.get(&format!("/v1/resolve?id={IDP}&role={role}")).await;
    for (role, expected) in [("idp", 1), ("spsso", 2), ("", 3)] {
        assert_eq!(version(&ask(role).await), expected, "{role}");
    }
    refused(&ask("pdp").await, 404, "not-found", "the entity has no PDPDescriptor");
    let for_mdq = samlmd.get(&format!("/roles/sp/entities/{}", escape(IDP))).await;
    assert!(for_mdq.text().contains("https://login.invalid/version/2"), "{}", for_mdq.text());

    set_rules(&world, HOST, &rules[1..2]);
    world.advance(301);
    assert_eq!(version(&ask("").await), 2);
    ask("idp").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_rewrites_the_whole_entity_id() {
    let world = World::new().await;
    let url = host(&world, "/idp.xml", page(idp(1)));
    let template = url.replace("/idp.xml", r"/\\1.xml");
    let rule = format!(r#"100 10 "U" "PID2U+https" "!^https://[^/]+/(.*)$!{template}!" ."#);
    set_rules(&world, HOST, &[rule]);
    assert_eq!(world.start("").await.resolve(IDP).await.json()["location"], url);
}

#[tokio::test(flavor = "multi_thread")]
async fn uddi_and_malformed_rules_are_reported_and_never_fetched() {
    let world = World::new().await;
    let url = host(&world, "/idp.wsdl", page(idp(1)));
    let rules = [rule(100, 10, "PID2U+uddi", &url), rule(100, 20, "PID2U+https", "/no/host")];
    set_rules(&world, HOST, &rules);
    let samlmd = world.start("").await;
    let located = samlmd.get(&format!("/v1/locate?id={IDP}")).await.json();
    assert_eq!(each(&located["locations"], "protocol"), ["uddi"]);
    for cause in ["(PID2U+uddi) is never fetched", "skipped as malformed"] {
        refused(&samlmd.resolve(IDP).await, 404, "not-found", cause);
    }
    assert_eq!(world.web.connections(), 0);
}
