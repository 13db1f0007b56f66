//! A partner in use, behind two central replicas that a sidecar reaches in turn.
//!
//! A user logs in after each step. The sidecar never goes back to a version that it has replaced,
//! and gives none that was replaced two minutes ago. A retry with `refresh` gives the newest, unless
//! there was another within the last minute. Each replica asks the vendor at most twice a minute.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use fastrand::Rng;
use mocks::metadata::Signer;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::aids::{page, signing, version, versioned};
use crate::harness::{Samlmd, World, eventually};

const ACME: &str = "urn:x:acme";
const VENDOR: &str = "login.vendor.example";
/// Each replica has a path of its own at the vendor, so that their requests can be told apart.
const REPLICAS: [&str; 2] = ["a", "b"];
const MINUTE: u64 = 60;

#[derive(Clone, Copy, Debug)]
enum Step {
    Publish,
    Wait(u64),
    TurnTo(usize),
    /// The login has failed, or its assertion was forged.
    Retry,
}

pub async fn simulate(seed: u64, steps: usize, log: &mut Vec<String>) {
    let (world, mut rng) = (World::new().await, Rng::with_seed(seed));
    let publish = |number| {
        REPLICAS.map(|name| world.serve(VENDOR, &format!("/{name}"), page(versioned(ACME, number))))
    };
    let (mut replicas, began) = (Vec::new(), Instant::now());
    let signing = signing(&world, &Signer::ecdsa());
    for (name, url) in REPLICAS.into_iter().zip(publish(0)) {
        let settings = format!(
            "{signing}listen = {{ socket = '{name}.sock', tcp = '127.0.0.1:0' }}
             partner = [{{ name = 'acme', entity_id = '{ACME}', url = '{url}' }}]"
        );
        replicas.push(world.start(&settings).await);
    }
    let address = |replica: &Samlmd| replica.daemon.tcp_address().unwrap();
    let (current, mut in_turn) = (Arc::new(Mutex::new(address(&replicas[0]))), 0);
    let service = balance(current.clone()).await;
    let upstream = format!("url = 'http://{service}/', certs = ['signer.pem'], tier = true");
    let sidecar = world.start(&format!("upstream = [{{ {upstream} }}]")).await;

    // When each version was published, and when `refresh` was last asked for.
    let (mut published, mut retried, mut now, mut seen) = (vec![0], None, 0, 0);
    for _ in 0..steps {
        let step = match rng.u8(..8) {
            0 => Step::Publish,
            1 | 2 => Step::TurnTo(rng.usize(..REPLICAS.len())),
            3 => Step::Retry,
            _ => Step::Wait(rng.u64(1..25)),
        };
        log.push(format!("{now} s, at version {seen}: {step:?}"));
        match step {
            Step::Publish => {
                // The sidecar cannot tell which of two checks is the later if they are any closer.
                world.advance(4);
                now += 4;
                publish(published.len() as u32);
                published.push(now);
            }
            Step::Wait(seconds) => {
                world.advance(seconds);
                now += seconds;
            }
            Step::TurnTo(replica) => {
                (*current.lock().unwrap(), in_turn) = (address(&replicas[replica]), replica);
            }
            Step::Retry => {
                let reply = sidecar.get(&format!("/v1/resolve?refresh=1&id={ACME}")).await;
                if retried.replace(now).is_none_or(|last| now - last > MINUTE) {
                    assert_eq!(version(&reply) as usize, published.len() - 1, "after a retry");
                }
            }
        }
        let before = std::mem::replace(&mut seen, version(&sidecar.resolve(ACME).await));
        assert!(seen >= before, "the sidecar went back to version {seen}");
        let replaced = published.get(seen as usize + 1);
        assert!(replaced.is_none_or(|at| now - at <= 2 * MINUTE), "{seen} is out of date");
        // A background check must end before the next step moves the clock.
        eventually("no check is due", async || {
            let reply = replicas[in_turn].entity(ACME).await;
            !reply.header("cache-control").unwrap().starts_with("max-age=0")
        })
        .await;
        // The daemons' clock also runs by itself.
        let minutes = (now + began.elapsed().as_secs()) / MINUTE + 1;
        for name in REPLICAS {
            let requests = world.web.hits(VENDOR, &format!("/{name}")) as u64;
            assert!(requests <= 2 * minutes, "{name} has asked {requests} times");
        }
    }
}

/// Passes each request on to the replica of the moment, as a Service does.
async fn balance(current: Arc<Mutex<SocketAddr>>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let pass_on = async |client: TcpStream, replica: SocketAddr| {
        let (mut client, mut head) = (BufReader::new(client), String::new());
        while client.read_line(&mut head).await? > "\r\n".len() {}
        let mut replica = TcpStream::connect(replica).await?;
        let head = format!("{}\r\nconnection: close\r\n\r\n", head.trim_end());
        replica.write_all(head.as_bytes()).await?;
        tokio::io::copy(&mut replica, &mut client).await
    };
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let replica = *current.lock().unwrap();
            tokio::spawn(pass_on(client, replica));
        }
    });
    address
}
