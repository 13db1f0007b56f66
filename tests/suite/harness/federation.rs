//! A federation that publishes a feed, and what tests ask of a daemon that has one.

use std::fmt;

use mocks::metadata::{Group, Signer};
use mocks::publisher::Page;
use serde_json::Value;

use super::aids::{status, versioned};
use super::{Client, World, eventually};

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

/// A feed of [`MEMBER`] alone.
pub fn edition(version: u32) -> Group {
    Group::of([versioned(MEMBER, version)])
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
