//! An outbound HTTP proxy with a single destination.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::{Publisher, accept, connection};

/// Hands every request to one publisher, whatever host and port it names. Behind it, a publisher
/// can therefore serve URLs that have no port.
pub struct Proxy {
    address: SocketAddr,
    heads: Arc<Mutex<Vec<String>>>,
    _server: JoinSet<()>,
}

impl Proxy {
    pub async fn to(publisher: &Publisher) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        let heads = Arc::<Mutex<Vec<String>>>::default();
        let (log, destination) = (heads.clone(), publisher.address());
        let mut server = JoinSet::new();
        server.spawn(accept(listener, move |client| relay(client, destination, log.clone())));
        Self { address, heads, _server: server }
    }

    /// What `fetch.proxy` must be.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The request line and headers that opened each connection.
    pub fn requests(&self) -> Vec<String> {
        self.heads.lock().unwrap().clone()
    }
}

async fn relay(
    client: TcpStream,
    destination: SocketAddr,
    log: Arc<Mutex<Vec<String>>>,
) -> io::Result<()> {
    let mut client = BufReader::new(client);
    let Some(head) = connection::read_head(&mut client).await? else { return Ok(()) };
    log.lock().unwrap().push(head.clone());
    let mut publisher = TcpStream::connect(destination).await?;
    if head.starts_with("CONNECT ") {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    } else {
        publisher.write_all(head.as_bytes()).await?;
    }
    tokio::io::copy_bidirectional(&mut client, &mut publisher).await.map(drop)
}
