//! The address guard: a stranger's URL may lead only to the public internet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::error::{Code, Result};

/// IANA's special-purpose registry (RFC 6890), multicast, and one cloud's own address.
const SPECIAL_V4: [(Ipv4Net, &str); 19] = [
    (v4([0, 0, 0, 0], 8), "an unspecified"),
    (v4([10, 0, 0, 0], 8), "a private"),
    (v4([100, 64, 0, 0], 10), "a carrier-grade NAT"),
    (v4([127, 0, 0, 0], 8), "a loopback"),
    (v4([168, 63, 129, 16], 32), "an Azure platform"),
    (v4([169, 254, 0, 0], 16), "a link-local"),
    (v4([172, 16, 0, 0], 12), "a private"),
    (v4([192, 0, 0, 0], 24), "a reserved"),
    (v4([192, 0, 2, 0], 24), "a documentation"),
    (v4([192, 31, 196, 0], 24), "an AS112"),
    (v4([192, 52, 193, 0], 24), "a multicast relay"),
    (v4([192, 88, 99, 0], 24), "a 6to4 relay"),
    (v4([192, 168, 0, 0], 16), "a private"),
    (v4([192, 175, 48, 0], 24), "an AS112"),
    (v4([198, 18, 0, 0], 15), "a benchmarking"),
    (v4([198, 51, 100, 0], 24), "a documentation"),
    (v4([203, 0, 113, 0], 24), "a documentation"),
    (v4([224, 0, 0, 0], 4), "a multicast"),
    (v4([240, 0, 0, 0], 4), "a reserved"),
];

/// The first match names the address. All that lies outside [`GLOBAL_UNICAST`] is refused, listed
/// here or not. Teredo and 6to4 tunnel to any IPv4 address, and no publisher needs them.
const SPECIAL_V6: [(Ipv6Net, &str); 10] = [
    (Ipv6Net::new_assert(Ipv6Addr::LOCALHOST, 128), "a loopback"),
    (v6([0x2001, 0, 0], 32), "a Teredo"),
    (v6([0x2001, 0, 0], 23), "a reserved"),
    (v6([0x2001, 0xdb8, 0], 32), "a documentation"),
    (v6([0x2002, 0, 0], 16), "a 6to4"),
    (v6([0x2620, 0x4f, 0x8000], 48), "an AS112"),
    (v6([0x3fff, 0, 0], 20), "a documentation"),
    (v6([0xfc00, 0, 0], 7), "a private"),
    (v6([0xfe80, 0, 0], 10), "a link-local"),
    (v6([0xff00, 0, 0], 8), "a multicast"),
];

const GLOBAL_UNICAST: Ipv6Net = v6([0x2000, 0, 0], 3);

/// How an IPv6-only network reaches every IPv4 publisher (RFC 6052 §2.1).
const NAT64: Ipv6Net = v6([0x64, 0xff9b, 0], 96);

/// Refuses an address that is neither public nor in one of the `allowed` networks.
pub fn check(address: IpAddr, allowed: &[IpNet]) -> Result<()> {
    // Dialling an IPv4-mapped address reaches the IPv4 one.
    let address = address.to_canonical();
    match special_purpose(address) {
        Some(kind) if !allowed.iter().any(|network| network.contains(&address)) => {
            Err(Code::Denied.because(format!(
                "{address} is {kind} address, not a public one; \
                 to allow it, add its network to fetch.allow_networks"
            )))
        }
        _ => Ok(()),
    }
}

fn special_purpose(address: IpAddr) -> Option<&'static str> {
    match address {
        IpAddr::V4(v4) => {
            SPECIAL_V4.iter().find(|(net, _)| net.contains(&v4)).map(|&(_, kind)| kind)
        }
        IpAddr::V6(v6) if NAT64.contains(&v6) => {
            let [.., a, b, c, d] = v6.octets();
            special_purpose([a, b, c, d].into())
        }
        IpAddr::V6(v6) => match SPECIAL_V6.iter().find(|(net, _)| net.contains(&v6)) {
            Some(&(_, kind)) => Some(kind),
            None => (!GLOBAL_UNICAST.contains(&v6)).then_some("a reserved"),
        },
    }
}

const fn v4([a, b, c, d]: [u8; 4], prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), prefix)
}

const fn v6([a, b, c]: [u16; 3], prefix: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, c, 0, 0, 0, 0, 0), prefix)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn permits(address: &str, allowed: &[&str]) -> bool {
        let allowed: Vec<IpNet> = allowed.iter().map(|net| net.parse().unwrap()).collect();
        check(address.parse().unwrap(), &allowed).is_ok()
    }

    #[test]
    fn special_purpose_addresses_are_refused_in_every_form() {
        let addresses = "
            0.0.0.0 0.255.255.255 10.0.0.1 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1
            127.255.255.254 168.63.129.16 169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.192
            192.0.2.1 192.31.196.1 192.52.193.1 192.88.99.1 192.168.1.1 192.175.48.1 198.18.0.0
            198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.1
            255.255.255.255
            :: ::1 ::127.0.0.1 ::8.8.8.8 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:10.0.0.1
            64:ff9b::10.0.0.1 64:ff9b::169.254.169.254 64:ff9b:1::8.8.8.8 100::1 1fff::1
            2001::1 2001:0:808:808::80ff:fffe 2001:2::1 2001:1ff::1 2001:db8::1 2002:7f00:1::1
            2002:808:808::1 2620:4f:8000::1 3fff::1 4000::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1
            fec0::1 ff02::1";
        for address in addresses.split_whitespace() {
            assert!(!permits(address, &[]), "{address}");
        }
    }

    #[test]
    fn their_public_neighbours_are_permitted() {
        let addresses = "
            1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
            169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.0.1.0 192.167.255.255
            192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255
            ::ffff:11.0.0.1 64:ff9b::11.0.0.1 2001:200::1 2001:db9::1 2003::1 2a00::1";
        for address in addresses.split_whitespace() {
            assert!(permits(address, &[]), "{address}");
        }
    }

    #[test]
    fn an_allowed_network_opens_only_itself() {
        for (address, network, expected) in [
            ("10.1.2.3", "10.1.0.0/16", true),
            ("::ffff:10.1.2.3", "10.1.0.0/16", true),
            ("fd00::1", "fd00::/8", true),
            ("10.2.0.1", "10.1.0.0/16", false),
            ("64:ff9b::10.1.2.3", "10.1.0.0/16", false),
            ("::1", "127.0.0.0/8", false),
            ("::ffff:127.0.0.1", "::/0", false),
        ] {
            assert_eq!(permits(address, &[network]), expected, "{address} under {network}");
        }
    }
}
