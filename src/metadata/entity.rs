//! One entity, standing alone, and the few facts about it that need no parsing.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::lifetime::Lifetime;
use super::warnings::Warnings;
use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::role::Role;
use crate::xml::ns::{MD, MDRPI, MDUI, SHIBMD};
use crate::xml::{Element, NodeId, Place, Tree, datatype};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    pub id: String,
    /// An `EntityDescriptor` with what it inherits from its groups, and without its signatures,
    /// expired roles, comments, processing instructions and needless namespace declarations.
    pub xml: String,
    pub outline: Outline,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outline {
    /// The earliest of the entity's and its groups'.
    pub valid_until: Option<Timestamp>,
    /// The earliest of the remaining roles'.
    pub role_valid_until: Option<Timestamp>,
    /// The smallest of the entity's, its groups' and its roles'.
    pub cache_duration: Option<Duration>,
    pub roles: Vec<Role>,
    pub registration_authority: Option<String>,
    /// An IdP's literal scopes and domain hints, as lower-case A-labels.
    pub idp_domains: Vec<String>,
}

impl Outline {
    /// Whether this is an IdP that names `domain` as a scope or a hint.
    pub fn claims(&self, domain: &Domain) -> bool {
        self.idp_domains.iter().any(|it| it == domain.as_str())
    }
}

impl Entity {
    pub fn tree(&self) -> Result<Tree> {
        Tree::reparse(&self.xml)
    }

    /// Makes an entity of a tree, less the roles that have expired by `now`.
    pub(super) fn settle(tree: &mut Tree, now: Timestamp, warnings: &mut Warnings) -> Result<Self> {
        let own = Lifetime::of(|name| tree.root().attribute(name))?;
        own.check("the entity", now)?;
        let of_roles = drop_expired_roles(tree, now, warnings)?;
        drop_empty_extensions(tree);

        let root = tree.root();
        // A consumer that searches for `//md:EntityDescriptor` would take it for a verified one.
        if root.descendants().any(|inner| inner.is(MD, "EntityDescriptor")) {
            return Err(Code::BadDocument.because("the entity holds another EntityDescriptor"));
        }
        let has = |role: &Role| root.child(MD, role.element()).is_some();
        let registration = extensions(root, MDRPI, "RegistrationInfo").next();
        let authority = registration.and_then(|info| info.attribute("registrationAuthority"));
        let outline = Outline {
            valid_until: own.valid_until,
            role_valid_until: of_roles.valid_until,
            cache_duration: own.within(of_roles).cache_duration,
            roles: Role::ALL.into_iter().filter(has).collect(),
            registration_authority: authority.map(String::from),
            idp_domains: idp_domains(root),
        };
        let id = root.attribute("entityID").unwrap_or_default().into();
        Ok(Self { id, xml: root.to_bare_xml(), outline })
    }
}

/// An entity's roles of every kind, and its affiliation.
pub fn descriptors(entity: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    entity.children().filter(|child| {
        let name = child.local_name();
        let is_other = name == "RoleDescriptor" || name == "AffiliationDescriptor";
        (is_other || Role::ALL.iter().any(|role| role.element() == name)) && child.namespace() == MD
    })
}

/// The elements of one name in the `md:Extensions` of `owner`.
pub fn extensions<'a>(
    owner: Element<'a>,
    namespace: &'static str,
    local_name: &'static str,
) -> impl Iterator<Item = Element<'a>> {
    let blocks = owner.children_named(MD, "Extensions");
    blocks.flat_map(move |block| block.children_named(namespace, local_name))
}

/// The root's `md:Extensions`, added if it has none.
pub fn extensions_block(tree: &mut Tree) -> NodeId {
    let root = tree.root().id();
    let block = tree.root().child(MD, "Extensions").map(Element::id);
    block.unwrap_or_else(|| tree.add(Place::FirstIn(root), "md", MD, "Extensions"))
}

/// Returns the shortest lifetime among the roles that remain.
fn drop_expired_roles(
    tree: &mut Tree,
    now: Timestamp,
    warnings: &mut Warnings,
) -> Result<Lifetime> {
    let mut shortest = None;
    let mut expired = Vec::new();
    for role in descriptors(tree.root()) {
        let name = role.local_name();
        let lifetime = Lifetime::of(|name| role.attribute(name)).map_err(|flaw| flaw.at(name))?;
        match lifetime.check(name, now) {
            Ok(()) => shortest = Some(lifetime.within(shortest.unwrap_or_default())),
            Err(lapse) => {
                warnings.push(format!("{lapse}, and was dropped"));
                expired.push(role.id());
            }
        }
    }
    expired.iter().for_each(|&role| tree.remove(role));
    shortest.ok_or_else(|| {
        if expired.is_empty() {
            Code::BadDocument.because("the entity has no role and no affiliation")
        } else {
            Code::Expired.because("every role of the entity has expired")
        }
    })
}

/// The schema wants at least one element in `md:Extensions`.
fn drop_empty_extensions(tree: &mut Tree) {
    let root = tree.root();
    let empty: Vec<NodeId> = std::iter::once(root)
        .chain(root.children())
        .flat_map(|owner| owner.children_named(MD, "Extensions"))
        .filter(|block| block.children().next().is_none())
        .map(Element::id)
        .collect();
    empty.into_iter().for_each(|block| tree.remove(block));
}

fn idp_domains(entity: Element<'_>) -> Vec<String> {
    let idps = || entity.children_named(MD, Role::Idp.element());
    if idps().next().is_none() {
        return Vec::new();
    }
    let scopes = std::iter::once(entity)
        .chain(idps())
        .flat_map(|owner| extensions(owner, SHIBMD, "Scope"))
        .filter(|scope| {
            scope.attribute("regexp").is_none_or(|is| datatype::boolean(is) == Some(false))
        });
    let hints = idps()
        .flat_map(|idp| extensions(idp, MDUI, "DiscoHints"))
        .flat_map(|hints| hints.children_named(MDUI, "DomainHint"));
    let mut domains: Vec<String> = scopes
        .chain(hints)
        .filter_map(|name| name.text().trim_ascii().parse::<Domain>().ok())
        .map(|domain| domain.as_str().into())
        .collect();
    domains.sort_unstable();
    domains.dedup();
    domains
}
