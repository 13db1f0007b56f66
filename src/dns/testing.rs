//! Clients of a loopback nameserver.

use mocks::dns::Nameserver;

use super::{Client, Settings};

pub fn client(dns: &Nameserver) -> Client {
    client_with(dns, |_| {})
}

pub fn client_with(dns: &Nameserver, adjust: impl FnOnce(&mut Settings)) -> Client {
    let anchor = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&anchor, dns.trust_anchor()).unwrap();
    let mut settings = Settings {
        nameservers: vec![dns.address().to_string()],
        trust_anchor: Some(anchor.path().into()),
        ..Settings::default()
    };
    adjust(&mut settings);
    Client::new(&settings).unwrap()
}
