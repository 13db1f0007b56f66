//! One IdP in numbered versions, and readings of what the daemon says of it.
//!
//! The host of [`IDP`] has no address, so its well-known location is a miss.

use serde_json::Value;
use testworld::metadata::Entity;
use testworld::publisher::Page;

use crate::world::{IDP, Reply, World};

pub const HOST: &str = "idp.example.org";

/// The version shows in the sign-on address.
pub fn versioned(id: &str, version: u8) -> Entity {
    Entity::idp(id).sign_on(&format!("https://login.invalid/{version}"))
}

pub fn idp(version: u8) -> Entity {
    versioned(IDP, version)
}

pub fn page(entity: Entity) -> Page {
    Page::metadata(entity.xml())
}

#[track_caller]
pub fn version(reply: &Reply) -> u8 {
    let sign_on = &reply.json()["entity"]["roles"][0]["endpoints"][0]["location"];
    sign_on.as_str().unwrap().rsplit('/').next().unwrap().parse().unwrap()
}

/// Serves a page on `md.example.org`, and returns its URL.
pub fn host(world: &World, path: &str, page: Page) -> String {
    world.serve("md.example.org", path, page)
}

pub fn publish(world: &World, page: Page) -> String {
    world.publish(HOST, page)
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
