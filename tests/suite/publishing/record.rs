//! `samlmd record`. tests/interop/test_publishing.py loads its lines in BIND.

use mocks::dns::Signing;
use mocks::metadata::Entity;
use mocks::publisher::Page;

use crate::harness::{IDP, World, escape};

const URL: &str = "https://md.example.org/idp.xml";

#[tokio::test(flavor = "multi_thread")]
async fn each_option_shows_in_the_line() {
    let world = World::new().await;
    let exact = r"https://idp\\.example\\.org/idp";
    for (arguments, start, service, pattern) in [
        (IDP.into(), "idp.example.org. 3600 IN NAPTR 100 10", "PID2U+https:entity", exact),
        (
            format!("{IDP} --role sp --group --order 1 --preference 2 --ttl 3"),
            "idp.example.org. 3 IN NAPTR 1 2",
            "PID2U+https:entitygroup:spsso",
            exact,
        ),
        (
            format!("--at-domain {IDP}"),
            "example.org. 3600 IN NAPTR 100 10",
            "PID2U+https:entity",
            exact,
        ),
        (
            "--whole-host https://IdP.Bücher.example:8443/a".into(),
            "idp.xn--bcher-kva.example. 3600 IN NAPTR 100 10",
            "PID2U+https:entity",
            ".*",
        ),
        (
            "--email-domain Example.ORG. --role idp".into(),
            "example.org. 3600 IN NAPTR 100 10",
            "NID2U+https:entity:idpsso",
            ".*",
        ),
    ] {
        let line = world.run_line(&format!("record {arguments} {URL}")).await.exits(0).stdout;
        assert_eq!(line, format!("{start} \"U\" \"{service}\" \"!^{pattern}$!{URL}!\" .\n"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_leads_its_own_entity_to_the_url_and_no_other() {
    let world = World::new().await;
    let (id, near) = ("https://idp.example.org/a.b?c=(d|e)*!", "https://idp.example.org/aXc=d!");
    let url = world.serve("md.example.org", "/a!b$&.xml", Page::metadata(Entity::idp(id).xml()));
    let line = world.run(&["record", id, &url]).await.exits(0).stdout;
    world.dns.set("example.org", Signing::Nsec, &format!("md.example.org. A 127.0.0.1\n{line}"));

    let samlmd = world.start("").await;
    assert_eq!(samlmd.resolve(id).await.json()["location"], url);
    for other in [near, &format!("{id}/more")] {
        let located = samlmd.get(&format!("/v1/locate?id={}", escape(other))).await;
        assert!(!located.text().contains("md.example.org"), "{}", located.text());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_that_could_not_work_is_refused() {
    let (world, long) = (World::new().await, "a".repeat(240));
    for (arguments, cause) in [
        (format!("{IDP} http://md.example.org/"), "must be an https URL"),
        (format!("{IDP} https://ann@md.example.org/"), "without a user name"),
        (format!("{IDP} idp.xml"), "is no https URL"),
        (format!("urn:example:idp {URL}"), "no domain name to publish under"),
        (format!("https://192.0.2.1/idp {URL}"), "no domain name to publish under"),
        (format!("https://localhost/idp {URL}"), "no domain name to publish under"),
        (format!("https://a@idp.example.org/ {URL}"), "user name or password"),
        (format!("--at-domain https://co.uk/idp {URL}"), "public suffix"),
        (format!("{IDP}/{long} {URL}"), "DNS allows 255; shorten the URL, or use --whole-host"),
        (format!("--email-domain example.org {URL}/{long}"), "shorten the URL\n"),
        (format!("--email-domain org {URL}"), "has a dot in it"),
        (format!("--email-domain a;b.org {URL}"), "is no domain name"),
        (format!("--email-domain example.org --role sp {URL}"), "only to an idp"),
        (format!("--email-domain example.org {IDP} {URL}"), "give ENTITY_ID URL, or"),
        (format!("{IDP} {URL} --role boss"), "is no role"),
        (format!("{IDP} {URL} --ttl 2147483648"), "--ttl"),
        (format!("{IDP} {URL} --order 65536"), "--order"),
        (IDP.into(), "give ENTITY_ID URL, or"),
    ] {
        world.run_line(&format!("record {arguments}")).await.fails_with(2, cause);
    }
}
