//! The sockets, the query log and the faults.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hickory_proto::op::{Edns, Message, OpCode, ResponseCode};
use hickory_proto::rr::{Record, RecordType};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::JoinSet;

use super::{Fault, State, answer};

pub async fn listen(state: &Arc<Mutex<State>>) -> (SocketAddr, JoinSet<()>) {
    let (tcp, udp, address) = loop {
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = tcp.local_addr().unwrap();
        match UdpSocket::bind(address).await {
            Ok(udp) => break (tcp, udp, address),
            Err(error) => assert_eq!(error.kind(), io::ErrorKind::AddrInUse),
        }
    };
    let mut tasks = JoinSet::new();
    tasks.spawn(serve_udp(udp, state.clone()));
    tasks.spawn(serve_tcp(tcp, state.clone()));
    (address, tasks)
}

async fn serve_udp(socket: UdpSocket, state: Arc<Mutex<State>>) {
    let (socket, mut buffer, mut delayed) = (Arc::new(socket), [0; 4096], JoinSet::new());
    while let Ok((length, client)) = socket.recv_from(&mut buffer).await {
        match respond(&state, &buffer[..length], false) {
            Some((reply, None)) => drop(socket.send_to(&reply, client).await),
            Some((reply, Some(delay))) => {
                let socket = socket.clone();
                delayed.spawn(async move {
                    tokio::time::sleep(delay).await;
                    socket.send_to(&reply, client).await
                });
            }
            None => {}
        }
    }
}

async fn serve_tcp(listener: TcpListener, state: Arc<Mutex<State>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        connections.spawn(converse(stream, state.clone()));
    }
}

async fn converse(mut stream: TcpStream, state: Arc<Mutex<State>>) -> io::Result<()> {
    loop {
        let mut request = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut request).await?;
        if let Some((reply, _)) = respond(&state, &request, true) {
            let length = u16::try_from(reply.len()).unwrap().to_be_bytes();
            stream.write_all(&[&length[..], &reply].concat()).await?;
        }
    }
}

/// The reply, and how long to hold it back.
fn respond(
    state: &Mutex<State>,
    request: &[u8],
    over_tcp: bool,
) -> Option<(Vec<u8>, Option<Duration>)> {
    let request = Message::from_vec(request).ok()?;
    let (name, kind) = request.queries.first().map(|it| (it.name(), it.query_type()))?;
    let text = name.to_lowercase().to_ascii();
    let query = format!("{} {kind}", if name.is_root() { "." } else { text.trim_end_matches('.') });

    let mut state = state.lock().unwrap();
    state.log.push(if over_tcp { format!("{query} over TCP") } else { query.clone() });
    let fault = state.faults.iter().rfind(|(only, _)| only.as_ref().is_none_or(|it| *it == query));
    let fault = fault.map(|(_, fault)| fault);
    let mut reply = match fault {
        Some(Fault::Drop) => return None,
        Some(Fault::ServFail) => Message::error_msg(0, OpCode::Query, ResponseCode::ServFail),
        Some(Fault::Refuse) => Message::error_msg(0, OpCode::Query, ResponseCode::Refused),
        Some(Fault::NotImplemented) => Message::error_msg(0, OpCode::Query, ResponseCode::NotImp),
        Some(Fault::Substitute(message)) => (**message).clone(),
        _ => answer::resolve(&state.zones, name.clone(), kind),
    };

    let wants_dnssec = request.edns.as_ref().is_some_and(|edns| edns.flags().dnssec_ok);
    if !wants_dnssec || matches!(fault, Some(Fault::StripSignatures)) {
        reply.answers.retain(is_plain);
        reply.authorities.retain(is_plain);
    }
    reply.metadata.id = request.metadata.id;
    reply.metadata.recursion_desired = request.metadata.recursion_desired;
    reply.metadata.recursion_available = true;
    reply.queries = request.queries.clone();
    if request.edns.is_some() {
        reply.edns.insert(Edns::new()).set_max_payload(1232).set_dnssec_ok(wants_dnssec);
    }
    let bytes = reply.to_vec().unwrap();
    let is_cut =
        matches!(fault, Some(Fault::Truncate)) || bytes.len() > request.max_payload().into();
    let delay = if let Some(Fault::Delay(delay)) = fault { Some(*delay) } else { None };
    Some((if is_cut && !over_tcp { reply.truncate().to_vec().unwrap() } else { bytes }, delay))
}

fn is_plain(record: &Record) -> bool {
    !matches!(record.record_type(), RecordType::RRSIG | RecordType::NSEC | RecordType::NSEC3)
}
