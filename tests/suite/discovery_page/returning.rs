//! The protocol's fields, and where a browser may be sent back to.

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;

use super::{ANSWER, BACK, SP, USUAL, world};

const EMAIL: (&str, &str) = ("email", "ann@example.org");
const SINGLE: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol:single";
const RESPONSE: &str = "https://sp.example.net/response";
const NOT_REGISTERED: &str = "neither in discovery.return_urls nor a DiscoveryResponse";

#[tokio::test(flavor = "multi_thread")]
async fn the_form_shows_one_field_and_carries_the_protocols() {
    let world = world().await;
    let browser = world.browser("").await;
    let fields = [USUAL, &[("returnIDParam", "idp"), ("policy", SINGLE)]].concat();
    let page = browser.get(&[&fields[..], &[("isPassive", "false")]].concat()).await;
    page.shows(200, r#"<input id="email" name="email" value="""#);
    page.shows(200, "to continue to <b>sp.example.net</b>");
    for (name, value) in &fields {
        page.shows(200, &format!(r#"<input type="hidden" name="{name}" value="{value}">"#));
    }
    assert_eq!(page.text().matches("<input").count(), fields.len() + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_answer_is_added_to_the_return_addresss_own_query() {
    let world = world().await;
    let browser = world.browser("").await;
    assert_eq!(browser.submit(&[EMAIL, ("policy", SINGLE)]).await.redirected(), ANSWER);

    let back = format!("{BACK}?SAMLDS=1&target=ss%3Amem%3A1+2");
    let fields = [("entityID", SP), ("return", &back), ("returnIDParam", "idp"), EMAIL];
    let expected = format!("{back}&idp=https%3A%2F%2Fidp.example.org%2Fidp");
    assert_eq!(browser.post(&fields).await.redirected(), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn any_other_return_address_is_a_400_however_it_is_asked_for() {
    let world = world().await;
    let browser = world.browser("requests_per_minute = 1000").await;
    for back in [
        "https://other.example/login",
        "http://sp.example.net/login",
        "https://SP.example.net/login",
        "https://sp.example.net:8443/login",
        "https://sp.example.net/login/",
        "https://sp.example.net/login2",
        "https://sp.example.net/login/../other",
        "https://sp.example.net/login;x",
        "https://sp.example.net/log",
        "https://sp.example.net.other.example/login",
        "https://sp.example.net@other.example/login",
        "https://other.example/?https://sp.example.net/login",
        "https://sp.example.net/login#x",
        "https://sp.example.net/login?a#x",
        "https://sp.example.net/login?a\r\nSet-Cookie: b=c",
        "https://sp.example.net/login?entityID=urn:other",
        " https://sp.example.net/login",
        "//sp.example.net/login",
        "/login",
        "javascript:alert(1)",
    ] {
        let fields = [("entityID", SP), ("return", back), EMAIL];
        browser.get(&fields).await.shows(400, "the return address");
        browser.post(&fields).await.shows(400, "the return address");
        let passive = [&fields[..], &[("isPassive", "true")]].concat();
        browser.get(&passive).await.shows(400, "the return address");
    }
    assert_eq!(world.dns.take_queries(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_request_is_a_400_that_names_the_fault() {
    let world = world().await;
    let browser = world.browser("").await;
    browser.get(&[("return", BACK)]).await.shows(400, "entityID is missing");
    browser.get(&[("entityID", SP)]).await.shows(400, "return is missing");
    for (field, fault) in [
        (("return", "https://other.example/"), "return is given twice"),
        (("policy", "urn:other"), "the only policy is"),
        (("isPassive", "maybe"), "isPassive must be true or false"),
    ] {
        browser.get(&[USUAL, &[field]].concat()).await.shows(400, fault);
        browser.submit(&[EMAIL, field]).await.shows(400, fault);
    }
    browser.enter(&"a".repeat(17 << 10)).await.shows(400, "is over 16384 bytes");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feed_registers_each_services_own_discovery_responses() {
    let world = world().await;
    let second = "https://sp.example.net/second";
    let sp = Entity::sp(SP).discovery_response(RESPONSE).discovery_response(second);
    let other = Entity::sp("urn:other").discovery_response("javascript:alert(1)");
    world.write("feed.xml", Group::of([sp, other]).xml());
    let browser = world.browser("[[feed]]\nfile = 'feed.xml'").await;

    let reply =
        browser.post(&[("entityID", SP), ("return", &format!("{second}?a=b")), EMAIL]).await;
    assert!(reply.redirected().starts_with(&format!("{second}?a=b&entityID=")));
    let by_default = browser.post(&[("entityID", SP), EMAIL]).await;
    assert_eq!(by_default.redirected(), ANSWER.replace(BACK, RESPONSE));

    let borrowed = browser.post(&[("entityID", "urn:other"), ("return", RESPONSE), EMAIL]).await;
    borrowed.shows(400, NOT_REGISTERED);
    browser.post(&[("entityID", "urn:other"), EMAIL]).await.shows(400, "not an http(s) URL");
}

#[tokio::test(flavor = "multi_thread")]
async fn self_published_metadata_registers_nothing_unless_a_pin_or_an_upstream_vouches() {
    let (world, signer) = (world().await, Signer::ecdsa());
    let sp = Entity::sp(SP).discovery_response(RESPONSE).signed_by(&signer);
    let url = world.serve("md.example.net", "/sp.xml", Page::metadata(sp.xml()));
    world.point("sp.example.net", "PID2U+https", &url);
    world.write("right.pem", signer.certificate_pem());
    world.write("wrong.pem", Signer::ecdsa().certificate_pem());
    let upstream = |path| {
        let url = world.web.url("md.example.net", path);
        format!("[[upstream]]\nurl = '{url}'\ncerts = ['right.pem']")
    };
    let path = "/knowing/entities/https%3A%2F%2Fsp.example.net%2Fshibboleth";
    world.serve("md.example.net", path, Page::metadata(sp.xml()));
    let pin = |cert| format!("[[trust.pin]]\ncerts = ['{cert}']\ndomains = ['example.net']");
    let fields = [("entityID", SP), ("return", RESPONSE), EMAIL];

    for (settings, resolves, returns) in [
        (String::new(), true, false),
        (upstream("/unknowing/"), true, false),
        (upstream("/knowing/"), true, true),
        (pin("wrong.pem"), false, false),
        (pin("right.pem"), true, true),
    ] {
        let browser = world.browser(&settings).await;
        assert_eq!(browser.samlmd.resolve(SP).await.status == 200, resolves, "{settings}");
        let reply = browser.post(&fields).await;
        if returns {
            assert_eq!(reply.redirected(), ANSWER.replace(BACK, RESPONSE));
        } else {
            reply.shows(400, NOT_REGISTERED);
        }
        browser.samlmd.daemon.shut_down().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feed_that_is_down_is_an_outage_and_no_redirect() {
    let world = world().await;
    let url = world.serve("md.example.net", "/feed.xml", Page::empty(500));
    world.write("feed.pem", Signer::ecdsa().certificate_pem());
    let browser = world.browser(&format!("[[feed]]\nurl = '{url}'\ncerts = ['feed.pem']")).await;
    let reply = browser.get(&[("entityID", SP), ("return", RESPONSE), ("isPassive", "true")]).await;
    reply.shows(503, "Try again in a minute");
}

#[tokio::test(flavor = "multi_thread")]
async fn unusable_settings_are_refused_by_name() {
    let world = world().await;
    for (key, value) in [
        ("return_urls", "['/login']"),
        ("return_urls", "['https://']"),
        ("return_urls", "['https://sp.example.net/#a']"),
        ("requests_per_minute", "0"),
        ("trusted_proxies", "['proxy.example.net']"),
    ] {
        world.configure(&format!("discovery.{key} = {value}"));
        let outcome = world.run(&["config", "check"]).await.exits(2);
        assert!(outcome.stderr.contains(key), "{}", outcome.stderr);
    }
}
