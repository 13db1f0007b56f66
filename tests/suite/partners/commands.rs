//! `samlmd partner add`, `list` and `remove`.

use std::fs;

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
        format!("acme  {IDP}  acme.example\n")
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
        // That its own host refuses to say anything is no obstacle.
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
