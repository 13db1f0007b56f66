//! A nameserver on loopback that answers, as a recursive one would, from zones under a private
//! signed root.
//!
//! ```text
//! let dns = Nameserver::start().await;
//! dns.set("example.org", Signing::Nsec, r#"
//!     idp    NAPTR 100 10 "U" "PID2U+https" "!^.*$!https://md.example.org/idp.xml!" .
//!     md  60 A     127.0.0.1
//! "#);
//! // Settings: nameservers = [dns.address()], and a trust_anchor file with dns.trust_anchor().
//! ```

mod answer;
mod key;
mod server;
mod text;
mod zone;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use hickory_proto::dnssec::rdata::SigInput;
pub use hickory_proto::op::Message;
use hickory_proto::rr::{Name, Record};
use tokio::task::JoinSet;

use key::Key;
use zone::Zone;

/// Serves UDP and TCP on one ephemeral port, until it is dropped.
pub struct Nameserver {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<()>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signing {
    Nsec,
    Nsec3,
    /// NSEC3 that leaves unsigned delegations out.
    OptOut,
    Unsigned,
    /// The keys are right, and every other signature is wrong.
    Forged,
    /// Every signature lapsed an hour ago.
    Expired,
}

#[derive(Clone, Debug)]
pub enum Fault {
    Drop,
    /// Over UDP only, so that the client must come back over TCP.
    Truncate,
    ServFail,
    Refuse,
    NotImplemented,
    /// Sends the true reply this much later, over UDP.
    Delay(Duration),
    /// Leaves out RRSIG, NSEC and NSEC3 records, as an old forwarder does.
    StripSignatures,
    /// Sends this message's code and records. See [`Nameserver::reply`].
    Substitute(Box<Message>),
}

#[derive(Default)]
struct State {
    zones: BTreeMap<Name, Zone>,
    /// Each for one query or for all. The last that fits applies.
    faults: Vec<(Option<String>, Fault)>,
    log: Vec<String>,
}

impl Nameserver {
    /// Starts with an empty signed root, in which no name exists.
    pub async fn start() -> Self {
        let state = Arc::default();
        let (address, _tasks) = server::listen(&state).await;
        let server = Self { address, state, _tasks };
        server.set(".", Signing::Nsec, "");
        server
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The root's DNSKEY record, as BIND writes it.
    pub fn trust_anchor(&self) -> String {
        self.state().zones[&Name::root()].key.as_trust_anchor()
    }

    /// Adds a zone, delegated from the closest one above it, or replaces it and keeps its key.
    ///
    /// `text` is a zone file with one record a line, each with its owner, at any indentation. The
    /// class, the TTL (300), and SOA (negative TTL 60) and NS records may be left out.
    pub fn set(&self, origin: &str, signing: Signing, text: &str) {
        let origin = text::name(origin, &Name::root());
        let records = text::records(text, &origin);
        let zones = &mut self.state().zones;
        let key = zones.remove(&origin).map_or_else(Key::generate, |old| old.key);
        zones.insert(origin.clone(), Zone { origin, signing, records, key, is_delegated: true });
    }

    /// Adds the zones in `testzones/`, with their rules pointing at a publisher on this port.
    pub fn load_testzones(&self, port: u16) {
        macro_rules! load {
            ($origin:literal, $signing:expr) => {
                let text = include_str!(concat!("../../../../testzones/", $origin, ".zone"));
                self.set($origin, $signing, &text.replace(":8443", &format!(":{port}")));
            };
        }
        load!("example.org", Signing::Nsec);
        load!("forged.example", Signing::Forged);
        load!("unsigned.example", Signing::Unsigned);
    }

    /// Replaces a zone's key and its parent's DS record at once, with no overlap.
    pub fn roll_key(&self, origin: &str) {
        let origin = text::name(origin, &Name::root());
        self.state().zones.get_mut(&origin).expect("no such zone").key = Key::generate();
    }

    /// Spoils every reply.
    pub fn fail(&self, fault: Fault) {
        self.state().faults.push((None, fault));
    }

    /// Spoils the replies to one query, such as `"example.org DNSKEY"`.
    pub fn fail_only(&self, query: &str, fault: Fault) {
        self.state().faults.push((Some(query.into()), fault));
    }

    /// Starts another server with the same keys, and a copy of the zones as they are now.
    pub async fn replica(&self) -> Self {
        let zones = self.state().zones.clone();
        let state = Arc::new(Mutex::new(State { zones, ..State::default() }));
        let (address, _tasks) = server::listen(&state).await;
        Self { address, state, _tasks }
    }

    /// Adds a zone that its parent knows nothing of, as an in-house zone is.
    pub fn set_undelegated(&self, origin: &str, signing: Signing, text: &str) {
        self.set(origin, signing, text);
        let origin = text::name(origin, &Name::root());
        self.state().zones.get_mut(&origin).unwrap().is_delegated = false;
    }

    /// Ends every fault.
    pub fn mend(&self) {
        self.state().faults.clear();
    }

    /// The true reply to a query such as `"idp.example.org NAPTR"`, to alter or to replay.
    pub fn reply(&self, query: &str) -> Message {
        let (name, kind) = query.split_once(' ').expect("a name and a type");
        let name = text::name(name, &Name::root());
        answer::resolve(&self.state().zones, name, kind.parse().expect("a record type"))
    }

    /// The RRSIG record that a zone's key makes for any set, with any fields.
    pub fn sign(&self, origin: &str, set: &[Record], adjust: impl FnOnce(&mut SigInput)) -> Record {
        let origin = text::name(origin, &Name::root());
        self.state().zones[&origin].key.sign(&origin, Signing::Nsec, set, adjust)
    }

    /// The queries since the last call, like `"idp.example.org NAPTR"` or `". DNSKEY over TCP"`.
    pub fn take_queries(&self) -> Vec<String> {
        std::mem::take(&mut self.state().log)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}
