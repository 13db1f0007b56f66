//! IdPs in numbered versions, short ways to ask the daemon, and readings of what it says.
//!
//! The host of [`IDP`] has no address, so its well-known location is a miss.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use mocks::metadata::{Entity, Signer};
use mocks::publisher::Page;
use serde_json::Value;

use super::{Client, IDP, Reply, World, eventually};

pub const HOST: &str = "idp.example.org";

/// The version shows in the sign-on address.
pub fn versioned(id: &str, version: u32) -> Entity {
    Entity::idp(id).sign_on(&format!("https://login.invalid/version/{version}"))
}

pub fn idp(version: u32) -> Entity {
    versioned(IDP, version)
}

pub fn page(entity: Entity) -> Page {
    Page::metadata(entity.xml())
}

/// The version in a JSON answer.
#[track_caller]
pub fn version(reply: &Reply) -> u32 {
    let sign_on = &reply.json()["entity"]["roles"][0]["endpoints"][0]["location"];
    sign_on.as_str().unwrap().rsplit('/').next().unwrap().parse().unwrap()
}

/// The version that MDQ serves.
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

/// Serves a page on `md.example.org`, and returns its URL.
pub fn host(world: &World, path: &str, page: Page) -> String {
    world.serve("md.example.org", path, page)
}

pub fn publish(world: &World, page: Page) -> String {
    world.publish(HOST, page)
}

/// Has [`IDP`] publish version 0 of itself, which any look-up that reaches DNS would admit.
pub fn self_publish(world: &World) {
    publish(world, page(idp(0)).etag());
}

pub fn fetches(world: &World) -> usize {
    world.fetches(HOST)
}

/// An entityID on [`HOST`] at whose own URL the world's publisher listens.
pub fn reachable_id(world: &World) -> String {
    world.serve(HOST, "/idp", Page::empty(404))
}

pub fn rule(order: u16, preference: u16, service: &str, url: &str) -> String {
    format!(r#"{order} {preference} "U" "{service}" "!^.*$!{url}!" ."#)
}

pub fn set_rules(world: &World, name: &str, rules: &[String]) {
    world.set_records(name, "NAPTR", &rules.iter().map(String::as_str).collect::<Vec<_>>());
}

/// The NAPTR queries since the last call, by name.
pub fn names_asked(world: &World) -> Vec<String> {
    let queries = world.dns.take_queries();
    queries.iter().filter_map(|query| query.strip_suffix(" NAPTR")).map(String::from).collect()
}

/// Asserts a problem object whose `detail` holds `cause`, and returns it.
#[track_caller]
pub fn refused(reply: &Reply, status: u16, code: &str, cause: &str) -> Value {
    let problem = reply.refused(status, code);
    assert!(problem["detail"].as_str().unwrap().contains(cause), "no {cause:?} in {problem}");
    problem
}

#[track_caller]
pub fn warns(answer: &Value, of: &str) {
    let warnings = answer["warnings"].as_array().unwrap();
    assert!(warnings.iter().any(|it| it.as_str().unwrap().contains(of)), "{of:?}: {warnings:?}");
}

/// One field of each item of a list.
pub fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}

/// A role to add to an IdP.
pub fn sp_role(attributes: &str) -> String {
    format!(
        r#"<md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" {attributes}>
             <md:AssertionConsumerService Binding="urn:x" Location="https://sp.invalid/" index="0"/>
           </md:SPSSODescriptor>"#
    )
}

pub async fn status(samlmd: &Client) -> Value {
    samlmd.get("/v1/status").await.json()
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

/// The first value of an attribute with this name.
#[track_caller]
pub fn attribute<'a>(xml: &'a str, name: &str) -> &'a str {
    let (_, rest) = xml.split_once(&format!(" {name}=\"")).unwrap_or_else(|| panic!("{xml}"));
    rest.split_once('"').unwrap().0
}
