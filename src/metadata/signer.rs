//! Whose signature is it, and does it count?
//!
//! The outermost signature over an element decides. One inside it is still checked, but can only
//! raise a warning.

use std::cell::LazyCell;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::budget::Budget;
use super::entity::descriptors;
use super::warnings::{Warning, Warnings};
use crate::crypto::PublicKey;
use crate::error::{Code, Error, Result};
use crate::xml::ns::{DS, MD};
use crate::xml::signature::{CheckedSignature, keys_in};
use crate::xml::{Element, NodeId, Tree};

// Each signed role costs a pass over its entity, and each key a check of each signature.
const MOST_SIGNED_ROLES: usize = 16;
const MOST_ENTITY_KEYS: usize = 64;

/// A key that the operator trusts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pin {
    pub key: PublicKey,
    /// Accept SHA-1, and RSA under 2048 bits.
    pub allow_weak: bool,
}

/// What the deciding signature shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Signature {
    /// It is by a pinned key.
    Pinned,
    /// It is by a key that the document itself supplies, which shows integrity alone.
    #[serde(rename = "self")]
    Own,
    None,
}

/// The maker of a deciding signature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signer {
    pub fingerprint: [u8; 32],
    pub pinned: bool,
    pub weak: bool,
    /// The algorithm and the key, in words.
    pub description: String,
}

#[derive(Clone, Copy)]
pub struct Verifier<'a> {
    pub pins: &'a [Pin],
    pub budget: &'a Budget,
}

impl Verifier<'_> {
    /// Judges an outermost signature. `own_keys` are the signing keys of the entity that it covers.
    pub fn decide<'k>(
        &self,
        signature: &CheckedSignature,
        own_keys: impl FnOnce() -> &'k [PublicKey],
        warnings: &mut Warnings,
    ) -> Result<Signer> {
        if self.pins.is_empty() {
            let signer = Signer::new(signature, &self.key_of(signature, own_keys)?, false);
            if signer.weak {
                warnings.push(weakness(&signer));
            }
            return Ok(signer);
        }
        let pin = self.pins.iter().find(|pin| signature.is_by(&pin.key)).ok_or_else(not_pinned)?;
        let signer = Signer::new(signature, &pin.key, true);
        if !signer.satisfies(self.pins) {
            let problem = weakness(&signer);
            return Err(Code::BadSignature.because(format!("{problem}; allow_weak accepts it")));
        }
        Ok(signer)
    }

    /// Most broken signatures are of files that an editor or a browser has laid out anew.
    pub fn with_remedy(&self, mut error: Error) -> Error {
        error.detail.push_str("; download the file again, and save it without opening it");
        if self.pins.is_empty() {
            error
                .detail
                .push_str(" or, if it is a local file that you trust, delete its Signature");
        }
        error
    }

    /// Finds the key that made a signature, among all that are at hand.
    pub fn key_of<'k>(
        &self,
        signature: &CheckedSignature,
        own_keys: impl FnOnce() -> &'k [PublicKey],
    ) -> Result<PublicKey> {
        let find = |keys: &[PublicKey]| -> Result<Option<PublicKey>> {
            for key in keys {
                if signature.is_by(key) {
                    return Ok(Some(key.clone()));
                }
                self.budget.try_another_key()?;
            }
            Ok(None)
        };
        if let Some(key) = find(signature.embedded_keys())? {
            return Ok(key);
        }
        let pinned =
            || self.pins.iter().map(|pin| &pin.key).find(|key| signature.is_by(key)).cloned();
        find(own_keys())?.or_else(pinned).ok_or_else(|| {
            Code::BadSignature.because(
                "the signature verifies under no key in its KeyInfo and no signing key of the \
                 entity; if another key made it, pin that key",
            )
        })
    }

    /// Judges the signatures on an entity and its roles, and removes them. `covered` says that a
    /// group's signature decides instead. Returns the entity's own signer, if that one decides.
    pub fn remove_signatures(
        &self,
        tree: &mut Tree,
        covered: bool,
        warnings: &mut Warnings,
    ) -> Result<Option<Signer>> {
        let entity = tree.root();
        let keys = LazyCell::new(|| signing_keys(entity));
        let check = |element| match signature_of(element)? {
            Some(signature) => self.key_of(&signature, || &keys).map(drop),
            None => Ok(()),
        };

        let mut signer = None;
        if covered {
            warnings.extend(check(entity).err().map(|error| ignored("the entity", &error)));
        } else if let Some(signature) = signature_of(entity).map_err(|it| self.with_remedy(it))? {
            signer = Some(self.decide(&signature, || &keys, warnings)?);
        }

        let signed_roles = descriptors(entity).filter(|role| role.child(DS, "Signature").is_some());
        for (index, role) in signed_roles.enumerate() {
            let checked = if index < MOST_SIGNED_ROLES {
                check(role)
            } else {
                let problem = format!("more than {MOST_SIGNED_ROLES} roles are signed");
                Err(Code::BadSignature.because(problem))
            };
            match checked {
                Ok(()) => {}
                Err(error) if covered || signer.is_some() => {
                    warnings.push(ignored(role.local_name(), &error));
                }
                Err(error) => return Err(error.at(role.local_name())),
            }
        }

        let signatures: Vec<NodeId> = std::iter::once(entity)
            .chain(descriptors(entity))
            .flat_map(|owner| owner.children_named(DS, "Signature"))
            .map(Element::id)
            .collect();
        signatures.into_iter().for_each(|signature| tree.remove(signature));
        Ok(signer)
    }
}

impl Signer {
    fn new(signature: &CheckedSignature, key: &PublicKey, pinned: bool) -> Self {
        Self {
            fingerprint: key.fingerprint(),
            pinned,
            weak: signature.is_weak() || key.is_weak(),
            description: format!("{} by the {key}", signature.algorithm()),
        }
    }

    pub fn satisfies(&self, pins: &[Pin]) -> bool {
        let mut own = pins.iter().filter(|pin| pin.key.fingerprint() == self.fingerprint);
        own.any(|pin| pin.allow_weak || !self.weak)
    }
}

/// The keys that an entity's roles may sign with. A KeyDescriptor without `use` serves both uses.
pub fn signing_keys(entity: Element<'_>) -> Vec<PublicKey> {
    descriptors(entity)
        .flat_map(|role| role.children_named(MD, "KeyDescriptor"))
        .filter(|descriptor| descriptor.attribute("use").is_none_or(|usage| usage == "signing"))
        .filter_map(|descriptor| descriptor.child(DS, "KeyInfo"))
        .flat_map(keys_in)
        .take(MOST_ENTITY_KEYS)
        .collect()
}

pub fn not_pinned() -> Error {
    Code::BadSignature.because("the signature is not by a pinned key")
}

pub fn misplaced() -> Error {
    Code::BadSignature
        .because("a signature must be the first child of what it signs, and the only one")
}

/// The warning for a broken signature inside the deciding one.
pub fn ignored(owner: &str, error: &Error) -> Warning {
    Warning::InnerSignature { owner: owner.into(), reason: error.to_string() }
}

fn signature_of(descriptor: Element<'_>) -> Result<Option<CheckedSignature>> {
    if descriptor.children().skip(1).any(|child| child.is(DS, "Signature")) {
        return Err(misplaced());
    }
    CheckedSignature::of(descriptor, "ID")
}

fn weakness(signer: &Signer) -> Warning {
    Warning::WeakSignature { signer: signer.description.clone() }
}
