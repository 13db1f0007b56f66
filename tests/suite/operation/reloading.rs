//! `samlmd reload`.

use futures_util::future::join_all;
use mocks::publisher::{Ca, Fault, Page};
use rustix::process::Signal;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, eventually};

const RELOAD: &[&str] = &["reload", "--socket", "samlmd.sock"];

#[tokio::test(flavor = "multi_thread")]
async fn reload_returns_once_the_new_settings_are_in_force() {
    let world = World::new().await;
    let samlmd = world.spawn("").await;
    let federation = Federation::publishing(&world, edition(1));
    world.configure(&format!("limits.connections = 99{federation}"));
    let outcome = world.run(&["reload"]).await.exits(0);
    assert_eq!(outcome.stdout, "reloaded\n");
    assert_says(outcome.stderr, "limits.connections takes a restart");
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn refused_settings_fail_the_command_with_their_cause_and_change_nothing() {
    let world = World::new().await;
    self_publish(&world);
    let samlmd = world.spawn("").await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(404));
    for (mistake, cause) in [("cache.colour = 1".into(), "colour"), (federation.to_string(), "404")]
    {
        world.configure(&format!("trust.deny_domains = ['example.org']\n{mistake}"));
        assert_says(world.run(RELOAD).await.exits(2).stderr, cause);
        refused(&samlmd.send("POST", "/v1/reload", &[], "").await, 422, "invalid-request", cause);
        assert_eq!(version_of(&samlmd, IDP).await, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn caller_has_no_say_in_what_is_loaded() {
    let world = World::new().await;
    self_publish(&world);
    let samlmd = world.spawn("").await;
    let deny = "trust.deny_domains = ['example.org']";
    world.write("other.toml", deny);
    world.run(&[RELOAD, &["--config", "other.toml"]].concat()).await.exits(0);
    samlmd.send("POST", "/v1/reload?config=other.toml", &[], deny).await.json();
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    assert_eq!(samlmd.get("/v1/reload").await.header("allow"), Some("POST"));
}

#[tokio::test(flavor = "multi_thread")]
async fn reload_waits_for_the_one_under_way_and_then_reads_the_file_anew() {
    let world = World::new().await;
    self_publish(&world);
    let samlmd = world.spawn("").await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(200).fault(Fault::Stall));
    world.configure(&format!("fetch.read_timeout = '3s'{federation}"));
    samlmd.signal(Signal::HUP);
    eventually("the feed is asked for", async || !federation.replies().is_empty()).await;
    world.configure("trust.deny_domains = ['example.org']");
    for reply in join_all([(); 3].map(|()| samlmd.send("POST", "/v1/reload", &[], ""))).await {
        reply.json();
    }
    let log = samlmd.log();
    assert!(log.find("keeping the old settings").unwrap() < log.find("reloaded").unwrap(), "{log}");
    samlmd.entity(IDP).await.refused(403, "denied");
}

#[tokio::test(flavor = "multi_thread")]
async fn embedded_daemon_says_that_it_has_no_file_and_tcp_has_no_operators_routes() {
    let world = World::new().await;
    let samlmd = world.start("listen.tcp = '127.0.0.1:0'").await;
    assert_says(world.run(RELOAD).await.exits(2).stderr, "has no settings file");
    samlmd.tcp().send("POST", "/v1/reload", &[], "").await.refused(404, "not-found");
    for route in ["/v1/entities", "/v1/rendition"] {
        samlmd.tcp().get(route).await.refused(404, "not-found");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn network_settings_that_cut_a_source_off_are_refused_unless_it_is_down_anyway() {
    let world = World::new().await;
    let url = host(&world, "/idp.xml", page(idp(1)));
    world.write("partners.d/acme.toml", format!("entity_id = '{IDP}'\nurl = '{url}'"));
    world.write("other.pem", Ca::generate().pem());
    let federation = Federation::publishing(&world, edition(1));
    for (source, id) in
        [("partners.directory = 'partners.d'".into(), IDP), (federation.to_string(), MEMBER)]
    {
        let samlmd = world.spawn(&source).await;
        assert_eq!(version_of(&samlmd, id).await, 1);
        for (mistake, cause) in [
            ("fetch.ca_file = 'other.pem'", "TLS certificate"),
            ("fetch.proxy = 'http://127.0.0.1:1'", "fetch.proxy"),
        ] {
            world.configure(&format!("{mistake}\n{source}"));
            assert_says(world.run(RELOAD).await.exits(2).stderr, cause);
            assert_eq!(version_of(&samlmd, id).await, 1);
        }
        world.web.go_down().await;
        world.run(RELOAD).await.exits(0);
        world.web.come_up().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn reload_that_removes_a_feed_does_not_wait_for_its_first_download() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::metadata(" ".repeat(999)).fault(Fault::StallHalfWay));
    let samlmd = world.spawn(&format!("fetch.read_timeout = '1h'{federation}")).await;
    eventually("the download has begun", async || !federation.replies().is_empty()).await;
    world.configure("");
    world.run(&["reload"]).await.exits(0);
    samlmd.ready().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn refused_reload_leaves_the_stored_feed_as_it_was() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1).member(&idp(1).xml()));
    let settings = format!("cache.directory = 'cache'{federation}");
    let samlmd = world.start(&settings).await;
    // Slow, so that the narrowed feed loads, and could overwrite its copy, before this one fails.
    let wrong = host(&world, "/wrong", Page::empty(404).delay(std::time::Duration::from_secs(1)));
    let narrower =
        format!("entities = ['{IDP}']\n[[feed]]\nurl = '{wrong}'\ncerts = ['federation.pem']");
    samlmd.daemon.reload(Ok(world.config(&format!("{settings}{narrower}")))).await.unwrap_err();
    crate::store::stop(&world, samlmd).await;
    world.web.go_down().await;
    assert_eq!(version_of(&*world.start(&settings).await, MEMBER).await, 1);
}
