//! `samlmd partner add`, `list` and `remove`.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

const SETTINGS: &str = "partners.directory = 'partners.d'\n";

fn files(world: &World) -> usize {
    fs::read_dir(world.path("partners.d")).map_or(0, Iterator::count)
}

#[tokio::test(flavor = "multi_thread")]
async fn one_command_shows_what_will_be_trusted_and_adds_it_to_a_running_daemon() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    fs::create_dir(world.path("partners.d")).unwrap();
    let samlmd = world.start(SETTINGS).await;
    let url = at_vendor(&world, "acme", page(idp(1).signing_key(&key).scope("victim.example")));
    let shown = world.run(&["partner", "add", "acme", &url, "--domain", "acme.example"]).await;
    let shown = shown.exits(0).stdout;
    for words in
        [IDP, "signing key sha256 ", "https://login.invalid/version/1", "victim.example\", which"]
    {
        assert_says(&shown, words);
    }
    world.advance(60);
    await_version(&samlmd, IDP, 1).await;
    assert_eq!(samlmd.discover("ann@acme.example").await.json()["entity_id"], IDP);

    assert_eq!(
        world.run(&["partner", "list"]).await.exits(0).stdout,
        format!("acme  {IDP}  acme.example  [ok]\n")
    );
    assert_eq!(
        world.run(&["partner", "list", "--json"]).await.json()[0]["locations"],
        json!([url])
    );
    assert_eq!(world.run(&["resolve", IDP, "--json"]).await.exits(0).json()["source"], "partner");
    world.run(&["partner", "remove", "acme"]).await.exits(0);
    eventually("it is gone", async || samlmd.entity(IDP).await.status == 404).await;
    assert_says(world.run(&["partner", "remove", "acme"]).await.exits(1).stderr, "no partner acme");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_url_is_explained_in_plain_words_and_nothing_is_written() {
    let world = World::new().await;
    world.configure(SETTINGS);
    let several = Page::metadata(Group::of([idp(1), Entity::sp(MEMBER)]).xml());
    for (page, options, words) in [
        (Page::html("<!DOCTYPE html><form>"), &[][..], "a login page"),
        (page(Entity::sp(IDP)), &[], "service provider (SP)"),
        (several.clone(), &[], "holds 2 entities"),
        (page(idp(1)), &["--entity-id", MEMBER], "does not hold"),
        (page(idp(1).valid_until(in_seconds(-9))), &[], "expired"),
        (Page::empty(401), &[], "HTTP 401"),
    ] {
        let url = at_vendor(&world, "acme", page);
        let outcome = world.run(&[&["partner", "add", "acme", &url], options].concat()).await;
        assert_says(outcome.exits(1).stderr, words);
    }
    assert_eq!(files(&world), 0);
    let url = at_vendor(&world, "acme", several);
    world
        .run(&["partner", "add", "sp", &url, "--entity-id", MEMBER, "--role", "sp"])
        .await
        .exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_customer_cannot_take_over_what_another_source_answers_for_or_might() {
    for has_daemon in [false, true] {
        let world = World::new().await;
        fs::create_dir(world.path("partners.d")).unwrap();
        self_publish(&world);
        let federation = Federation::publishing(&world, edition(1));
        let samlmd = world.start(&format!("{SETTINGS}{federation}")).await;
        let _running = match has_daemon {
            true => Some(samlmd),
            false => {
                samlmd.daemon.shut_down().await;
                None
            }
        };
        let add = async |name: &str, id: &str, options: &[&str]| {
            let url = at_vendor(&world, name, page(versioned(id, 7)));
            world.run(&[&["partner", "add", name, &url], options].concat()).await
        };
        for id in [IDP, MEMBER] {
            assert_says(add("thief", id, &[]).await.exits(1).stderr, "--override");
        }
        assert_eq!(files(&world), 0);
        // An error from the entityID's own URL does not mean that another source answers for it.
        let own = world.serve("sts.vendor.example", "/", Page::empty(400));
        add("usual", &own, &[]).await.exits(0);
        add("owner", MEMBER, &["--override"]).await.exits(0);
        assert_says(add("second", MEMBER, &["--override"]).await.exits(1).stderr, "list of URLs");
        assert_says(
            add("owner", "urn:x:new", &[]).await.exits(1).stderr,
            "there is a partner owner",
        );
        add("owner", MEMBER, &["--replace"]).await.exits(0);
        assert_says(add("owner", IDP, &["--replace"]).await.exits(1).stderr, "--override");

        federation.serve(Page::empty(503));
        world.configure(&format!("listen.socket = 'none.sock'\n{SETTINGS}{federation}"));
        assert_says(add("unsure", "urn:x:new", &[]).await.exits(1).stderr, "cannot tell");
        assert_eq!(files(&world), 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_is_never_a_path_and_the_documents_text_stays_text() {
    let world = World::new().await;
    let id = "urn:x:'''\"\\\" listed = true # [[partner]]";
    world.write("odd.xml", Entity::idp(id).xml());
    assert_says(
        world.run(&["partner", "add", "a", "odd.xml"]).await.exits(2).stderr,
        "partners.directory",
    );
    world.configure(&format!("{SETTINGS}{}", acme(&world, page(idp(1)))));
    for name in ["../config", "/tmp/a", "a/b", ".hidden", "", "a\nb", "acme"] {
        world.run(&["partner", "add", name, "odd.xml"]).await.exits(2);
        world.run(&["partner", "remove", name]).await.exits(2);
    }
    world.run(&["partner", "add", "odd", "odd.xml"]).await.exits(0);
    let listed = world.run(&["partner", "list", "--json"]).await.exits(0).json();
    assert_eq!(json!([listed[1]["entity_id"], listed[1]["listed"]]), json!([id, false]));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_that_is_denied_or_that_a_bad_file_has_is_not_added() {
    let world = World::new().await;
    let url = at_vendor(&world, "acme", page(idp(1)));
    world.configure(&format!("{SETTINGS}trust.deny_entities = ['{IDP}']"));
    let add = ["partner", "add", "b", &url, "--override"];
    assert_says(world.run(&add).await.exits(1).stderr, "deny_entities");
    world.configure(SETTINGS);
    let latin = [format!("entity_id = '{IDP}'\n").as_bytes(), b"# M\xfcller"].concat();
    world.write("partners.d/a.toml", latin);
    assert_says(world.run(&add).await.exits(1).stderr, "mend that first");
}

fn written(world: &World, name: &str) -> toml::Table {
    fs::read_to_string(world.path(&format!("partners.d/{name}.toml"))).unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_id_that_is_the_url_being_added_is_no_takeover() {
    for has_daemon in [false, true] {
        let (world, key) = (World::new().await, Signer::ecdsa());
        fs::create_dir(world.path("partners.d")).unwrap();
        world.configure(SETTINGS);
        let _running = if has_daemon { Some(world.start(SETTINGS).await) } else { None };
        let id = world.web.url(VENDOR, "/acme");
        at_vendor(&world, "acme", page(versioned(&id, 1)));
        let thief = at_vendor(&world, "thief", page(versioned(&id, 1).signing_key(&key)));
        for urls in [&[&*thief][..], &[&id, &thief], &[&thief, &id]] {
            let outcome = world.run(&[&["partner", "add", "acme"], urls].concat()).await;
            assert_says(outcome.exits(1).stderr, "--override");
        }
        world.run(&["partner", "add", "acme", &id]).await.exits(0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_url_being_added_is_still_a_takeover_from_a_pin_or_a_feed() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    let id = world.web.url(VENDOR, "/acme");
    at_vendor(&world, "acme", page(versioned(&id, 1).signed_by(&key)));
    world.write("acme.pem", key.certificate_pem());
    world.write("feed.xml", versioned(&id, 2).xml());
    let pin = format!("[[trust.pin]]\ndomains = ['{VENDOR}']\ncerts = ['acme.pem']");
    for (settings, words) in [(&*pin, &*id), ("[[feed]]\nfile = 'feed.xml'", "feed.xml")] {
        world.configure(&format!("{SETTINGS}{settings}"));
        let refusal = world.run(&["partner", "add", "acme", &id]).await.exits(1).stderr;
        assert_says(refusal.split_once("already answered from").unwrap().1, words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn entra_ids_document_for_all_tenants_is_refused_with_the_remedy() {
    const REMEDY: &str = "App Federation Metadata Url";
    let (world, common) = (World::new().await, "https://sts.example.net/{tenantid}/");
    world.configure(SETTINGS);
    let url = at_vendor(&world, "common", page(versioned(common, 1)));
    for options in [&[][..], &["--override"], &["--entity-id", "https://sts.example.net/7f3a/"]] {
        let outcome = world.run(&[&["partner", "add", "acme", &url], options].concat()).await;
        assert_says(outcome.exits(1).stderr, REMEDY);
    }
    assert_eq!(files(&world), 0);

    world.write("partners.d/a.toml", format!("entity_id = '{common}'\nurl = '{url}'"));
    assert_says(world.run(&["config", "check"]).await.exits(0).stderr, REMEDY);
    refused(&world.start(SETTINGS).await.resolve(common).await, 502, "bad-document", REMEDY);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idp_without_sign_on_by_redirect_is_added_with_a_warning() {
    let world = World::new().await;
    world.configure(SETTINGS);
    for (xml, role, is_warned) in [
        (idp(1).xml().replace("HTTP-Redirect", "HTTP-POST"), "idp", true),
        (idp(1).xml(), "idp", false),
        (Entity::sp(IDP).xml(), "sp", false),
    ] {
        world.write("a.xml", xml);
        let shown = world.run(&["partner", "add", "a", "a.xml", "--replace", "--role", role]).await;
        assert_eq!(shown.exits(0).stdout.contains("docs/stacks.md"), is_warned);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pasted_url_entity_id_and_domains_are_written_clean() {
    let world = World::new().await;
    world.configure(SETTINGS);
    let url = at_vendor(&world, "acme?a=1&b=2", page(idp(1)));
    let (pasted, id) = (format!("<{}>", url.replace('&', "&amp;")), format!("“{IDP}”"));
    let domains = ["--domain", "@Acme.example, *.b.example", "--domain", "https://acme.example/"];
    let add = [&["partner", "add", "acme", &pasted, "--entity-id", &id][..], &domains].concat();
    world.run(&add).await.exits(0);
    assert_eq!(
        json!(written(&world, "acme")),
        json!({ "entity_id": IDP, "role": "idp", "url": url, "domains": ["acme.example", "b.example"] })
    );

    let requests = world.web.requests().len();
    let outcome = world.run(&["partner", "add", "b", url.trim_start_matches("https://")]).await;
    assert_says(outcome.exits(2).stderr, "lacks its https://");
    let outcome = world.run(&["partner", "add", "b", "partners.d/none.xml"]).await;
    assert_says(outcome.exits(1).stderr, "cannot read");
    let outcome = world.run(&["partner", "add", "b", &url, "--domain", "ann@b.example"]).await;
    assert_says(outcome.exits(2).stderr, "one person's address");
    assert_eq!(world.web.requests().len(), requests);
}

#[tokio::test(flavor = "multi_thread")]
async fn another_kind_of_file_is_named_as_check_names_it() {
    let (world, key) = (World::new().await, Signer::rsa());
    world.configure(SETTINGS);
    for (content, kind) in [
        (key.certificate_pem().into_bytes(), "certificate"),
        (key.certificate_base64().into(), "certificate"),
        (BASE64_STANDARD.decode(key.certificate_base64()).unwrap(), "certificate"),
        (b"%PDF-1.7\n<< /Type /Catalog >>".into(), "PDF"),
        (b"PK\x03\x04\x14\0".into(), "zip"),
        (Vec::new(), "empty"),
    ] {
        world.write("sent", &content);
        let checked = world.run(&["check", "sent"]).await.exits(1).stderr;
        let cause = checked.split_once("sent: ").unwrap().1.trim();
        assert_says(cause, kind);
        let url = at_vendor(&world, "acme", Page::new(content));
        for place in [&["sent"][..], &[&url], &[&url, "--entity-id", IDP]] {
            let outcome = world.run(&[&["partner", "add", "acme"], place].concat()).await;
            assert_says(outcome.exits(1).stderr, cause);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn files_within_the_directory_move_with_it() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    world.configure(SETTINGS);
    world.write("partners.d/xml/a.xml", idp(1).signed_by(&key).xml());
    world.write("partners.d/a.pem", key.certificate_pem());
    world.write("partners.d/b.token", "Bearer hush");
    let outside = world.write("outside.pem", key.certificate_pem());
    std::os::unix::fs::symlink("partners.d", world.path("link")).unwrap();
    let url = at_vendor(&world, "b", page(versioned(MEMBER, 1).signed_by(&key)));
    world
        .run(&["partner", "add", "a", "./partners.d/xml/a.xml", "--cert", "link/a.pem"])
        .await
        .exits(0);
    let files = ["--authorization-file=partners.d/b.token", "--cert=partners.d/../outside.pem"];
    world.run(&[&["partner", "add", "b", &url][..], &files].concat()).await.exits(0);
    let (a, b) = (written(&world, "a"), written(&world, "b"));
    assert_eq!(
        json!([a["file"], a["certs"], b["authorization_file"], b["certs"]]),
        json!(["xml/a.xml", ["a.pem"], "b.token", [outside.canonicalize().unwrap()]])
    );

    fs::rename(world.path("partners.d"), world.path("mounted")).unwrap();
    let samlmd = world.start("partners.directory = 'mounted'").await;
    await_version(&samlmd, IDP, 1).await;
    await_version(&samlmd, MEMBER, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn config_check_warns_of_each_broken_file_and_sends_nothing() {
    let world = World::new().await;
    world.configure(SETTINGS);
    let url = at_vendor(&world, "acme", page(idp(1)));
    world.write("partners.d/idp.xml", idp(1).xml());
    world.write("partners.d/good.toml", format!("entity_id = '{IDP}'\nfile = 'idp.xml'"));
    world.write("partners.d/web.toml", format!("entity_id = 'urn:x:web'\nurl = '{url}'"));
    assert_eq!(world.run(&["config", "check"]).await.exits(0).stderr, "");

    world.write("partners.d/sent.pdf", "%PDF-1.7");
    let cases = [
        ("a.toml", "domain = 'a.example'".into(), "a.toml: line 2"),
        ("b.toml", "file = 'none.xml'".into(), "none.xml"),
        ("c.toml", "file = 'sent.pdf'".into(), "a PDF"),
        ("d.toml", "file = 'idp.xml'".into(), "does not hold"),
        ("e.toml", format!("url = '{url}'\nauthorization_file = 'none'"), "authorization_file"),
        ("f.toml.txt", format!("url = '{url}'"), "f.toml.txt: it is passed over"),
    ];
    for (name, rest, _) in &cases {
        world.write(&format!("partners.d/{name}"), format!("entity_id = 'urn:x:{name}'\n{rest}"));
    }
    let warnings = world.run(&["config", "check"]).await.exits(0).stderr;
    cases.iter().for_each(|(_, _, words)| assert_says(&warnings, words));
    assert_eq!((warnings.lines().count(), world.web.requests().len()), (cases.len(), 0));
}
