//! What an entity takes with it when it is cut out of its groups: their lifetimes, their entity
//! attributes, and their registration and publication information (SAML metadata RPI §2).

use std::collections::HashSet;
use std::rc::Rc;

use jiff::Timestamp;

use super::entity::{entity_attributes, extensions, extensions_block, mark_self_published};
use super::lifetime::Lifetime;
use super::warnings::{Warning, Warnings};
use crate::error::{Code, Error, Result};
use crate::xml::ns::{MDATTR, MDRPI, SAML};
use crate::xml::{self, Element, NodeId, Place, Tag, Tree, datatype};

/// The most that one entity may inherit.
const MOST_BYTES: usize = 32 << 10;
const INHERITED: [&str; 2] = ["RegistrationInfo", "PublicationPath"];
/// What may appear only once on a group or an entity.
const SINGLE: [&str; 3] = ["RegistrationInfo", "PublicationPath", "PublicationInfo"];

#[derive(Clone, Default)]
pub struct Inherited {
    pub lifetime: Lifetime,
    /// A group's flaw is a flaw of all its members.
    pub flaw: Option<Error>,
    pub self_published: bool,
    /// Each group's `mdattr:EntityAttributes`.
    attributes: Vec<Rc<Tree>>,
    /// The nearest of each of `INHERITED`.
    elements: [Option<Rc<Tree>>; 2],
    /// From the outermost group, which is the most recent publication, inwards.
    publications: Vec<Rc<Publication>>,
    bytes: usize,
}

/// The attributes of one `mdrpi:Publication`.
struct Publication(Vec<(&'static str, String)>);

impl Inherited {
    /// What the members of `group` inherit, where the group itself inherits this.
    pub fn within(&self, group: &Tag<'_>) -> Self {
        match Lifetime::of(|name| group.attribute(name)) {
            Ok(own) => Self { lifetime: own.within(self.lifetime), ..self.clone() },
            Err(flaw) => Self { flaw: Some(flaw.at("EntitiesDescriptor")), ..self.clone() },
        }
    }

    pub fn registration(&self) -> Option<Element<'_>> {
        let [registration, _] = &self.elements;
        registration.as_deref().map(Tree::root)
    }

    pub fn attributes(&self) -> impl Iterator<Item = Element<'_>> {
        self.attributes.iter().flat_map(|block| block.root().children_named(SAML, "Attribute"))
    }

    /// Takes in a group's `md:Extensions`.
    pub fn add_extensions(&mut self, block: Element<'_>, warnings: &mut Warnings) -> Result<()> {
        for name in SINGLE {
            if block.children_named(MDRPI, name).count() > 1 {
                warnings.push(repeated("a group", name));
            }
        }
        for (name, inherited) in INHERITED.into_iter().zip(&mut self.elements) {
            let Some(element) = block.child(MDRPI, name) else { continue };
            if inherited.is_some() {
                warnings.push(overridden(name));
            }
            let xml = element.to_bare_xml();
            self.bytes += xml.len();
            *inherited = Some(Rc::new(xml::reparse(&xml)?));
        }
        if let Some(publication) = block.child(MDRPI, "PublicationInfo").and_then(Publication::of) {
            self.bytes +=
                publication.0.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>();
            self.publications.push(Rc::new(publication));
        }
        for attributes in block.children_named(MDATTR, "EntityAttributes") {
            let xml = attributes.to_bare_xml();
            self.bytes += xml.len();
            if self.bytes <= MOST_BYTES {
                self.attributes.push(Rc::new(xml::reparse(&xml)?));
            }
        }
        if self.bytes > MOST_BYTES {
            return Err(
                Code::TooLarge.because("the mdrpi and mdattr elements of the groups exceed 32 KiB")
            );
        }
        Ok(())
    }

    /// Writes all this into an entity whose signature has been removed. The entity's own
    /// `PublicationInfo` becomes a step of its path too, since it is being published anew.
    pub fn apply_to(&self, entity: &mut Tree, warnings: &mut Warnings) -> Result<()> {
        if let Some(flaw) = &self.flaw {
            return Err(flaw.clone());
        }
        self.lifetime.impose_on(entity, entity.root().id())?;
        drop_repeats(entity, warnings);

        for (name, inherited) in INHERITED.into_iter().zip(&self.elements) {
            let Some(inherited) = inherited else { continue };
            if extensions(entity.root(), MDRPI, name).next().is_some() {
                warnings.push(overridden(name));
            } else {
                let block = extensions_block(entity);
                entity.insert(Place::LastIn(block), inherited.root());
            }
        }

        self.attributes().for_each(|attribute| add_attribute(entity, attribute));
        if self.self_published {
            mark_self_published(entity);
        }

        let info = extensions(entity.root(), MDRPI, "PublicationInfo").next();
        let own = info.and_then(Publication::of);
        if let Some(info) = info.map(Element::id) {
            entity.remove(info);
        }
        let oldest_first = own.iter().chain(self.publications.iter().rev().map(Rc::as_ref));
        oldest_first.for_each(|publication| publication.prepend_to_path(entity));
        Ok(())
    }
}

