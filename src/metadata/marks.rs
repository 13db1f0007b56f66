//! What one samlmd tells the next of an entity, in its own namespace.
//!
//! Anyone can write such an element, so all are removed from an entity's XML, except the one by
//! which it calls itself self-published. They are read as claims, and written anew into each
//! rendition.

use serde::{Deserialize, Serialize};

use super::entity::{SELF_PUBLISHED, extensions, extensions_block};
use super::warnings::{Warning, Warnings};
use crate::identifier::Domain;
use crate::xml::ns::{MD, MDRPI, SAMLMD, XSI};
use crate::xml::{Element, NodeId, Place, Tree, excerpt};

const PARTNER: &str = "Partner";
const UNLISTED: &str = "Unlisted";
/// Says that the marks are the publisher's own. It goes inside `PublicationInfo`, which version 0.2
/// never passes on, though it does pass on others' marks.
const OWN_MARKS: &str = "OwnMarks";

/// The operator's word on a partner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartnerMark {
    pub name: String,
    pub title: Option<String>,
    pub domains: Vec<Domain>,
    pub weak_assertions: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marks {
    /// It grants trust, so it is believed only from a tier.
    pub partner: Option<Box<PartnerMark>>,
    /// It restricts, so it is always believed.
    pub unlisted: bool,
}

impl Marks {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Takes them out of an entity. `are_own` is what its document [says](are_own) of them.
    pub(super) fn take(entity: &mut Tree, are_own: bool) -> Self {
        let mark = |name| extensions(entity.root(), SAMLMD, name).next();
        let (partner, unlisted) = (mark(PARTNER).filter(|_| are_own), mark(UNLISTED));
        let marks = Self {
            partner: partner.and_then(PartnerMark::read).map(Box::new),
            unlisted: unlisted.is_some(),
        };
        [partner, unlisted]
            .map(|it| it.map(Element::id))
            .into_iter()
            .flatten()
            .for_each(|it| entity.remove(it));
        marks
    }

    pub(super) fn write(&self, entity: &mut Tree) {
        let add = |entity: &mut Tree, name| {
            let block = extensions_block(entity);
            entity.add(Place::LastIn(block), "samlmd", SAMLMD, name)
        };
        if let Some(PartnerMark { name, title, domains, weak_assertions }) = self.partner.as_deref()
        {
            let (mark, domains): (_, Vec<_>) =
                (add(entity, PARTNER), domains.iter().map(Domain::as_str).collect());
            entity.set_attribute(mark, "name", name);
            title.iter().for_each(|title| entity.set_attribute(mark, "title", title));
            entity.set_attribute(mark, "domains", &domains.join(" "));
            if *weak_assertions {
                entity.set_attribute(mark, "weakAssertions", "true");
            }
        }
        if self.unlisted {
            add(entity, UNLISTED);
        }
    }
}

impl PartnerMark {
    fn read(mark: Element<'_>) -> Option<Self> {
        Some(Self {
            name: mark.attribute("name")?.into(),
            title: mark.attribute("title").map(Into::into),
            domains: mark
                .attribute("domains")?
                .split_ascii_whitespace()
                .flat_map(str::parse)
                .collect(),
            weak_assertions: mark.attribute("weakAssertions") == Some("true"),
        })
    }
}

/// Whether the `md:Extensions` of a document's root say that its marks are its publisher's own.
pub fn are_own(block: Element<'_>) -> bool {
    block.child(MDRPI, "PublicationInfo").and_then(|info| info.child(SAMLMD, OWN_MARKS)).is_some()
}

pub fn say_are_own(document: &mut Tree, publication_info: NodeId) {
    document.add(Place::LastIn(publication_info), "samlmd", SAMLMD, OWN_MARKS);
}

/// Removes elements of samlmd's namespace, by name or by `xsi:type`, wherever they stand.
pub fn drop_foreign(entity: &mut Tree, warnings: &mut Warnings) {
    if !entity.declares(SAMLMD) {
        return;
    }
    let root = entity.root();
    let is_mark = |element: &Element<'_>| {
        let prefix = element
            .attribute_in(XSI, "type")
            .map(|it| it.trim().split_once(':').map_or("", |it| it.0));
        element.namespace() == SAMLMD
            || prefix.and_then(|it| element.resolve_prefix(it)) == Some(SAMLMD)
    };
    let disowns = |element: &Element<'_>| {
        let block = element.parent().filter(|it| it.is(MD, "Extensions"));
        element.is(SAMLMD, SELF_PUBLISHED)
            && block.and_then(Element::parent).is_some_and(|it| it.id() == root.id())
    };
    let foreign = root.descendants().filter(|it| is_mark(it) && !disowns(it));
    for (mark, name) in foreign.map(|it| (it.id(), excerpt(it.local_name()))).collect::<Vec<_>>() {
        entity.remove(mark);
        warnings.push(Warning::DroppedClaim {
            claim: format!("the element {name}, which only samlmd may write"),
        });
    }
}
