//! Proof that an entity came through the verifier.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::lifetime::Lifetime;
use super::signer::Signer;
use super::warnings::Warnings;
use super::{Entity, Pin, Signature};
use crate::error::Result;
use crate::xml::{NodeId, Tree};

/// An entity whose signatures have been judged. From here on, it can only lose content.
#[derive(Clone, Debug)]
pub struct Verified {
    entity: Arc<Entity>,
    signature: Signature,
    warnings: Vec<String>,
}

/// The verdict on a whole document, to be kept with the entities that were read from it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    signer: Option<Signer>,
}

impl Verified {
    pub fn entity(&self) -> &Entity {
        &self.entity
    }

    pub fn signature(&self) -> Signature {
        self.signature
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// This entity as it stands at `now`. It is `Expired` if it has, or if all its roles have.
    pub fn without_expired_roles(&self, now: Timestamp) -> Result<Self> {
        let outline = &self.entity.outline;
        Lifetime { valid_until: outline.valid_until, cache_duration: None }
            .check("the entity", now)?;
        if outline.role_valid_until.is_none_or(|end| now < end) {
            return Ok(self.clone());
        }
        self.settle(self.entity.tree()?, now, Warnings::default())
    }

    /// Removes the elements that `choose` names, each with a warning.
    pub fn prune(&self, choose: impl FnOnce(&Tree) -> Vec<(NodeId, String)>) -> Result<Self> {
        let mut tree = self.entity.tree()?;
        let chosen = choose(&tree);
        if chosen.is_empty() {
            return Ok(self.clone());
        }
        let mut warnings = Warnings::default();
        for (element, warning) in chosen {
            tree.remove(element);
            warnings.push(warning);
        }
        self.settle(tree, Timestamp::MIN, warnings)
    }

    pub(super) fn with(mut self, warnings: Vec<String>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    fn settle(&self, mut tree: Tree, now: Timestamp, mut warnings: Warnings) -> Result<Self> {
        let entity = Arc::new(Entity::settle(&mut tree, now, &mut warnings)?);
        Ok(Self { entity, ..self.clone() }.with(warnings.into_vec()))
    }
}

impl Receipt {
    pub(super) fn new(signer: Option<Signer>) -> Self {
        Self { signer }
    }

    /// Of the document's root.
    pub fn signature(&self) -> Signature {
        match self.signer {
            Some(Signer { pinned: true, .. }) => Signature::Pinned,
            Some(_) => Signature::Own,
            None => Signature::None,
        }
    }

    /// Whether reading the document under these pins would give this verdict again.
    pub fn holds_under(&self, pins: &[Pin]) -> bool {
        match &self.signer {
            Some(signer) if signer.pinned => signer.satisfies(pins),
            _ => pins.is_empty(),
        }
    }

    /// The caller answers for `entity` having come from this receipt's document.
    pub fn vouch(&self, entity: Entity) -> Verified {
        Verified { entity: Arc::new(entity), signature: self.signature(), warnings: Vec::new() }
    }
}
