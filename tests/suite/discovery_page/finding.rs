//! From what a person types to an IdP, a list, or advice.

use mocks::dns::{Fault, Signing};
use mocks::metadata::{Entity, Group};
use mocks::publisher::Page;

use super::{ANSWER, BACK, world};
use crate::harness::{IDP, Reply};

const FEED: &str = "[[feed]]\nfile = 'feed.xml'";

/// Each button's text, without its tags.
fn offered(page: &Reply) -> Vec<String> {
    let buttons = regex::Regex::new(r#"(?s)<button class="choice".*?</button>"#).unwrap();
    let tags = regex::Regex::new("<[^>]*>").unwrap();
    let text = |button: &str| tags.replace_all(button, "").trim().to_owned();
    buttons.find_iter(page.text()).map(|button| text(button.as_str())).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn spaces_capitals_and_a_bare_domain_are_understood() {
    let world = world().await;
    let browser = world.browser("").await;
    for typed in [
        "  ann@example.org\t",
        "Ann@EXAMPLE.Org",
        "ann. lee @ example. org",
        "\u{a0}example.org",
        "@example.org",
        "example.org.",
        "mailto:ann@example.org",
    ] {
        assert_eq!(browser.enter(typed).await.redirected(), ANSWER, "{typed}");
    }
    assert_eq!(browser.samlmd.entity(IDP).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_for_some_addresses_fits_however_they_are_typed() {
    let world = world().await;
    let url = world.web.url("md.example.org", "/idp.xml");
    let rule = format!(r#"100 10 "U" "NID2U+https" "!^staff[.]ann@!{url}!" ."#);
    world.set_records("example.org", "NAPTR", &[&rule]);
    let browser = world.browser("").await;
    assert_eq!(browser.enter("Staff. Ann@example.org").await.redirected(), ANSWER);
    browser.enter("ann@example.org").await.shows(200, "We found no sign-in");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_miss_keeps_what_was_typed_and_says_what_to_do() {
    let world = world().await;
    let browser = world.browser("[trust]\ndeny_domains = ['example.org']").await;
    for (typed, advice) in [
        ("Ann@Exmaple.org ", "We found no sign-in for exmaple.org. Check the spelling"),
        ("ann@bücher.org", "We found no sign-in for bücher.org."),
        ("ann@example.org", "We found no sign-in for example.org."),
        ("ann", "Enter an email address, such as"),
        ("ann@192.0.2.1", "Enter an email address, such as"),
        ("", "Enter an email address, such as"),
    ] {
        let page = browser.enter(typed).await;
        page.shows(200, advice).shows(200, &format!(r#"name="email" value="{typed}""#));
        page.shows(200, r#"aria-invalid="true" aria-describedby="problem""#).shows(200, BACK);
        assert_eq!(page.header("set-cookie"), None);
    }
    browser.submit(&[]).await.shows(200, "Enter an email address, such as");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_is_not_called_a_miss() {
    let world = world().await;
    world.dns.fail(Fault::ServFail);
    let page = world.browser("").await.enter("ann@example.org").await;
    page.shows(503, "We could not look up example.org").shows(503, r#"value="ann@example.org""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pointer_that_cannot_be_verified_sends_nobody_on() {
    for (signing, code) in [(Signing::Unsigned, "untrusted"), (Signing::Forged, "dnssec-bogus")] {
        let world = world().await;
        world.sign("example.org", signing);
        let page = world.browser("").await.enter("ann@example.org").await;
        page.shows(200, "could not be verified").shows(200, code);
        assert!(!page.text().contains("md.example.org"), "the cause is for operators");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idp_that_cannot_be_served_by_its_entity_id_is_never_returned() {
    let (world, silent) = (world().await, "https://silent.example.org/idp");
    let refer = |domain, xml: String| {
        let url = world.serve(domain, "/idps.xml", Page::metadata(xml));
        world.point(domain, "NID2U+https", &url);
    };
    refer("one.example.com", Entity::idp(silent).xml());
    refer("two.example.com", Group::of([Entity::idp(silent), Entity::idp(IDP)]).xml());
    let browser = world.browser("").await;

    assert_eq!(browser.samlmd.discover("one.example.com").await.json()["confirmed"], false);
    browser.enter("one.example.com").await.shows(200, "could not be verified");
    assert_eq!(browser.enter("two.example.com").await.redirected(), ANSWER);
    browser.submit(&[("email", "two.example.com"), ("idp", silent)]).await.shows(200, "problem");
}

#[tokio::test(flavor = "multi_thread")]
async fn several_candidates_are_listed_in_the_browsers_language() {
    let world = world().await;
    let idp = |id| Entity::idp(id).scope("example.com");
    let school = idp("https://a.example.com/idp").display_name("en", "School");
    let clinic = idp("https://b.example.com/idp").display_name("en", "Clinic");
    let (school, clinic) =
        (school.display_name("de", "Schule"), clinic.display_name("de", "Spital"));
    world.write("feed.xml", Group::of([school, clinic, idp("urn:nameless")]).xml());
    let mut browser = world.browser(FEED).await;

    let english = ["Clinic b.example.com", "School a.example.com", "urn:nameless"];
    let german = ["Schule a.example.com", "Spital b.example.com", "urn:nameless"];
    for (languages, names) in [("", english), ("fr", english), ("en;q=0.5, de-CH", german)] {
        browser.set("accept-language", languages);
        let page = browser.enter("ann@example.com").await;
        assert_eq!(offered(page.shows(200, "Choose where to sign in")), names, "{languages}");
    }

    let choose = async |idp| browser.submit(&[("email", "ann@example.com"), ("idp", idp)]).await;
    assert_eq!(
        choose("urn:nameless").await.redirected(),
        format!("{BACK}?entityID=urn%3Anameless")
    );
    // It resolves, but not for this address.
    choose(IDP).await.shows(200, r#"id="problem""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn candidates_that_look_alike_show_their_entity_ids() {
    let world = world().await;
    let ids = ["https://idp.example.com/staff", "https://idp.example.com/students"];
    let idps = ids.map(|id| Entity::idp(id).domain_hint("example.com").display_name("en", "Uni"));
    world.write("feed.xml", Group::of(idps).xml());
    let page = world.browser(FEED).await.enter("example.com").await;
    assert_eq!(offered(&page), ids.map(|id| format!("Uni {id}")));
}
