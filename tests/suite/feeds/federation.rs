//! A federation that publishes a feed, and what tests ask of a daemon that has one.

use std::fmt;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use serde_json::Value;
use testworld::metadata::{Entity, Group, Signer};
use testworld::publisher::Page;

use crate::world::{Client, IDP, World, eventually};

pub const MEMBER: &str = "urn:example:member";
const HOST: &str = "md.federation.example";
const PATH: &str = "/all.xml";

/// Displays as its `[[feed]]`, to which more keys can be added.
pub struct Federation<'a> {
    world: &'a World,
    pub signer: Signer,
    pub url: String,
}

impl<'a> Federation<'a> {
    pub fn publishing(world: &'a World, group: Group) -> Self {
        let (signer, url) = (Signer::ecdsa(), world.serve(HOST, PATH, Page::empty(503)));
        world.write("federation.pem", signer.certificate_pem());
        let federation = Self { world, signer, url };
        federation.publish(group);
        federation
    }

    pub fn signed(&self, group: Group) -> String {
        group.signed_by(&self.signer).xml()
    }

    pub fn publish(&self, group: Group) {
        self.serve(Page::metadata(self.signed(group)).etag());
    }

    pub fn serve(&self, page: Page) {
        self.world.web.set(HOST, PATH, page);
    }

    /// The status of each reply so far.
    pub fn replies(&self) -> Vec<u16> {
        let requests = self.world.web.requests().into_iter();
        requests.filter(|request| request.host == HOST).map(|request| request.status).collect()
    }
}

impl fmt::Display for Federation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n[[feed]]\nname = 'federation'\nurl = '{}'", self.url)?;
        writeln!(f, "certs = ['federation.pem']")
    }
}

/// An IdP that [`version_of`] can tell from its other versions.
pub fn versioned(id: &str, version: u32) -> Entity {
    Entity::idp(id).sign_on(&format!("https://login.invalid/version/{version}"))
}

/// A feed of [`MEMBER`] alone.
pub fn edition(version: u32) -> Group {
    Group::of([versioned(MEMBER, version)])
}

pub async fn version_of(samlmd: &Client, id: &str) -> u32 {
    let reply = samlmd.entity(id).await;
    let (_, rest) =
        reply.text().split_once("/version/").unwrap_or_else(|| panic!("{}", reply.text()));
    rest.split('"').next().unwrap().parse().unwrap()
}

pub async fn await_version(samlmd: &Client, id: &str, version: u32) {
    let mark = format!("/version/{version}\"");
    eventually(&format!("{id} has version {version}"), async || {
        samlmd.entity(id).await.text().contains(&mark)
    })
    .await;
}

/// Has [`IDP`] publish version 0 of itself, which any look-up that reaches DNS would admit.
pub fn self_publish(world: &World) {
    world.publish("idp.example.org", Page::metadata(versioned(IDP, 0).xml()).etag());
}

pub async fn status(samlmd: &Client) -> Value {
    samlmd.get("/v1/status").await.json()
}

pub async fn first_feed(samlmd: &Client) -> Value {
    status(samlmd).await["feeds"][0].take()
}

/// Waits until the first feed reports a failure that says `words`, and returns its code.
pub async fn await_failure(samlmd: &Client, words: &str) -> Value {
    let mut error = Value::Null;
    eventually(&format!("the feed fails with {words:?}"), async || {
        error = first_feed(samlmd).await["error"].take();
        error["detail"].as_str().is_some_and(|detail| detail.contains(words))
    })
    .await;
    error["code"].take()
}

/// Forgets everything, and has every feed checked.
pub async fn flush(samlmd: &Client) {
    assert_eq!(samlmd.send("DELETE", "/v1/cache", &[], "").await.status, 204);
}

/// The path that asks for an entity by its hash.
pub fn hashed(id: &str) -> String {
    let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, id.as_bytes());
    format!("/entities/%7Bsha1%7D{}", hex::encode(hash))
}

/// Writes a key and its certificate, and returns the settings that sign with them.
pub fn signing(world: &World, signer: &Signer) -> &'static str {
    world.write("signer.key", signer.key_pem());
    world.write("signer.pem", signer.certificate_pem());
    "signing = { key = 'signer.key', cert = 'signer.pem' }\n"
}

#[track_caller]
pub fn assert_says(text: impl ToString, words: &str) {
    let text = text.to_string();
    assert!(text.contains(words), "{words:?} is not in: {text}");
}
