//! Joining the keys of two documents that describe one entity.

use std::collections::HashSet;

use super::entity::descriptors;
use super::lifetime::Lifetime;
use crate::error::Result;
use crate::xml::ns::{MD, XSI};
use crate::xml::{Element, NodeId, Place, Tree};

/// Gives each role of `tree` the keys that the like roles of `other` have and it lacks. No key
/// outlives the entity or the role that it came from.
pub fn add_keys(tree: &mut Tree, other: Element<'_>) -> Result<()> {
    Lifetime::of(|name| other.attribute(name))?.impose_on(tree, tree.root().id())?;
    for theirs in descriptors(other) {
        let like = descriptors(tree.root()).filter(|ours| are_alike(*ours, theirs));
        let additions: Vec<_> = like.map(|ours| Addition::of(ours, theirs)).collect();
        for Addition { role, mut place, keys } in additions {
            if !keys.is_empty() {
                Lifetime::of(|name| theirs.attribute(name))?.impose_on(tree, role)?;
            }
            for key in keys {
                place = Place::After(tree.insert(place, key));
            }
        }
    }
    Ok(())
}

struct Addition<'a> {
    role: NodeId,
    place: Place,
    keys: Vec<Element<'a>>,
}

impl<'a> Addition<'a> {
    fn of(ours: Element<'_>, theirs: Element<'a>) -> Self {
        let mut held: HashSet<_> = ours.children_named(MD, "KeyDescriptor").map(identity).collect();
        let keys = theirs.children_named(MD, "KeyDescriptor").filter(|key| {
            let (usage, content) = identity(*key);
            !held.contains(&(None, content.clone())) && held.insert((usage, content))
        });
        let before_keys = ["Extensions", "AffiliateMember", "KeyDescriptor"];
        let last =
            ours.children().filter(|it| before_keys.iter().any(|name| it.is(MD, name))).last();
        let place = last.map_or(Place::FirstIn(ours.id()), |last| Place::After(last.id()));
        Self { role: ours.id(), place, keys: keys.collect() }
    }
}

/// A key descriptor's use, and all its text without white space.
fn identity(key: Element<'_>) -> (Option<String>, String) {
    let mut content = String::new();
    key.descendants().for_each(|part| content.extend(part.text().split_ascii_whitespace()));
    (key.attribute("use").map(String::from), content)
}

/// Of one kind, and the other's keys serve every protocol that ours would use them for.
fn are_alike(ours: Element<'_>, theirs: Element<'_>) -> bool {
    fn protocols(role: Element<'_>) -> impl Iterator<Item = &str> {
        role.attribute("protocolSupportEnumeration").unwrap_or_default().split_ascii_whitespace()
    }
    fn kind(role: Element<'_>) -> (&str, Option<&str>) {
        (role.local_name(), role.attribute_in(XSI, "type").and_then(|it| it.rsplit(':').next()))
    }
    let offered: HashSet<_> = protocols(theirs).collect();
    kind(ours) == kind(theirs) && protocols(ours).all(|protocol| offered.contains(protocol))
}
