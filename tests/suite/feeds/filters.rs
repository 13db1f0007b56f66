//! What a feed's filter or `trust.deny_entities` leaves out, and what `authorization_file` sends.

use mocks::metadata::{Entity, Group};
use mocks::publisher::Page;
use samlmd::Daemon;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, in_seconds};

fn with_attributes(entity: Entity, attributes: &[(&str, &str)]) -> Entity {
    let all = attributes.iter().map(|(name, value)| {
        format!(r#"<s:Attribute Name="{name}"><s:AttributeValue>{value}</s:AttributeValue></s:Attribute>"#)
    });
    entity.extension(&format!(
        r#"<a:EntityAttributes xmlns:a="urn:oasis:names:tc:SAML:metadata:attribute"
            xmlns:s="urn:oasis:names:tc:SAML:2.0:assertion">{}</a:EntityAttributes>"#,
        all.collect::<String>()
    ))
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_filter_leaves_out_is_not_in_the_feed_for_any_purpose() {
    let world = World::new().await;
    let members = [
        with_attributes(Entity::idp("a").scope("a.example"), &[("kind", "x"), ("level", "1")]),
        with_attributes(Entity::idp("b").scope("b.example"), &[("kind", "y")]),
        with_attributes(Entity::sp("c"), &[("kind", "y"), ("level", "1")]),
    ];
    world.write("feed.xml", Group::of(members).xml());
    let samlmd = world.start("").await;
    for (filter, kept) in [
        ("entities = ['a', 'c']", "ac"),
        ("roles = ['sp', 'pdp']", "c"),
        ("require_attributes = { kind = ['x', 'y'], level = ['1'] }", "ac"),
        ("exclude_attributes = { kind = ['x'] }", "bc"),
        ("roles = ['idp']\nexclude_attributes = { level = ['1', '2'] }", "b"),
    ] {
        world.reload(&samlmd, &format!("[[feed]]\nfile = 'feed.xml'\n{filter}")).await;
        let listing = samlmd.get("/entities").await;
        for id in ["a", "b", "c"] {
            let status = if kept.contains(id) { 200 } else { 404 };
            assert_eq!(samlmd.get(&hashed(id)).await.status, status, "{id}: {filter}");
            assert_eq!(listing.text().contains(&format!("entityID=\"{id}\"")), status == 200);
            let discovered = samlmd.discover(&format!("{id}.example")).await.status;
            assert_eq!(discovered == 200, status == 200 && id != "c");
        }
        assert_eq!(first_feed(&samlmd).await["entities"], kept.len());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_that_is_left_out_neither_blocks_nor_hides_another() {
    let world = World::new().await;
    self_publish(&world);
    let members = [
        idp(1).registered_by("urn:abroad").valid_until(in_seconds(-9)),
        versioned(MEMBER, 1).registered_by("urn:abroad"),
        versioned(MEMBER, 2).registered_by("urn:home"),
    ];
    let federation = Federation::publishing(&world, Group::of(members));
    let samlmd = world.start(&format!("{federation}registration_authorities = ['urn:home']")).await;
    assert_eq!([version_of(&samlmd, IDP).await, version_of(&samlmd, MEMBER).await], [0, 2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_denied_entity_comes_from_no_source_and_is_in_no_list() {
    let world = World::new().await;
    self_publish(&world);
    let members = [versioned(MEMBER, 1).scope("example.net"), Entity::sp("urn:x:kept")];
    let federation = Federation::publishing(&world, Group::of(members));
    let samlmd = world.start(&federation.to_string()).await;
    samlmd.resolve(IDP).await.json();
    world
        .reload(&samlmd, &format!("trust.deny_entities = ['{IDP}', '{MEMBER}']{federation}"))
        .await;
    for id in [IDP, MEMBER] {
        let traced = samlmd.get(&format!("/v1/resolve?trace=1&id={id}")).await;
        let spaced = samlmd.entity(&format!("{id} ")).await;
        for reply in [samlmd.entity(id).await, samlmd.get(&hashed(id)).await, traced, spaced] {
            refused(&reply, 403, "denied", "trust.deny_entities");
        }
        assert!(!samlmd.get("/entities").await.text().contains(id));
    }
    samlmd.discover("example.net").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_goes_to_its_own_origin_and_nowhere_else() {
    let world = World::new().await;
    world.write("token", "\u{feff}Bearer hush\r\n");
    let federation = Federation::publishing(&world, edition(1));
    let moved =
        world.serve("cdn.example.net", "/", Page::redirect(&federation.url.replace("all", "back")));
    world.serve(
        "md.federation.example",
        "/back.xml",
        Page::metadata(federation.signed(edition(1))),
    );
    world.serve("md.federation.example", "/near.xml", Page::redirect(&moved));
    federation.serve(Page::redirect("/near.xml"));
    let mdq = world.serve("mdq.example.net", "/", Page::empty(404));
    let secret = "authorization_file = 'token'\n";
    let upstream = format!("[[upstream]]\nurl = '{mdq}'\ncerts = ['federation.pem']\n{secret}");
    let settings =
        format!("log.level = 'debug'\ncache.directory = 'cache'{federation}{secret}{upstream}");
    let samlmd = world.spawn(&settings).await;
    samlmd.ready().await;
    let trace = samlmd.get("/v1/resolve?id=nobody&trace=1").await;

    let requests = world.web.requests();
    let sent: Vec<_> = requests.iter().map(|it| it.header("authorization")).collect();
    let hush = Some("Bearer hush");
    assert_eq!(sent, [hush, hush, None, None, hush]);
    let stored = std::fs::read_dir(world.path("cache")).unwrap().flatten();
    let stored =
        stored.map(|it| String::from_utf8_lossy(&std::fs::read(it.path()).unwrap()).into());
    let shown = [samlmd.log(), status(&samlmd).await.to_string(), trace.text().into()];
    assert!(shown.into_iter().chain(stored).all(|text: String| !text.contains("hush")));
}

#[tokio::test(flavor = "multi_thread")]
async fn filters_and_secrets_that_cannot_work_are_refused_by_name() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    world.write("two-lines", "Bearer hush\nhush");
    for (settings, words) in [
        ("roles = ['ipd']", "feed.roles"),
        ("require_attributes = { a = [] }", "needs a value"),
        ("authorization_file = 'none'", "feed.authorization_file"),
        ("authorization_file = 'two-lines'", "one line"),
        ("[[feed]]\nfile = '.'\nauthorization_file = 'two-lines'", "is for a url"),
    ] {
        let config = world.config(&format!("{federation}{settings}"));
        let refusal = Daemon::start(config, world.clock.clone()).err().expect(settings).to_string();
        assert!(refusal.contains(words) && !refusal.contains("hush"), "{refusal}");
    }
}
