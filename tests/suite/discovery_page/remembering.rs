//! The cookie, and `isPassive`.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use mocks::metadata::{Entity, Group};

use super::{ANSWER, BACK, Browser, FEED, Pairs, USUAL, offered, world};
use crate::harness::{IDP, Reply};

const PASSIVE: Pairs = &[("isPassive", "true")];

fn cookie_for(idp: &str) -> String {
    format!("samlmd_idp={}", BASE64_URL_SAFE_NO_PAD.encode(idp))
}

impl Browser {
    async fn ask_passively(&self) -> Reply {
        self.get(&[USUAL, PASSIVE].concat()).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cookie_holds_the_idp_and_no_address() {
    let world = world().await;
    let mut browser = world.browser("remember = '1d'").await;
    let cookie = format!("{}; Max-Age=86400; HttpOnly; SameSite=Lax", cookie_for(IDP));
    assert_eq!(browser.enter("ann@example.org").await.header("set-cookie"), Some(&*cookie));
    browser.set("x-forwarded-proto", "https");
    let secure = cookie + "; Secure";
    assert_eq!(browser.enter("ann@example.org").await.header("set-cookie"), Some(&*secure));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_choice_is_offered_taken_and_forgotten() {
    let world = world().await;
    let mut browser = world.browser("").await;
    browser.submit(&[("idp", IDP)]).await.shows(200, r#"id="problem""#);

    browser.set("cookie", &format!("other=1; {}", cookie_for(IDP)));
    let page = browser.get(USUAL).await;
    let (lead, rest) =
        page.shows(200, "Your last choice").text().split_once(r#"id="email""#).unwrap();
    assert!(
        lead.contains("Example University")
            && lead.contains(" autofocus")
            && !rest.contains(" autofocus")
    );
    let page = browser.enter("nowhere").await;
    assert!(
        page.text().split_once(r#"id="problem""#).unwrap().1.contains("Or use your last choice")
    );
    assert_eq!(browser.submit(&[("idp", IDP)]).await.redirected(), ANSWER);
    browser.submit(&[("idp", "urn:other")]).await.shows(200, r#"id="problem""#);
    browser.submit(&[]).await.shows(200, r#"id="problem""#);

    let page = browser.submit(&[("forget", "true")]).await;
    assert!(page.header("set-cookie").unwrap().starts_with("samlmd_idp=; Max-Age=0"));
    assert!(!page.shows(200, "Sign in").text().contains("Example University"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_passive_request_returns_at_once_with_the_last_choice_or_none() {
    let world = world().await;
    let mut browser = world.browser("").await;
    assert_eq!(browser.ask_passively().await.redirected(), BACK);
    for (cookie, location) in [
        ("samlmd_idp=%%%".into(), BACK),
        (cookie_for("urn:gone"), BACK),
        (cookie_for("a\r\nb"), BACK),
        (cookie_for(IDP), ANSWER),
    ] {
        browser.set("cookie", &cookie);
        assert_eq!(browser.ask_passively().await.redirected(), location, "{cookie}");
    }
    let unknown_policy = browser.get(&[USUAL, PASSIVE, &[("policy", "urn:other")]].concat()).await;
    assert_eq!(unknown_policy.redirected(), BACK);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_passive_form_is_answered_from_its_address_and_never_with_a_page() {
    let world = world().await;
    let browser = world.browser("").await;
    for (typed, location) in [("ann@example.org", ANSWER), ("example.com", BACK), ("ann", BACK)] {
        let reply = browser.submit(&[PASSIVE, &[("email", typed)]].concat()).await;
        assert_eq!((reply.redirected(), reply.header("set-cookie")), (location, None));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_last_choice_that_is_no_longer_an_idp_is_ignored() {
    let world = world().await;
    let mut browser = world.browser("").await;
    browser.set("cookie", &cookie_for(IDP));
    assert_eq!(browser.ask_passively().await.redirected(), ANSWER);

    world.publish_idp(Entity::sp(IDP));
    world.advance(2 * 3600);
    assert_eq!(browser.ask_passively().await.redirected(), BACK);
    assert!(!browser.get(USUAL).await.shows(200, "Sign in").text().contains("last choice"));
}

#[tokio::test(flavor = "multi_thread")]
async fn remembering_can_be_turned_off() {
    let world = world().await;
    let mut browser = world.browser("remember = '0s'").await;
    let reply = browser.enter("ann@example.org").await;
    assert_eq!((reply.redirected(), reply.header("set-cookie")), (ANSWER, None));
    browser.set("cookie", &cookie_for(IDP));
    assert_eq!(browser.ask_passively().await.redirected(), BACK);
}

#[tokio::test(flavor = "multi_thread")]
async fn another_sites_form_cannot_plant_a_choice() {
    let world = world().await;
    let mut browser = world.browser("").await;
    browser.set("sec-fetch-site", "cross-site");
    let reply = browser.enter("ann@example.org").await;
    assert_eq!((reply.redirected(), reply.header("set-cookie")), (ANSWER, None));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_three_choices_are_offered_the_latest_first() {
    let world = world().await;
    world.write("feed.xml", Group::of(["urn:a", "urn:b", "urn:c", "urn:d"].map(Entity::idp)).xml());
    let mut browser = world.browser(FEED).await;
    for idp in ["urn:a", "urn:b", "urn:c", "urn:d", "urn:c"] {
        let reply = browser.submit(&[("idp", idp)]).await;
        browser.set("cookie", reply.header("set-cookie").unwrap().split(';').next().unwrap());
    }
    assert_eq!(offered(&browser.get(USUAL).await), ["urn:c", "urn:d", "urn:b"]);
    assert_eq!(browser.ask_passively().await.redirected(), format!("{BACK}?entityID=urn%3Ac"));
}
