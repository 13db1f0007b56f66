//! A feed's trouble blocks self-published sources, and nothing else.

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Fault, Page};
use samlmd::Daemon;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, eventually, in_seconds};

const LOCAL: &str = "urn:example:local";
const FILE: &str = "\n[[feed]]\nfile = 'local.xml'\n";

#[tokio::test(flavor = "multi_thread")]
async fn a_feed_that_never_loaded_leaves_later_feeds_and_their_discovery_working() {
    for page in [Page::empty(503), Page::empty(200).fault(Fault::Stall)] {
        let world = World::new().await;
        self_publish(&world);
        world.write("local.xml", versioned(LOCAL, 1).scope("example.net").xml());
        let federation = Federation::publishing(&world, edition(1));
        federation.serve(page);
        let settings =
            format!("limits.timeout = '1s'\nfetch.read_timeout = '1h'{federation}{FILE}");
        let _daemon = Daemon::start(world.config(&settings), world.clock.clone()).unwrap();
        let samlmd = world.client();
        await_version(&samlmd, LOCAL, 1).await;
        eventually("it is discovered", async || samlmd.discover("example.net").await.status == 200)
            .await;
        // No failure is reported as a miss.
        for reply in [
            samlmd.entity(IDP).await,
            samlmd.discover("example.com").await,
            samlmd.get("/entities").await,
        ] {
            assert!(matches!(reply.status, 503 | 504), "{}", reply.text());
        }
        assert_eq!(fetches(&world), 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_expired_feed_keeps_only_its_own_entities_from_self_published_sources() {
    let world = World::new().await;
    let other = "https://other.example.org/idp";
    self_publish(&world);
    world.publish("other.example.org", page(versioned(other, 0)));
    world.write("local.xml", versioned(MEMBER, 2).scope("example.net").xml());
    let members = edition(1).member(&idp(1).scope("example.com").xml());
    let federation = Federation::publishing(&world, members.valid_until(in_seconds(900)));
    let samlmd = world.start(&format!("{federation}{FILE}")).await;
    federation.serve(Page::empty(503));
    world.advance(900);
    samlmd.entity(IDP).await.refused(502, "expired");
    samlmd.discover("example.com").await.refused(502, "expired");
    assert_eq!(version_of(&samlmd, MEMBER).await, 2);
    assert_eq!(version_of(&samlmd, other).await, 0);
    assert_eq!(samlmd.discover("example.net").await.json()["entity_id"], MEMBER);
    samlmd.get("/readyz").await.refused(503, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_with_a_mistyped_source_leaves_the_old_settings_and_the_old_copy() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    world.write("other.pem", Signer::ecdsa().certificate_pem());
    world.write("files/a.xml", Entity::sp(LOCAL).xml());
    let good = format!("cache.directory = 'cache'{federation}");
    let samlmd = world.start(&good).await;
    let upstream = "[[upstream]]\nurl = 'https://mdq.example.net/'\ncerts = ['other.pem']";
    for (settings, words) in [
        (good.replace("all.xml", "al.xml"), "404"),
        (good.replace("federation.pem", "other.pem"), "feed federation"),
        (format!("{good}[[feed]]\nfile = 'files'\ncerts = ['other.pem']"), "a.xml"),
        (format!("{good}{upstream}"), "upstream https://mdq.example.net/"),
    ] {
        assert_says(samlmd.daemon.reload(Ok(world.config(&settings))).await.unwrap_err(), words);
        assert_eq!(version_of(&samlmd, MEMBER).await, 1);
        assert_eq!(samlmd.get("/readyz").await.status, 200);
    }
    let files = std::fs::read_dir(world.path("cache")).unwrap().flatten();
    assert!(files.map(|it| it.file_name()).any(|it| it.to_str().unwrap().starts_with("feed-")));

    // A feed that is merely down stands in the way of no other change.
    federation.serve(Page::empty(503));
    world.reload(&samlmd, &format!("trust.accept = []\n{good}")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn retry_after_is_honoured_within_an_hour() {
    for (status, asked, waited) in [(429, "1800", 1800), (503, "999999", 3600)] {
        let world = World::new().await;
        world.write("local.xml", versioned(LOCAL, 1).xml());
        let federation = Federation::publishing(&world, edition(1));
        federation.serve(Page::empty(status).header("retry-after", asked));
        let samlmd = world.start(&format!("{federation}{FILE}")).await;
        federation.publish(edition(1));
        world.advance(waited - 100);
        // By the time the other feed has been read twice, this one has looked at the clock.
        for version in [2, 3] {
            world.write("local.xml", versioned(LOCAL, version).xml());
            world.advance(2);
            await_version(&samlmd, LOCAL, version).await;
        }
        assert_eq!(federation.replies(), [status]);
        world.advance(100);
        await_version(&samlmd, MEMBER, 1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_that_was_filtered_otherwise_cannot_say_who_is_missing() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, Group::of([idp(1), versioned(MEMBER, 1)]));
    let samlmd = world.start(&format!("{federation}entities = ['{MEMBER}']")).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    federation.serve(Page::empty(503));
    world.reload(&samlmd, &federation.to_string()).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    refused(&samlmd.entity(IDP).await, 503, "fetch-failure", "another filter");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_that_ends_while_its_server_stalls_is_logged_and_blocks_no_more_after_a_restart() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(1).cache_duration("PT2S"));
    let settings = format!(
        "cache.directory = 'cache'\nlimits.timeout = '2s'\nfetch.read_timeout = '1h'\
         {federation}max_stale = '1s'"
    );
    let samlmd = world.spawn(&settings).await;
    samlmd.ready().await;
    federation.serve(Page::empty(200).fault(Fault::Stall));
    eventually("it is logged", async || samlmd.log().contains("the feed has expired")).await;
    drop(samlmd);

    let samlmd = world.spawn(&settings).await;
    await_version(&samlmd, IDP, 0).await;
    samlmd.entity(MEMBER).await.refused(502, "expired");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_check_that_a_flush_asks_for_is_not_lost_in_a_reload() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    let samlmd = world.start(&federation.to_string()).await;
    federation.serve(Page::empty(200).fault(Fault::Stall));
    flush(&samlmd).await;
    eventually("the check has begun", async || federation.replies().len() == 2).await;
    federation.publish(edition(2));
    world.reload(&samlmd, &federation.to_string()).await;
    await_version(&samlmd, MEMBER, 2).await;

    // The flush comes while the reload waits for a new feed.
    let slow = Page::metadata(federation.signed(Group::of([versioned(LOCAL, 1)])));
    let url = host(&world, "/slow.xml", slow.delay(std::time::Duration::from_millis(1500)));
    let settings = format!("{federation}[[feed]]\nurl = '{url}'\ncerts = ['federation.pem']");
    let meanwhile = async {
        eventually("the reload waits", async || world.web.hits("md.example.org", "/slow.xml") > 0)
            .await;
        federation.publish(edition(3));
        flush(&samlmd).await;
    };
    tokio::join!(world.reload(&samlmd, &settings), meanwhile);
    await_version(&samlmd, MEMBER, 3).await;
}
