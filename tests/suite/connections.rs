//! How the requests on a connection are framed, and when it is closed.

use mocks::metadata::Entity;
use mocks::publisher::Page;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;

use crate::harness::{IDP, Samlmd, World, escape, in_time};

async fn start(settings: &str) -> (World, Samlmd) {
    let world = World::new().await;
    world.publish("idp.example.org", Page::metadata(Entity::idp(IDP).xml()));
    let samlmd = world.start(settings).await;
    (world, samlmd)
}

fn get(id: &str, headers: &str) -> String {
    format!("GET /entities/{} HTTP/1.1\r\nHost: samlmd\r\n{headers}\r\n", escape(id))
}

/// The status of each reply, up to the end of the connection.
async fn statuses(mut stream: UnixStream) -> Vec<u16> {
    let mut replies = String::new();
    in_time("the reply", stream.read_to_string(&mut replies)).await.unwrap();
    replies.split("HTTP/1.1 ").skip(1).map(|reply| reply[..3].parse().unwrap()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_are_framed_alike_however_they_arrive() {
    let (world, _samlmd) = start("").await;
    let (hit, miss) = (get(IDP, ""), get("https://none.example.org", ""));
    let long = get(IDP, &format!("X: {}\r\n", "x".repeat(5000)));
    let other = "GET /healthz HTTP/1.1\r\n\r\n";
    for (requests, expected) in [
        ([&*hit, &miss, &hit], [200, 404, 200]),
        ([&miss, other, &miss], [404, 200, 404]),
        ([&miss, &long, &miss], [404, 200, 404]),
    ] {
        let bytes = requests.concat().into_bytes();
        for piece_size in [bytes.len(), hit.len(), 7] {
            let mut stream = world.connect().await;
            for piece in bytes.chunks(piece_size) {
                stream.write_all(piece).await.unwrap();
            }
            stream.shutdown().await.unwrap();
            assert_eq!(statuses(stream).await, expected, "in pieces of {piece_size}");
        }
    }
}

/// Sent at once, since hyper hangs up rather than wait for the rest of a body that nobody reads.
#[tokio::test(flavor = "multi_thread")]
async fn a_body_is_never_taken_for_a_request() {
    let (world, _samlmd) = start("").await;
    let (hit, miss) = (get(IDP, ""), get("https://none.example.org", ""));
    let hiding = get(IDP, &format!("Content-Length: {}\r\n", miss.len())) + &miss;
    let mut stream = world.connect().await;
    stream.write_all([&*hit, &hiding, &hit].concat().as_bytes()).await.unwrap();
    stream.shutdown().await.unwrap();
    assert_eq!(statuses(stream).await, [200, 200, 200]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_connection_is_closed_after_its_answer() {
    let (world, _samlmd) = start("limits.client_timeout = '2s'").await;
    let mut stream = world.connect().await;
    stream.write_all(get(IDP, "").as_bytes()).await.unwrap();
    assert_eq!(statuses(stream).await, [200]);
}
