//! The page's languages, and what the operator can change of it.

use mocks::metadata::{Entity, Group};
use mocks::publisher::Page;

use super::{ANSWER, BACK, FEED, SP, USUAL, named, offered, world};
use crate::harness::IDP;

#[tokio::test(flavor = "multi_thread")]
async fn the_page_speaks_the_browsers_language() {
    let world = world().await;
    let mut browser = world.browser("").await;
    for (wanted, language, heading) in [
        ("", "en", "Sign in"),
        ("fi, tlh;q=0.5", "en", "Sign in"),
        ("fi, en;q=0.5, de-AT;q=0.8", "de", "Anmelden"),
        ("fr-CA", "fr", "Connexion"),
        ("es", "es", "Iniciar sesión"),
        ("it", "it", "Accedi"),
        ("nl", "nl", "Inloggen"),
        ("sv", "sv", "Logga in"),
        ("PT-br", "pt", "Entrar"),
        ("ja", "ja", "ログイン"),
        ("zh-Hans-CN", "zh", "登录"),
    ] {
        browser.set("accept-language", wanted);
        let page = browser.get(USUAL).await;
        page.shows(200, &format!("<h1>{heading}</h1>"));
        assert!(page.text().contains(&format!(r#"<html lang="{language}""#)), "{wanted}");
    }
    browser.get(&[]).await.shows(400, "此登录链接无效");
}

#[tokio::test(flavor = "multi_thread")]
async fn idps_logos_are_shown_only_on_request_and_never_over_plain_http() {
    let world = world().await;
    let with_logo = |id, url| {
        let ui = format!("<DisplayName xml:lang='en'>Campus</DisplayName><Logo>{url}</Logo>");
        let ui = format!("<UIInfo xmlns='urn:oasis:names:tc:SAML:metadata:ui'>{ui}</UIInfo>");
        Entity::idp(id).role_extension(&ui)
    };
    let idps = [
        with_logo("urn:a", "https://example.com/a.png"),
        with_logo("urn:b", "http://example.com/b.png"),
        with_logo("urn:c", "javascript:alert(1)"),
    ];
    world.write("feed.xml", Group::of(idps).xml());
    for (setting, images) in [("", 0), ("idp_logos = true", 1)] {
        let browser = world.browser(&format!("{setting}\n{FEED}")).await;
        let page = browser.enter("campus").await;
        assert_eq!((offered(&page).len(), page.text().matches("<img").count()), (3, images));
        assert_eq!(browser.suggest("campus").await.text().matches(".png").count(), images);
        let policy = page.header("content-security-policy").unwrap();
        assert_eq!(policy.matches("img-src data: https:;").count(), images);
        browser.samlmd.daemon.shut_down().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_service_is_called_by_a_name_that_somebody_vouches_for() {
    let world = world().await;
    let wiki = Entity::sp("urn:wiki").display_name("en", "The Wiki").display_name("de", "Das Wiki");
    world.write("feed.xml", Group::of([wiki, named("urn:idp", "Campus")]).xml());
    world
        .publish("sp.example.net", Page::metadata(Entity::sp(SP).display_name("en", "Bank").xml()));
    let mut browser = world.browser(FEED).await;
    assert_eq!(browser.samlmd.resolve(SP).await.status, 200);
    browser.get(USUAL).await.shows(200, "to continue to <b>sp.example.net</b></p>");

    browser.set("accept-language", "de");
    let page = browser.get(&[("entityID", "urn:wiki"), ("return", BACK)]).await;
    page.shows(200, r#"<b>Das Wiki</b> <small class="host">sp.example.net</small>"#);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_operator_changes_texts_and_adds_languages() {
    let world = world().await;
    std::fs::create_dir(world.path("texts")).unwrap();
    world.write("texts/de.toml", "submit = '<Los>'");
    world.write("texts/de-CH.toml", "title = 'Grüezi'");
    world.write("texts/ar.toml", "submit = 'متابعة'");
    let mut browser = world.browser("texts = 'texts'\ntitle = 'Library'").await;
    for (wanted, heading, button, direction) in [
        ("de", "Library", "&#60;Los&#62;", "ltr"),
        ("de-CH", "Grüezi", "&#60;Los&#62;", "ltr"),
        ("ar", "Library", "متابعة", "rtl"),
        ("en", "Library", "Continue", "ltr"),
    ] {
        browser.set("accept-language", wanted);
        let page = browser.get(USUAL).await;
        page.shows(200, &format!("<h1>{heading}</h1>")).shows(200, &format!(">{button}</button>"));
        assert!(page.text().contains(&format!(r#"" dir="{direction}">"#)), "{wanted}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn settings_give_a_logo_a_colour_a_help_link_and_suggested_idps() {
    let world = world().await;
    world.write("logo.svg", "<svg/>");
    let settings = format!(
        "logo = 'logo.svg'\ncolor = '#002147'\nhelp_url = 'mailto:help@example.net'\n\
         suggested = ['urn:gone', '{IDP}']"
    );
    let browser = world.browser(&settings).await;
    let page = browser.get(USUAL).await;
    page.shows(200, r#"src="data:image/svg+xml;base64,PHN2Zy8+""#);
    page.shows(200, r#"href="mailto:help@example.net""#);
    assert!(page.text().contains("--accent: #002147"));
    assert!(page.header("content-security-policy").unwrap().contains("img-src data:;"));
    assert_eq!(offered(&page), ["Example University idp.example.org"]);
    assert_eq!(browser.submit(&[("idp", IDP)]).await.redirected(), ANSWER);
    browser.submit(&[("idp", "urn:gone")]).await.shows(200, r#"id="problem""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_look_that_cannot_be_had_is_refused_by_name() {
    let world = world().await;
    world.write("huge.png", vec![0; 65 << 10]);
    for (file, text) in [("a/de.toml", "sumbit = ''"), ("b/german.toml", ""), ("c/de.toml", "=")] {
        std::fs::create_dir(world.path(file).parent().unwrap()).unwrap();
        world.write(file, text);
    }
    for (key, value, cause) in [
        ("color", "'red; }'", "#2450c8"),
        ("help_url", "'javascript:alert(1)'", "mailto"),
        ("logo", "'missing.png'", "missing.png"),
        ("logo", "'config.toml'", ".svg"),
        ("logo", "'huge.png'", "64 KiB"),
        ("suggested", "['']", "entityID"),
        ("texts", "'missing'", "missing"),
        ("texts", "'a'", "sumbit"),
        ("texts", "'b'", "de-CH.toml"),
        ("texts", "'c'", "de.toml"),
    ] {
        world.configure(&format!("discovery.{key} = {value}"));
        let outcome = world.run(&["config", "check"]).await.exits(2);
        assert!(
            outcome.stderr.contains(key) && outcome.stderr.contains(cause),
            "{}",
            outcome.stderr
        );
    }
}
