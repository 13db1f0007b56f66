//! Finding an IdP by its name, in the form and as one types.

use mocks::dns::Fault;
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;
use serde_json::json;

use super::{BACK, FEED, named, offered, world};
use crate::email::hidden;
use crate::harness::aids::each;
use crate::harness::{IDP, World};

const HARBOUR: &str = "https://idp.harbour.example/idp";

fn write_feed(world: &World) {
    let members = [
        named(HARBOUR, "Harbour University")
            .display_name("de", "Hafenuniversität")
            .scope("harbour.example"),
        named("urn:gallen", "St. Gallen Academy"),
        hidden(named("urn:hidden", "Harbour Test")),
        Entity::sp("urn:sp").display_name("en", "Harbour Wiki"),
    ];
    world.write("feed.xml", Group::of(members).xml());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_lists_its_matches_and_asks_dns_nothing() {
    let world = world().await;
    write_feed(&world);
    let browser = world.browser(FEED).await;
    let shown = "Harbour University harbour.example";
    for typed in ["harbour", "hafenuniversitat"] {
        let page = browser.enter(typed).await;
        assert_eq!(offered(page.shows(200, "Organisations that match")), [shown], "{typed}");
    }
    browser
        .enter("Elsewhere College")
        .await
        .shows(200, "no organisation called “Elsewhere College”");
    let chosen = browser.submit(&[("email", "ann@gal.example"), ("idp", "urn:gallen")]).await;
    assert_eq!(chosen.redirected(), format!("{BACK}?entityID=urn%3Agallen"));
    assert_eq!(world.dns.take_queries(), [""; 0]);

    for typed in ["St.Gallen", "St. Gallen"] {
        assert_eq!(offered(&browser.enter(typed).await), ["St. Gallen Academy urn:gallen"]);
    }
    for typed in ["harbour. Example", "harbour。example"] {
        assert!(browser.enter(typed).await.redirected().contains("idp.harbour.example"), "{typed}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_not_listed_can_be_neither_found_nor_chosen() {
    let world = world().await;
    write_feed(&world);
    let browser = world.browser(FEED).await;
    assert_eq!(browser.samlmd.resolve(IDP).await.status, 200);
    assert!(!browser.enter("Example University").await.shows(200, "<form").text().contains(IDP));
    for idp in [IDP, "urn:hidden", "urn:sp"] {
        browser.submit(&[("email", "harbour"), ("idp", idp)]).await.shows(200, r#"id="problem""#);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slip_in_an_address_is_pointed_out_and_not_followed() {
    let world = world().await;
    write_feed(&world);
    let page = world.browser(FEED).await.enter("ann@habrour.example").await;
    page.shows(200, "no sign-in for habrour.example").shows(200, "Did you mean");
    assert_eq!(offered(&page), ["Harbour University harbour.example"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn suggestions_are_in_the_users_language_and_need_no_dns() {
    let world = world().await;
    write_feed(&world);
    world.dns.fail(Fault::ServFail);
    let mut browser = world.browser(FEED).await;
    browser.set("accept-language", "de");
    let choice = json!({
        "id": HARBOUR, "name": "Hafenuniversität", "lang": "de",
        "whereabouts": "harbour.example", "logo": null,
    });
    for typed in ["harb", "ann@harbour.ex", "@lab.harbour.example"] {
        let reply = browser.suggest(typed).await;
        assert_eq!(
            reply.json(),
            json!({"choices": [choice], "status": "Gefundene Einrichtungen: 1"})
        );
        assert_eq!(reply.header("cache-control"), Some("no-store"));
    }
    assert_eq!(
        browser.suggest("ann@example.org").await.json(),
        json!({"choices": [], "status": ""})
    );
    assert_eq!(browser.suggest(&"a".repeat(321)).await.status, 400);
    assert_eq!(world.dns.take_queries(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn while_a_feed_is_missing_no_match_is_an_outage() {
    let world = world().await;
    write_feed(&world);
    let url = world.serve("md.example.net", "/feed.xml", Page::empty(500));
    world.write("feed.pem", Signer::ecdsa().certificate_pem());
    let browser =
        world.browser(&format!("[[feed]]\nurl = '{url}'\ncerts = ['feed.pem']\n{FEED}")).await;
    browser.enter("Elsewhere").await.shows(503, "We could not look up Elsewhere");
    assert_eq!(offered(&browser.enter("harbour").await).len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partner_is_found_by_address_and_by_name_only_if_listed() {
    let world = world().await;
    write_feed(&world);
    let mut settings = FEED.to_owned();
    for (name, domain, listed) in
        [("quiet", "harbour.example", false), ("open", "open.example", true)]
    {
        world.write(
            &format!("{name}.xml"),
            named(&format!("urn:{name}"), &format!("{name} Ltd")).xml(),
        );
        settings += &format!(
            "\n[[partner]]\nname = '{name}'\nentity_id = 'urn:{name}'\nfile = '{name}.xml'\n\
             domains = ['{domain}']\nlisted = {listed}"
        );
    }
    let browser = world.browser(&settings).await;
    let suggested =
        async |typed| each(&browser.suggest(typed).await.json()["choices"], "id").join(" ");
    assert_eq!(suggested("ltd").await, "urn:open");
    for typed in ["ann@open.example", "ann@open.ex"] {
        assert_eq!(suggested(typed).await, "urn:open");
    }
    // The feed's IdP has this scope, but the address would not lead there.
    assert_eq!(suggested("ann@harbour.example").await, "");
    let reply = browser.enter("ann@harbour.example").await;
    assert_eq!(reply.redirected(), format!("{BACK}?entityID=urn%3Aquiet"));
    browser.submit(&[("email", "quiet"), ("idp", "urn:quiet")]).await.shows(200, r#"id="problem""#);
}
