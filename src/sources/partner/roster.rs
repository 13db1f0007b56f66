//! The partners of one moment, by entityID and by mail domain.

use std::collections::HashMap;
use std::sync::Arc;

use super::partner::Partner;
use super::settings::Definition;
use crate::error::Error;
use crate::identifier::Domain;
use crate::sources::context::Context;
use crate::wire::RefusedFile;

#[derive(Default)]
pub struct Roster {
    pub partners: HashMap<[u8; 20], Arc<Partner>>,
    /// The entityIDs of files that never loaded. Nobody else may publish what the operator meant to.
    pub reserved: HashMap<[u8; 20], Error>,
    pub refused: Vec<RefusedFile>,
    by_domain: Vec<(Domain, [u8; 20])>,
}

/// What the settings and the directory say.
#[derive(Default)]
pub struct Defined {
    pub partners: Vec<Arc<Definition>>,
    pub reserved: HashMap<[u8; 20], Error>,
    pub refused: Vec<RefusedFile>,
}

impl Roster {
    /// A partner whose definition is as it was `before` carries on. This waits for the disk.
    pub fn new(defined: Defined, before: &Self, context: &Context) -> Self {
        let Defined { partners, reserved, refused } = defined;
        let domains = partners
            .iter()
            .flat_map(|it| it.domains.iter().map(|domain| (domain.clone(), it.sha1)));
        let mut by_domain: Vec<_> = domains.collect();
        by_domain.sort_unstable();
        let partners = partners.into_iter().map(|new| {
            let same =
                before.partners.get(&new.sha1).filter(|old| old.definition.digest == new.digest);
            (new.sha1, same.cloned().unwrap_or_else(|| Partner::resume(new, context)))
        });
        Self { partners: partners.collect(), reserved, refused, by_domain }
    }

    pub fn serving(&self, domain: &Domain) -> Vec<[u8; 20]> {
        let from = self.by_domain.iter().skip(self.by_domain.partition_point(|it| it.0 < *domain));
        from.take_while(|it| it.0 == *domain).map(|it| it.1).collect()
    }

    /// The partners that `other` lacks, or has under another definition.
    pub fn not_in<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Arc<Partner>> {
        let is_shared = |hash, own| other.partners.get(hash).is_some_and(|it| Arc::ptr_eq(it, own));
        self.partners.iter().filter(move |(hash, own)| !is_shared(*hash, own)).map(|(_, own)| own)
    }
}
