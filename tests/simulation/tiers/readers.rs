//! The ways to read a tier, and how they must agree with its look-ups.

use std::{array, fs};

use serde_json::Value;

use super::site::{ENTITIES, PARTNERS, SELF_PUBLISHED, Site, Tier, id};
use crate::harness::aids::{hashed, status, version};
use crate::harness::{Client, Reply};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Seen {
    Vouched(u32),
    /// It is not found, or its self-published copy is served.
    Withdrawn,
    Unavailable,
    Refused,
}

pub type View = [Seen; ENTITIES];

pub struct LookUp {
    pub seen: Seen,
    pub is_fresh: bool,
    pub reply: Reply,
}

pub async fn look_up(client: &Client, entity: usize) -> LookUp {
    let reply = client.resolve(&id(entity)).await;
    let seen = match reply.status {
        200 => Seen::of(version(&reply)),
        404 => Seen::Withdrawn,
        503 => Seen::Unavailable,
        403 | 502 => Seen::Refused,
        status => panic!("{status}: {}", reply.text()),
    };
    LookUp { seen, is_fresh: reply.status == 200 && reply.json()["stale"] != true, reply }
}

/// The first claim of the status or of a list that contradicts the look-ups in `view`.
pub async fn disagreement(site: &Site, tier: Tier, view: View) -> Option<String> {
    let client = site.client(tier);
    let status = status(&client).await;
    let inventory = client.get("/v1/entities").await.json();
    let group = client.get("/entities").await;
    assert!(matches!(group.status, 200 | 404 | 502 | 503), "{}", group.text());
    view.into_iter().enumerate().find_map(|(entity, seen)| {
        let says = if seen.is_failure() && is_called_ok(&status, tier, entity) {
            format!("the status is {status}")
        } else if tier == Tier::Sidecar {
            // It lists only what it happens to hold.
            return None;
        } else if !inventory_agrees(&inventory, entity, seen) {
            format!("/v1/entities is {inventory}")
        } else if group.status < 500 && in_group(group.text(), entity) != seen {
            format!("/entities has it as {:?}", in_group(group.text(), entity))
        } else if group.status >= 500
            && inventory["outage"].is_null()
            && !view.iter().all(|it| it.is_failure())
        {
            format!("/entities fails with no outage: {}", group.text())
        } else {
            return None;
        };
        Some(format!("entity {entity} is {seen:?} at {tier:?}, but {says}"))
    })
}

/// Runs `samlmd export`, which may fail in an outage.
pub async fn export(site: &Site, tier: Tier) {
    let (folder, socket) = (format!("{tier:?}.export"), format!("{tier:?}.sock"));
    site.world.run(&["export", &folder, "--socket", &socket]).await;
}

pub fn exported(site: &Site, tier: Tier) -> View {
    array::from_fn(|entity| {
        let file = site.world.path(&format!("{tier:?}.export/{}.xml", hash(entity)));
        in_group(&fs::read_to_string(file).unwrap_or_default(), entity)
    })
}

impl Seen {
    fn of(version: u32) -> Self {
        if version == SELF_PUBLISHED { Self::Withdrawn } else { Self::Vouched(version) }
    }

    pub fn is_failure(self) -> bool {
        matches!(self, Self::Unavailable | Self::Refused)
    }
}

/// A feed that reports skipped entities does not count as ok here, since it admits to failures.
fn is_called_ok(status: &Value, tier: Tier, entity: usize) -> bool {
    if tier.above().is_none() && entity < PARTNERS {
        named(&status["partners"]["attention"], entity).is_some_and(|it| it["state"] == "ok")
    } else {
        status["feeds"][0]["state"] == "ok" && status["feeds"][0]["skipped"] == 0
    }
}

fn inventory_agrees(inventory: &Value, entity: usize, seen: Seen) -> bool {
    let served = named(&inventory["entities"], entity);
    match (served, named(&inventory["unserved"], entity), seen) {
        (Some(_), _, seen) => !seen.is_failure(),
        (_, Some(it), Seen::Unavailable) => it["state"] == "unavailable",
        (_, Some(it), Seen::Refused) => it["state"] == "refused",
        (None, None, Seen::Unavailable | Seen::Refused) => !inventory["outage"].is_null(),
        (_, unserved, seen) => unserved.is_none() && seen == Seen::Withdrawn,
    }
}

fn named(list: &Value, entity: usize) -> Option<&Value> {
    let names = [id(entity), format!("{{sha1}}{}", hash(entity))];
    list.as_array()?.iter().find(|it| names.iter().any(|name| it["entity_id"] == *name))
}

fn in_group(xml: &str, entity: usize) -> Seen {
    let member = xml.split_once(&format!("entityID=\"{}\"", id(entity)));
    let version = member.and_then(|(_, rest)| rest.split_once("/version/")?.1.split_once('"'));
    let is_marked = |state: &str| {
        let list = xml.split(&format!("samlmd:{state}")).nth(1).unwrap_or_default();
        list.contains(&id(entity)) || list.contains(&hash(entity))
    };
    match version {
        Some((version, _)) => Seen::of(version.parse().unwrap()),
        None if is_marked("Unavailable") => Seen::Unavailable,
        None if is_marked("Refused") => Seen::Refused,
        None => Seen::Withdrawn,
    }
}

fn hash(entity: usize) -> String {
    hashed(&id(entity)).rsplit("%7D").next().unwrap().into()
}
