//! When a feed's copy expires, how that is reported, and that no other source takes its entities.

use mocks::metadata::{Entity, Group};
use mocks::publisher::Page;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, escape, eventually, in_seconds};

const DAY: u64 = 86_400;
const FOLDER: &str = "[[feed]]\nname = 'files'\nfile = 'files'\n";

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_without_valid_until_ends_after_max_stale_until_it_is_confirmed() {
    for (settings, days) in [("", 14), ("max_stale = '2d'", 2)] {
        let world = World::new().await;
        self_publish(&world);
        let federation = Federation::publishing(&world, edition(1));
        let good = Page::metadata(federation.signed(Group::of([idp(1)]))).etag();
        federation.serve(good.clone());
        let samlmd = world.start(&format!("{federation}{settings}")).await;
        federation.serve(Page::metadata(edition(2).xml()));
        world.advance(days * DAY);
        await_failure(&samlmd, "not signed").await;
        assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
        world.advance(3610);
        refused(&samlmd.entity(IDP).await, 502, "expired", "(max_stale)");
        samlmd.get("/readyz").await.refused(503, "expired");
        assert_says(samlmd.get("/metrics").await.text(), "expiry_seconds{feed=\"federation\"} -");
        federation.serve(good);
        flush(&samlmd).await;
        await_version(&samlmd, IDP, 1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_files_last_good_version_is_stale_and_then_ends() {
    let world = World::new().await;
    self_publish(&world);
    world.write("files/a.xml", idp(1).xml());
    let samlmd = world.start(FOLDER).await;
    world.write("files/a.xml", "<");
    eventually("it is refused", async || first_feed(&samlmd).await["skipped"] == 1).await;
    world.advance(13 * DAY);
    assert_eq!(samlmd.resolve(IDP).await.json()["stale"], true);
    world.advance(2 * DAY);
    for (name, version) in [("b", 1), ("c", 2)] {
        std::fs::remove_file(world.path("files/b.xml")).ok();
        world.write(&format!("files/{name}.xml"), versioned(MEMBER, version).xml());
        await_version(&samlmd, MEMBER, version).await;
        samlmd.entity(IDP).await.refused(502, "expired");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_expires_is_logged_and_counted_and_stays_expired_after_a_restart() {
    let world = World::new().await;
    self_publish(&world);
    let file = world.write("files/a.xml", idp(1).valid_until(in_seconds(3)).xml());
    for _ in 0..2 {
        let samlmd = world.spawn(FOLDER).await;
        eventually("it is logged", async || samlmd.log().contains("refusing a file")).await;
        samlmd.ready().await;
        samlmd.entity(IDP).await.refused(502, "expired");
        let metric = "feed_refused_files{feed=\"files\"} 1";
        eventually(metric, async || samlmd.get("/metrics").await.text().contains(metric)).await;
        assert_says(world.run(&["status"]).await.exits(0).stdout, file.to_str().unwrap());
    }
    world.write("files/a.xml", idp(1).valid_until(in_seconds(900)).xml());
    let metric = format!("feed_file_expiry_seconds{{feed=\"files\",file={file:?}}} ");
    assert_says(world.start(FOLDER).await.get("/metrics").await.text(), &metric);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_never_loaded_keeps_its_entity_id_from_strangers() {
    let world = World::new().await;
    self_publish(&world);
    let whole = idp(1).xml();
    world.write("files/a.xml", &whole[..whole.len() - 9]);
    let samlmd = world.start(FOLDER).await;
    refused(&samlmd.entity(IDP).await, 502, "bad-document", "a.xml");
    assert!(!samlmd.get("/entities").await.text().contains("/version/0"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_second_file_with_an_entity_id_is_logged_and_serves_once_the_first_has_expired() {
    let world = World::new().await;
    world.write("files/a.xml", idp(1).valid_until(in_seconds(900)).xml());
    world.write("files/b.xml", idp(2).xml());
    let process = world.spawn(FOLDER).await;
    process.ready().await;
    assert_eq!(first_feed(&process).await["skipped"], 1);
    assert_says(process.log(), "b.xml");
    drop(process);
    let samlmd = world.start(FOLDER).await;
    world.advance(900);
    await_version(&samlmd, IDP, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_id_with_white_space_is_found_by_either_spelling_and_either_hash() {
    let (world, spaced) = (World::new().await, format!(" {IDP} "));
    world.write("files/a.xml", Entity::idp(&spaced).xml());
    let samlmd = world.start(FOLDER).await;
    for id in [IDP, &spaced] {
        warns(&samlmd.resolve(id).await.json(), "white space");
        for path in [hashed(id), format!("/entities/{}", escape(id))] {
            assert_eq!(attribute(samlmd.get(&path).await.text(), "entityID"), IDP);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_miss_names_the_feeds_entity_id_that_differs_by_a_slip() {
    let world = World::new().await;
    world.write("files/a.xml", idp(1).xml());
    let samlmd = world.start(FOLDER).await;
    for slip in [
        "https://idp.example.org/idp/",
        "https://idp.example.org:443/idp",
        "http://idp.example.org/idp",
    ] {
        refused(&samlmd.entity(slip).await, 404, "not-found", &format!("feed files has {IDP:?}"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unreadable_entity_is_kept_from_strangers_unless_the_filter_excludes_it() {
    let world = World::new().await;
    self_publish(&world);
    let astray = format!("<EntityDescriptor xmlns='urn:x:typo' entityID='{IDP}'/>");
    let expired = Group::of([idp(1)]).valid_until(in_seconds(-9)).xml();
    for (file, filter, code) in [
        (edition(1).member(&astray).xml(), "", "bad-document"),
        (idp(1).xml().replace('"', "”"), "", "bad-document"),
        (expired.clone(), "\nroles = ['idp']", "expired"),
    ] {
        world.write("files/a.xml", file);
        let samlmd = world.start(&format!("{FOLDER}{filter}")).await;
        samlmd.entity(IDP).await.refused(502, code);
        samlmd.daemon.shut_down().await;
    }
    let samlmd = world.start(&format!("{FOLDER}\nroles = ['sp']")).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
}
