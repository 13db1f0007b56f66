//! The tiers, their settings, and what the central tier's sources publish.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use jiff::Timestamp;
use mocks::metadata::{Group, Signer};
use mocks::publisher::Page;

use crate::harness::aids::{signing, versioned};
use crate::harness::{Client, World, in_seconds};

/// The first entities are partners, and the others are in the feed.
pub const ENTITIES: usize = 5;
pub const PARTNERS: usize = 3;
/// The version that each entity publishes of itself, which any tier would admit.
pub const SELF_PUBLISHED: u32 = 0;
pub const FRESH: Duration = Duration::from_mins(10);
/// Both `max_stale` and `cache.stale_if_error`.
pub const MAX_STALE: Duration = Duration::from_mins(30);
/// Keeps the feed from being empty.
const BYSTANDER: &str = "urn:example:bystander";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    /// It has the partners and the feed.
    Central,
    /// The central tier is its upstream.
    Sidecar,
    /// The central tier's `/entities` is its feed.
    Mirror,
}

/// What a reload can change at the central tier.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sources {
    pub lacks_last_partner: bool,
    /// Every document is at two URLs.
    pub uses_other_urls: bool,
    /// The feed has a narrower filter, and there is another that cannot load.
    pub is_mistaken: bool,
}

pub struct Site {
    pub world: World,
    pub sources: Sources,
    /// None if it has left the feed.
    pub versions: [Option<u32>; ENTITIES],
    /// Each partner's publisher, and then the feed's.
    pub is_down: [bool; PARTNERS + 1],
    central: SocketAddr,
    federation: Signer,
    /// Within 30 days, since the status names a healthy partner only if it ends that soon.
    valid_until: Timestamp,
}

impl Tier {
    /// Each comes after those that it asks.
    pub const ALL: [Self; 3] = [Self::Central, Self::Sidecar, Self::Mirror];

    pub fn above(self) -> Option<Self> {
        (self != Self::Central).then_some(Self::Central)
    }
}

impl Site {
    pub async fn new() -> Self {
        let (world, federation) = (World::new().await, Signer::ecdsa());
        world.write("federation.pem", federation.certificate_pem());
        signing(&world, &Signer::ecdsa());
        for entity in 0..ENTITIES {
            let own = versioned(&id(entity), SELF_PUBLISHED).xml();
            world.publish(&format!("idp.entity{entity}.example"), Page::metadata(own));
        }
        // On a loopback address of its own, nobody takes the port while the central tier is down.
        let own = Ipv4Addr::new(127, fastrand::u8(1..255), fastrand::u8(..), fastrand::u8(..));
        Self {
            world,
            sources: Sources::default(),
            versions: [Some(1); ENTITIES],
            is_down: Default::default(),
            central: TcpListener::bind((own, 0)).unwrap().local_addr().unwrap(),
            federation,
            valid_until: in_seconds(29 * 86_400),
        }
    }

    /// The version that the central tier's sources vouch for.
    pub fn truth(&self, entity: usize) -> Option<u32> {
        self.versions[entity].filter(|_| self.sources.has(entity))
    }

    pub fn publish(&self) {
        let document = |entity: usize| Some(versioned(&id(entity), self.versions[entity]?));
        for (publisher, is_down) in self.is_down.into_iter().enumerate() {
            let xml = if publisher < PARTNERS {
                document(publisher).unwrap().valid_until(self.valid_until).xml()
            } else {
                let members = (PARTNERS..ENTITIES).filter_map(document);
                let group = Group::of(members.chain([versioned(BYSTANDER, 1)]));
                group.signed_by(&self.federation).xml()
            };
            let page = if is_down { Page::empty(503) } else { Page::metadata(xml).etag() };
            for is_other in [false, true] {
                self.world.web.set("127.0.0.1", &path(publisher, is_other), page.clone());
            }
        }
    }

    pub fn settings(&self, tier: Tier, sources: Sources) -> String {
        let (central, fresh, stale) = (self.central, FRESH.as_secs(), MAX_STALE.as_secs());
        let own = match tier {
            Tier::Central => format!(
                "listen.tcp = '{central}'
                 signing = {{ key = 'signer.key', cert = 'signer.pem' }}
                 {}",
                self.partners_and_feed(sources)
            ),
            Tier::Sidecar => format!(
                "[[upstream]]
                 url = 'http://{central}/'
                 certs = ['signer.pem']
                 tier = true"
            ),
            Tier::Mirror => {
                feed("feed", &format!("http://{central}/entities"), "signer.pem") + "tier = true"
            }
        };
        format!(
            "listen.socket = '{tier:?}.sock'
             cache.directory = '{tier:?}'
             cache.max_duration = '{fresh}s'
             cache.stale_if_error = '{stale}s'
             {own}"
        )
    }

    pub fn client(&self, tier: Tier) -> Client {
        Client::Socket(self.world.path(&format!("{tier:?}.sock")))
    }

    fn partners_and_feed(&self, sources: Sources) -> String {
        let url = |it| self.world.web.url("127.0.0.1", &path(it, sources.uses_other_urls));
        let mut settings = feed("feed", &url(PARTNERS), "federation.pem");
        let selected = PARTNERS..ENTITIES - usize::from(sources.is_mistaken);
        let selected: Vec<_> = selected.map(id).chain([BYSTANDER.into()]).collect();
        settings += &format!("entities = {selected:?}\n");
        if sources.is_mistaken {
            // Slow, so that the narrowed feed loads before this one fails the reload.
            let missing = Page::empty(404).delay(Duration::from_millis(400));
            let url = self.world.web.set("127.0.0.1", "/mistyped.xml", missing);
            settings += &feed("mistyped", &url, "federation.pem");
        }
        for entity in (0..PARTNERS).filter(|entity| sources.has(*entity)) {
            let (id, url, stale) = (id(entity), url(entity), MAX_STALE.as_secs());
            settings += &format!(
                "[[partner]]
                 name = 'partner{entity}'
                 entity_id = '{id}'
                 url = '{url}'
                 max_stale = '{stale}s'\n"
            );
        }
        settings
    }
}

impl Sources {
    fn has(self, entity: usize) -> bool {
        !self.lacks_last_partner || entity != PARTNERS - 1
    }
}

/// Its host has no address, so nothing is asked of the well-known location.
pub fn id(entity: usize) -> String {
    format!("https://idp.entity{entity}.example/idp")
}

fn path(publisher: usize, is_other: bool) -> String {
    format!("/{}/{publisher}.xml", if is_other { "other" } else { "usual" })
}

fn feed(name: &str, url: &str, certificate: &str) -> String {
    format!(
        "[[feed]]
         name = '{name}'
         url = '{url}'
         certs = ['{certificate}']
         max_stale = '{}s'\n",
        MAX_STALE.as_secs()
    )
}
