//! The real binary under SIGHUP, SIGTERM and SIGKILL, and who owns the socket.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use mocks::metadata::Signer;
use mocks::publisher::{Fault, Page};
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;

use super::metrics;
use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, Process, World, eventually, in_time};

/// Sends SIGHUP, and waits for one more line that says `outcome`.
async fn hang_up(samlmd: &Process, outcome: &str) {
    let before = samlmd.log().matches(outcome).count();
    samlmd.signal(Signal::HUP);
    eventually(outcome, async || samlmd.log().matches(outcome).count() > before).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sighup_under_load_changes_keys_and_drops_no_request_or_connection() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(1));
    let samlmd = world.spawn(&format!("{}{federation}", signing(&world, &Signer::ecdsa()))).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    world.web.go_down().await;
    let mut held = world.connect().await;
    held.write_all(b"GET /healthz HTTP/1.0\r\n").await.unwrap();

    let done = AtomicBool::new(false);
    let load = [(IDP, 0), (MEMBER, 1)].repeat(2).into_iter().map(async |(id, version)| {
        while !done.load(Relaxed) {
            assert_eq!(version_of(&samlmd, id).await, version);
        }
    });
    let reloads = async {
        for _ in 0..5 {
            let signer = Signer::ecdsa();
            signing(&world, &signer);
            hang_up(&samlmd, "reloaded").await;
            for id in [IDP, MEMBER] {
                assert_says(samlmd.entity(id).await.text(), &signer.certificate_base64());
            }
        }
        done.store(true, Relaxed);
    };
    tokio::join!(join_all(load), reloads);

    let mut reply = String::new();
    held.write_all(b"\r\n").await.unwrap();
    in_time("the reply", held.read_to_string(&mut reply)).await.unwrap();
    assert_says(reply, "200 OK");
    assert_eq!(metrics(&samlmd).await[r#"reloads_total{outcome="ok"}"#], 5.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn sighup_keeps_the_old_settings_if_the_new_are_bad_and_else_judges_the_cache_again() {
    let world = World::new().await;
    self_publish(&world);
    let samlmd = world.spawn("").await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    let deny = "trust.deny_domains = ['example.org']\n";

    for (mistake, words) in [("cache.colour = 1", "colour"), ("fetch.ca_file = 'no.pem'", "no.pem")]
    {
        world.configure(&format!("{deny}{mistake}"));
        hang_up(&samlmd, "keeping the old settings").await;
        assert_says(samlmd.log(), words);
        assert_eq!(version_of(&samlmd, IDP).await, 0);
    }
    assert_eq!(metrics(&samlmd).await[r#"reloads_total{outcome="failed"}"#], 2.0);

    world.configure(&format!("{deny}limits.connections = 7"));
    hang_up(&samlmd, "reloaded").await;
    samlmd.entity(IDP).await.refused(403, "denied");
    samlmd.get(&hashed(IDP)).await.refused(403, "denied");
    assert_says(samlmd.log(), r#"takes a restart setting="limits.connections""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn old_settings_serve_while_a_new_feed_loads_and_sigterm_does_not_wait_for_it() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(200).fault(Fault::Stall));
    let mut samlmd = world.spawn("").await;
    world.configure(&format!("fetch.read_timeout = '1h'{federation}"));
    samlmd.signal(Signal::HUP);
    eventually("the feed is asked for", async || !federation.replies().is_empty()).await;
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    samlmd.signal(Signal::TERM);
    assert_eq!(samlmd.ended().await.code(), Some(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_finishes_requests_under_way_and_exits_0() {
    for signal in [Signal::TERM, Signal::INT] {
        let world = World::new().await;
        let slow = Page::metadata(versioned(IDP, 1).xml()).delay(Duration::from_secs(1));
        world.publish("idp.example.org", slow);
        let mut samlmd = world.spawn("limits = { client_timeout = '1h', timeout = '1h' }").await;
        let _idle = world.connect().await;
        let stop = async {
            eventually("the fetch has begun", async || !world.web.requests().is_empty()).await;
            samlmd.signal(signal);
        };
        assert_eq!(tokio::join!(version_of(&samlmd, IDP), stop).0, 1);
        assert_eq!(samlmd.ended().await.code(), Some(0));
        assert!(!world.path("samlmd.sock").exists());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn connection_accepted_just_before_the_end_is_still_answered() {
    let world = World::new().await;
    let (samlmd, socket) = (world.start("").await, world.path("samlmd.sock"));
    let mut last = UnixStream::connect(&socket).await.unwrap();
    // Connections are accepted in order.
    samlmd.get("/healthz").await;
    // Polled once, so that the grace cannot run out however slow this test is.
    let mut ending = pin!(samlmd.daemon.shut_down());
    assert!(ending.as_mut().now_or_never().is_none());
    eventually("the listener is closed", async || !socket.exists()).await;

    let mut reply = String::new();
    last.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").await.unwrap();
    in_time("the reply", last.read_to_string(&mut reply)).await.unwrap();
    assert_says(reply, "200 OK");
    ending.await;
}

#[tokio::test(flavor = "multi_thread")]
async fn busy_clients_are_told_of_the_end_and_lose_no_request() {
    let world = World::new().await;
    self_publish(&world);
    let mut samlmd = world.spawn("").await;
    let answered = std::cell::Cell::new(0);
    let keep_asking = async |path: String| {
        let stream = hyper_util::rt::TokioIo::new(world.connect().await);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        loop {
            let request = http::Request::get(&path).header("host", "samlmd").body(String::new());
            sender.ready().await.unwrap();
            let (head, body) = sender.send_request(request.unwrap()).await.unwrap().into_parts();
            http_body_util::BodyExt::collect(body).await.unwrap();
            answered.set(answered.get() + 1);
            if head.headers.get("connection").is_some_and(|it| it == "close") {
                break;
            }
        }
    };
    let stop = async {
        eventually("they are busy", async || answered.get() > 50).await;
        samlmd.signal(Signal::TERM);
    };
    let entity = format!("/entities/{}", crate::harness::escape(IDP));
    tokio::join!(keep_asking(entity), keep_asking("/healthz".into()), stop);
    assert_eq!(samlmd.ended().await.code(), Some(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn dead_daemons_socket_is_replaced_and_a_live_ones_never() {
    let world = World::new().await;
    let socket = world.path("samlmd.sock");
    let mut first = world.spawn("").await;
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o660);
    first.signal(Signal::STOP);
    assert_says(world.run(&["serve"]).await.exits(2).stderr, "another daemon is listening");
    first.signal(Signal::CONT);
    first.ready().await;

    first.signal(Signal::KILL);
    first.ended().await;
    assert!(socket.exists());
    world.spawn("").await.ready().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn listener_that_cannot_be_had_is_refused_by_name() {
    let world = World::new().await;
    let file = world.write("notes", "mine");
    for (settings, words) in [
        ("listen.socket = 'notes'".into(), "is not a socket"),
        (format!("listen.socket = '{}'", "long".repeat(40)), "listen.socket"),
        (format!("listen.tcp = '{}'", world.web.address()), "listen.tcp"),
    ] {
        world.configure(&settings);
        assert_says(world.run(&["serve"]).await.exits(2).stderr, words);
    }
    assert_eq!(fs::read_to_string(file).unwrap(), "mine");
    assert!(!world.path("samlmd.sock").exists());
}
