//! A partner's document. A customer writes it, even if it is signed, and is trusted for its own keys
//! and addresses only. All else about the entity is the operator's word.

use super::admission::lacks;
use super::claims;
use super::policy::Policy;
use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::metadata::model::Model;
use crate::metadata::{
    self, Marks, PartnerMark, Reading, ServedKey, Verified, Warning, descriptors,
};
use crate::role::Role;
use crate::xml::{Element, NodeId, Tree, excerpt};

/// What the operator has said of a partner.
#[derive(Clone)]
pub struct Grant {
    pub mark: PartnerMark,
    pub listed: bool,
    /// The only one that is served.
    pub role: Option<Role>,
    /// Other partners' domains that lie below its own.
    pub ceded: Vec<Domain>,
    /// In lower-case hex. If there is a list, no other signing key is served.
    pub approved_keys: Option<Vec<String>>,
}

pub fn admit(
    body: &[u8],
    id: &str,
    grant: &Grant,
    policy: &Policy,
    reading: &Reading<'_>,
) -> Result<Verified> {
    refuse_tenant_placeholder(id)?;
    let Some(found) = metadata::find(body, id, reading)? else {
        metadata::entity_ids_in(body).iter().try_for_each(|it| refuse_tenant_placeholder(it))?;
        return Err(lacks(id, body));
    };
    let roles = found.verified.entity().outline.roles.clone();
    grant.role.map_or(Ok(()), |role| require(&roles, role))?;
    let marks = Marks { partner: Some(grant.mark.clone().into()), unlisted: !grant.listed };
    found.verified.into_partner(marks, |tree| {
        let is_served =
            |it: &Element<'_>| grant.role.is_none_or(|role| it.local_name() == role.element());
        let (served, others): (Vec<_>, Vec<_>) = descriptors(tree.root()).partition(is_served);
        let mut removals = unapproved(&served, grant);
        removals.extend(claims::ungranted(
            tree,
            &grant.mark.domains,
            &grant.ceded,
            policy.keeps_claims(),
        ));
        let is_idp = roles.contains(&Role::Idp) || !grant.mark.domains.is_empty();
        let return_addresses =
            return_addresses(tree).filter(|_| is_idp && grant.role != Some(Role::Sp));
        let without_warning =
            others.into_iter().map(Element::id).chain(return_addresses).map(|it| (it, None));
        removals
            .into_iter()
            .map(|(it, warning)| (it, Some(warning)))
            .chain(without_warning)
            .collect()
    })
}

/// The signing keys that [`admit`] has held back.
pub fn held_keys(verified: &Verified) -> Vec<String> {
    let held = verified.warnings().iter().filter_map(|warning| match warning {
        Warning::HeldKey { sha256 } => Some(sha256.clone()),
        _ => None,
    });
    held.collect()
}

/// The role for which a partner is there, if its settings do not say.
pub fn main_role(verified: &Verified) -> Option<Role> {
    let roles = &verified.entity().outline.roles;
    roles.contains(&Role::Idp).then_some(Role::Idp).or(roles.first().copied())
}

/// Refuses a new copy under which every login would fail.
pub fn refuse_loss(old: &Verified, new: &Verified) -> Result<()> {
    let Some(role) = main_role(old) else { return Ok(()) };
    let has_key = |it: &Verified| Model::of(it.entity()).map(|model| model.has_signing_key(role));
    let has_address = |it: &Verified| Model::of(it.entity()).map(|model| model.has_sign_on(role));
    if !new.entity().outline.roles.contains(&role) {
        Err(Code::BadDocument.because(format!("it has lost its {}", role.element())))
    } else if !has_key(new)? && has_key(old)? {
        Err(Code::BadDocument.because("it has lost all its usable signing keys"))
    } else if !has_address(new)? && has_address(old)? {
        Err(Code::BadDocument.because("it has lost all its sign-on addresses"))
    } else {
        Ok(())
    }
}

/// Entra ID's document for all tenants has one in its entityID, which no assertion ever carries.
pub fn refuse_tenant_placeholder(id: &str) -> Result<()> {
    if !["{tenantid}", "{tenant}"].iter().any(|it| id.to_ascii_lowercase().contains(it)) {
        return Ok(());
    }
    Err(Code::BadDocument.because(format!(
        "the entityID {} names no tenant, as in Entra ID's /common/ and /organizations/ \
         documents. Ask the customer for their application's App Federation Metadata Url, which \
         has their tenant's ID in that place",
        excerpt(id)
    )))
}

fn require(roles: &[Role], role: Role) -> Result<()> {
    match role {
        _ if roles.contains(&role) => Ok(()),
        Role::Idp if roles.contains(&Role::Sp) => Err(Code::BadDocument.because(
            "it is the metadata of a service provider (SP), perhaps your own. Ask the customer for \
             that of their identity provider (IdP), or add an SP with --role sp",
        )),
        _ => Err(Code::BadDocument.because(format!("the entity has no {}", role.element()))),
    }
}

/// A descriptor goes whole, even if another key in it is approved.
fn unapproved(roles: &[Element<'_>], grant: &Grant) -> Vec<(NodeId, Warning)> {
    let Some(approved) = &grant.approved_keys else { return Vec::new() };
    let is_approved = |key: &ServedKey| {
        key.public_key_sha256.iter().chain([&key.sha256]).any(|it| approved.contains(it))
    };
    let held =
        roles.iter().flat_map(|role| ServedKey::signing_in(*role)).filter(|key| !is_approved(key));
    held.map(|key| (key.descriptor, Warning::HeldKey { sha256: key.sha256 })).collect()
}

/// With a return address, an IdP could have the discovery page send it any user, and so learn which
/// IdP that user has.
fn return_addresses(tree: &Tree) -> impl Iterator<Item = NodeId> {
    tree.root().descendants().filter(|it| it.local_name() == "DiscoveryResponse").map(Element::id)
}
