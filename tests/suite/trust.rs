//! Grounds, pins, domain lists, self-asserted claims and the address guard.

use std::net::TcpListener;

use mocks::dns::Signing;
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Page, Publisher};
use serde_json::{Value, json};

use crate::harness::aids::*;
use crate::harness::{IDP, World};

/// Settings for a pin of the signer's key, with `scope` saying what it covers.
fn pin(world: &World, name: &str, signer: &Signer, scope: &str) -> String {
    world.write(name, signer.certificate_pem());
    format!("[[trust.pin]]\ncerts = ['{name}']\n{scope}\n")
}

fn altered(xml: String) -> Page {
    Page::metadata(xml.replace("login.invalid", "other.invalid"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_needs_a_ground_that_is_accepted() {
    let (signed, unsigned) = (Signing::Nsec, Signing::Unsigned);
    for (signing, by_rule, settings, expected) in [
        (signed, true, "", Ok("dnssec")),
        (signed, false, "", Ok("origin")),
        (unsigned, false, "", Ok("origin")),
        (unsigned, true, "", Err("sign the zone, pin the publisher's key, or add \"tls\"")),
        (unsigned, true, "trust.accept = ['tls']", Ok("tls")),
        (signed, true, "trust.accept = ['origin']", Err("\"dnssec\", which trust.accept lacks")),
        (signed, false, "trust.accept = ['dnssec']", Err("\"origin\", which trust.accept lacks")),
    ] {
        let world = World::new().await;
        let id = reachable_id(&world);
        // A signature by the entity's own key is no ground.
        let document = page(Entity::idp(&id).signed_by(&Signer::ecdsa()));
        if by_rule {
            publish(&world, document);
        } else {
            world.web.set(HOST, "/idp", document);
        }
        world.sign(HOST, signing);
        let reply = world.start(settings).await.resolve(&id).await;
        let dnssec = if signing == signed { "secure" } else { "insecure" };
        match expected {
            Ok(ground) => assert_eq!(
                reply.json()["trust"],
                json!({"grounds": [ground], "dnssec": dnssec, "signature": "self"})
            ),
            Err(advice) => {
                refused(&reply, 502, "untrusted", advice);
                assert_eq!(fetches(&world), 0);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signature_that_is_present_is_always_checked() {
    let world = World::new().await;
    let (samlmd, key) = (world.start("").await, Signer::rsa());
    let signed = idp(1).signed_by(&key);
    for xml in [signed.xml(), Group::of([idp(1)]).signed_by(&key).xml()] {
        publish(&world, altered(xml));
        samlmd.resolve(IDP).await.refused(502, "bad-signature");
        world.advance(61);
    }
    let broken = signed.xml().replace("login.invalid", "other.invalid");
    publish(&world, Page::metadata(Group::default().member(&broken).signed_by(&key).xml()));
    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!(answer["trust"]["signature"], "self");
    warns(&answer, "inner signature");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pinned_entity_needs_its_pins_signature_and_nothing_else_will_do() {
    let world = World::new().await;
    let (key, other) = (Signer::ecdsa(), Signer::ecdsa());
    let settings = pin(&world, "key.pem", &key, "domains = ['example.org']")
        + &pin(&world, "other.pem", &other, "domains = ['example.net']");
    let samlmd = world.start(&settings).await;
    for (page, code) in [
        (page(idp(1)), "untrusted"),
        (page(idp(1).signing_key(&key).signed_by(&other)), "bad-signature"),
        (altered(idp(1).signed_by(&key).xml()), "bad-signature"),
        (
            Page::metadata(Group::of([idp(1).signed_by(&key)]).signed_by(&other).xml()),
            "bad-signature",
        ),
    ] {
        publish(&world, page);
        samlmd.resolve(IDP).await.refused(502, code);
        world.advance(61);
    }
    for xml in [idp(1).signed_by(&key).xml(), Group::of([idp(1)]).signed_by(&key).xml()] {
        publish(&world, Page::metadata(xml));
        let trust =
            json!({"grounds": ["pinned", "dnssec"], "dnssec": "secure", "signature": "pinned"});
        assert_eq!(samlmd.resolve(IDP).await.json()["trust"], trust);
        world.advance(3601);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pin_covers_its_domains_its_entities_or_everything() {
    let key = Signer::ecdsa();
    for (scope, covers) in [
        ("", true),
        ("domains = ['example.org']", true),
        ("domains = ['IDP.example.org.']", true),
        ("entities = ['https://idp.example.org/idp']", true),
        ("domains = ['ample.org', 'below.idp.example.org']", false),
        ("entities = ['https://idp.example.org/']", false),
    ] {
        let world = World::new().await;
        publish(&world, page(idp(1)));
        let reply = world.start(&pin(&world, "key.pem", &key, scope)).await.resolve(IDP).await;
        assert_eq!(reply.status, if covers { 502 } else { 200 }, "{scope}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn plain_http_is_fetched_only_for_a_pinned_entity() {
    let world = World::new().await;
    let (plain, key) = (Publisher::http().await, Signer::ecdsa());
    let own_url = plain.url("sp.example.net", "/sp");
    for (host, path, id) in [("md.example.net", "/idp", IDP), ("sp.example.net", "/sp", &own_url)] {
        world.set_records(host, "A", &["127.0.0.1"]);
        plain.set(host, path, page(Entity::idp(id).signed_by(&key)));
    }
    world.point(HOST, "PID2U+https", &plain.url("md.example.net", "/idp"));
    let samlmd = world.start("trust.accept = ['pinned', 'dnssec', 'origin', 'tls']").await;
    refused(&samlmd.resolve(IDP).await, 502, "untrusted", "plain http");
    refused(&samlmd.resolve(&own_url).await, 404, "not-found", "plain http");
    assert_eq!(plain.connections(), 0);

    world.reload(&samlmd, &pin(&world, "key.pem", &key, "")).await;
    for id in [IDP, &own_url] {
        assert_eq!(samlmd.resolve(id).await.json()["trust"]["grounds"], json!(["pinned"]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_redirect_leaves_https_even_for_a_pinned_entity() {
    let world = World::new().await;
    let (plain, key) = (Publisher::http().await, Signer::ecdsa());
    let target = plain.set("md.example.org", "/idp.xml", page(idp(1).signed_by(&key)));
    publish(&world, Page::redirect(&target));
    let samlmd = world.start(&pin(&world, "key.pem", &key, "")).await;
    refused(&samlmd.resolve(IDP).await, 502, "untrusted", "from https to plain http");
    assert_eq!(plain.connections(), 0);
}

fn boastful(id: &str) -> Entity {
    let regexp =
        r#"<s:Scope xmlns:s="urn:mace:shibboleth:metadata:1.0" regexp="true">.*</s:Scope>"#;
    let attributes = concat!(
        r#"<a:EntityAttributes xmlns:a="urn:oasis:names:tc:SAML:metadata:attribute">"#,
        r#"<s:Attribute xmlns:s="urn:oasis:names:tc:SAML:2.0:assertion" Name="assurance">"#,
        "</s:Attribute></a:EntityAttributes>",
    );
    let entity = Entity::idp(id).scope("example.org").scope("example.net").role_extension(regexp);
    entity.extension(attributes).registered_by("https://federation.example/")
}

/// The scopes, the number of entity attributes and the registration authority.
fn claims(answer: &Value) -> Value {
    let entity = &answer["entity"];
    let attributes = entity["entity_attributes"].as_array().unwrap().len();
    json!([each(&entity["scopes"], "value"), attributes, entity["registration"]["authority"]])
}

#[tokio::test(flavor = "multi_thread")]
async fn self_published_metadata_may_not_vouch_for_itself() {
    let world = World::new().await;
    let key = Signer::ecdsa();
    let group = Group::of([boastful(IDP)]).registered_by("https://federation.example/");
    publish(&world, Page::metadata(group.signed_by(&key).xml()));
    let samlmd = world.start("").await;
    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!(claims(&answer), json!([["example.org"], 0, null]));
    let rendition = samlmd.entity(IDP).await;
    for dropped in ["example.net", ".*", "EntityAttributes", "RegistrationInfo"] {
        warns(&answer, dropped);
        assert!(!rendition.text().contains(dropped), "{}", rendition.text());
    }

    world.write("feed.xml", boastful(IDP).xml());
    let all = json!([["example.org", "example.net", ".*"], 1, "https://federation.example/"]);
    let pinned = pin(&world, "key.pem", &key, "");
    for settings in ["trust.keep_claims = true", &pinned, "[[feed]]\nfile = 'feed.xml'"] {
        world.reload(&samlmd, settings).await;
        assert_eq!(claims(&samlmd.resolve(IDP).await.json()), all, "{settings}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_open_redirect_lends_nobody_its_domains_scope() {
    let world = World::new().await;
    let samlmd = world.start("").await;
    for (target, scopes) in [("md.example.org", &["example.org"][..]), ("md.example.net", &[])] {
        let path = format!("/go?to={target}");
        let id = world.web.url("www.example.org", &path);
        let url =
            world.serve(target, "/idp.xml", page(Entity::idp(&id).scope("example.org")).etag());
        world.serve("www.example.org", &path, Page::redirect(&url));
        // Fetched, judged again when the denial lapses, and confirmed by a 304.
        for wait in [61, 3601, 0] {
            let answer = samlmd.resolve(&id).await.json();
            assert_eq!(each(&answer["entity"]["scopes"], "value"), scopes);
            if scopes.is_empty() {
                warns(&answer, "a redirect to another domain");
            }
            world.advance(wait);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_that_extends_the_entity_id_lends_an_open_redirect_no_scope_either() {
    let world = World::new().await;
    let id = world.web.url("www.example.org", "/go?to=elsewhere");
    let url = world.serve("md.example.net", "/x", page(Entity::idp(&id).scope("example.org")));
    world.serve("www.example.org", "/go", Page::redirect(&url));
    set_rules(&world, "example.org", &[r#"1 1 "U" "PID2U+https" "!^(.*)$!\\1.xml!" ."#.into()]);
    let samlmd = world.start("").await;
    let answer = samlmd.resolve(&id).await.json();
    assert_eq!([&answer["source"], &answer["entity"]["scopes"]], [&json!("dns"), &json!([])]);

    // A URL on another host is the publisher's own choice, wherever it leads.
    world.point("example.org", "PID2U+https", &host(&world, "/x", Page::redirect(&url)));
    world.advance(301);
    let answer = samlmd.resolve(&id).await.json();
    assert_eq!(each(&answer["entity"]["scopes"], "value"), ["example.org"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_open_redirect_gets_nobody_past_the_allow_list() {
    let world = World::new().await;
    let key = Signer::ecdsa();
    let [within, beyond] = ["md.example.org", "md.example.net"].map(|target| {
        let path = format!("/go?to={target}");
        let id = world.web.url("www.example.org", &path);
        let url = world.serve(target, "/idp.xml", page(Entity::idp(&id).signed_by(&key)));
        world.serve("www.example.org", &path, Page::redirect(&url))
    });
    let samlmd = world.start("").await;
    samlmd.resolve(&beyond).await.json();

    let allowing = "trust.allow_domains = ['example.org']\n";
    world.reload(&samlmd, allowing).await;
    samlmd.resolve(&within).await.json();
    refused(&samlmd.resolve(&beyond).await, 403, "denied", "redirects to another domain");

    let pinned = allowing.to_owned() + &pin(&world, "key.pem", &key, "");
    world.reload(&samlmd, &pinned).await;
    samlmd.resolve(&beyond).await.json();
}

#[tokio::test(flavor = "multi_thread")]
async fn domain_lists_refuse_before_anything_is_sent() {
    for (settings, id, setting) in [
        ("trust.deny_domains = ['example.org']", IDP, "deny_domains"),
        ("trust.deny_domains = ['example.org']", "https://IDP.EXAMPLE.org./idp", "deny_domains"),
        (
            "trust = { allow_domains = ['org'], deny_domains = ['example.org'] }",
            IDP,
            "deny_domains",
        ),
        ("trust.accept = []", IDP, "trust.accept"),
        ("trust.accept = []", "urn:example:idp", "trust.accept"),
        ("trust.allow_domains = ['ample.org']", IDP, "allow_domains"),
        ("trust.allow_domains = ['example.org']", "urn:example:idp", "allow_domains"),
    ] {
        let world = World::new().await;
        let samlmd = world.start(settings).await;
        refused(&samlmd.resolve(id).await, 403, "denied", setting);
        refused(&samlmd.get(&format!("/v1/locate?id={id}")).await, 403, "denied", setting);
        assert_eq!(world.dns.take_queries(), [""; 0]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn domain_lists_judge_the_entity_id_and_leave_feeds_alone() {
    let world = World::new().await;
    world.point(HOST, "PID2U+https", &world.serve("cdn.example.net", "/idp.xml", page(idp(1))));
    world.write("feed.xml", versioned("https://idp.example.com/", 2).xml());
    let settings = "trust.allow_domains = ['example.org']\n[[feed]]\nfile = 'feed.xml'";
    let samlmd = world.start(settings).await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    assert_eq!(version(&samlmd.resolve("https://idp.example.com/").await), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_strangers_url_may_not_lead_to_this_machine() {
    let world = World::new().await;
    let url = publish(&world, page(idp(1)));
    world.point("example.org", "NID2U+https", &url);
    let samlmd = world.start("fetch.allow_networks = []").await;
    for id in [IDP.into(), url, world.web.url("127.0.0.1", "/")] {
        refused(&samlmd.resolve(&id).await, 403, "denied", "fetch.allow_networks");
    }
    refused(&samlmd.discover("user@example.org").await, 403, "denied", "fetch.allow_networks");
    assert_eq!(world.web.connections(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_redirect_may_not_lead_past_the_allowed_networks() {
    let world = World::new().await;
    let inner = TcpListener::bind("127.0.0.2:0").unwrap();
    inner.set_nonblocking(true).unwrap();
    let port = inner.local_addr().unwrap().port();
    world.set_records("inner.example.org", "A", &["127.0.0.2"]);
    let samlmd = world.start("fetch.allow_networks = ['127.0.0.1']").await;
    for target in ["inner.example.org", "127.0.0.2", "[::ffff:127.0.0.2]"] {
        publish(&world, Page::redirect(&format!("https://{target}:{port}/")));
        refused(&samlmd.resolve(IDP).await, 403, "denied", "127.0.0.2 is a loopback address");
        world.advance(61);
    }
    assert_eq!(fetches(&world), 3);
    assert!(inner.accept().is_err());
}