/// When a `mdrpi:PublicationInfo` says that its document was made.
pub fn creation_instant(info: Element<'_>) -> Option<Timestamp> {
    datatype::date_time(info.attribute("creationInstant")?)
}

impl Publication {
    fn of(info: Element<'_>) -> Option<Self> {
        // One of the specification's schema fragments says `publisherID`.
        let publisher = info.attribute("publisher").or_else(|| info.attribute("publisherID"))?;
        let attributes = [
            ("publisher", Some(publisher.to_owned())),
            // Written anew, since §2.3.2 wants UTC whatever zone the source used.
            ("creationInstant", creation_instant(info).map(|instant| instant.to_string())),
            ("publicationId", info.attribute("publicationId").map(String::from)),
        ];
        let present = attributes.into_iter().filter_map(|(name, value)| Some((name, value?)));
        Some(Self(present.collect()))
    }

    fn prepend_to_path(&self, entity: &mut Tree) {
        let path = extensions(entity.root(), MDRPI, "PublicationPath").next().map(Element::id);
        let path = path.unwrap_or_else(|| {
            let block = extensions_block(entity);
            entity.add(Place::LastIn(block), "mdrpi", MDRPI, "PublicationPath")
        });
        let step = entity.add(Place::FirstIn(path), "mdrpi", MDRPI, "Publication");
        self.0.iter().for_each(|(name, value)| entity.set_attribute(step, name, value));
    }
}

/// With two left in, a consumer might go by another than the one that a feed's filter saw.
fn drop_repeats(entity: &mut Tree, warnings: &mut Warnings) {
    for name in SINGLE {
        let later = extensions(entity.root(), MDRPI, name).skip(1);
        let later: Vec<NodeId> = later.map(Element::id).collect();
        if !later.is_empty() {
            warnings.push(repeated("the entity", name));
        }
        later.into_iter().for_each(|element| entity.remove(element));
    }
}

/// The profile allows one `mdattr:EntityAttributes`, and some consumers keep one attribute of each
/// name, so the group's values join the entity's own.
fn add_attribute(entity: &mut Tree, attribute: Element<'_>) {
    let is_like = |own: &Element<'_>| {
        ["Name", "NameFormat"].iter().all(|name| own.attribute(name) == attribute.attribute(name))
    };
    let Some(own) = entity_attributes(entity.root()).find(is_like) else {
        let block = extensions(entity.root(), MDATTR, "EntityAttributes").next().map(Element::id);
        let block = block.unwrap_or_else(|| {
            let extensions = extensions_block(entity);
            entity.add(Place::LastIn(extensions), "mdattr", MDATTR, "EntityAttributes")
        });
        entity.insert(Place::LastIn(block), attribute);
        return;
    };
    let text = |value: Element<'_>| value.text().trim_ascii().to_owned();
    let mut held: HashSet<_> = own.children().map(text).collect();
    let own = own.id();
    for value in attribute.children().filter(|&value| held.insert(text(value))) {
        entity.insert(Place::LastIn(own), value);
    }
}

fn repeated(owner: &str, name: &str) -> Warning {
    Warning::RepeatedRpi { owner: owner.into(), element: name.into() }
}

fn overridden(name: &str) -> Warning {
    Warning::OverriddenRpi { element: name.into() }
}
