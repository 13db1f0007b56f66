//! SIGKILL at every stage of a feed's refresh.

use std::time::{Duration, Instant};

use mocks::metadata::{Group, Signer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::{KEPT, cut_network, files};
use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, in_time};

const MEMBERS: u32 = 40;

/// The test is the feed's server, and holds each request back until it has seen what the restarted
/// daemon serves without one.
#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_kills_leave_the_old_copy_or_the_new_and_lose_no_document() {
    let world = World::new().await;
    let (signer, server) = (Signer::ecdsa(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    world.write("federation.pem", signer.certificate_pem());
    self_publish(&world);
    // Serving IDP must not depend on the whole test taking less than its record's TTL.
    let settings = format!(
        "{KEPT}cache.stale_if_error = '1h'
         [[feed]]
         url = 'http://{}/'
         certs = ['federation.pem']
         refresh = '0s'",
        server.local_addr().unwrap()
    );
    let mut random = fastrand::Rng::with_seed(1);
    let (mut possible, mut load_time) = (Vec::new(), Duration::ZERO);

    for round in 0..=101 {
        let samlmd = world.spawn(&settings).await;
        let mut held = 0;
        if round > 0 {
            held = version_of(&samlmd, "urn:x:0").await;
            assert!(possible.contains(&held), "round {round}: {held} is not in {possible:?}");
            assert_eq!(version_of(&samlmd, &format!("urn:x:{}", MEMBERS - 1)).await, held);
            assert_eq!(first_feed(&samlmd).await["entities"], MEMBERS);
            assert_eq!(version_of(&samlmd, IDP).await, 0);
            assert!(!samlmd.log().contains("damaged"), "{}", samlmd.log());
            assert!(files(&world, "draft-").is_empty());
        }

        let members = (0..MEMBERS).map(|n| versioned(&format!("urn:x:{n}"), round));
        let feed = Group::of(members).signed_by(&signer).xml();
        let reply = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{feed}", feed.len());
        let mut stream = server.accept().await.unwrap().0;
        assert!(in_time("the reply", stream.read(&mut [0; 4096])).await.unwrap() > 0);
        let sent = if round % 4 == 1 { random.usize(..reply.len()) } else { reply.len() };
        let started = Instant::now();
        stream.write_all(&reply.as_bytes()[..sent]).await.unwrap();

        if round % 20 == 0 {
            await_version(&samlmd, "urn:x:0", round).await;
            (possible, load_time) = (vec![round], started.elapsed());
        } else {
            // The store is being written to as well.
            samlmd.entity(&format!("urn:x:{}", round % MEMBERS)).await;
            tokio::time::sleep(load_time.min(Duration::from_millis(200)).mul_f64(random.f64()))
                .await;
            possible = if sent < reply.len() { vec![held] } else { vec![held, round] };
        }
        if round == 0 {
            assert_eq!(version_of(&samlmd, IDP).await, 0);
            cut_network(&world).await;
        }
        // Dropping the process kills it. It may have begun another request by then.
        drop(samlmd);
        while let Ok(stale) = tokio::time::timeout(Duration::from_millis(2), server.accept()).await
        {
            drop(stale);
        }
    }
}
