//! What rules are applied to.

use crate::identifier::{Domain, Email, EntityId};
use crate::role::Role;

/// What is being looked up.
#[derive(Clone, Copy)]
pub enum Question<'a> {
    Entity(&'a EntityId, Option<Role>),
    Email(&'a Email),
}

impl<'a> Question<'a> {
    /// The text that rules apply to, and how many of its first bytes are a local part.
    pub fn input(self) -> (&'a str, usize) {
        match self {
            Self::Entity(id, _) => (id.as_str(), 0),
            Self::Email(email) => (email.address(), email.address().rfind('@').unwrap_or(0)),
        }
    }

    pub(super) fn host(self) -> Option<&'a Domain> {
        match self {
            Self::Entity(id, _) => id.host(),
            Self::Email(email) => Some(email.domain()),
        }
    }

    pub(super) fn role(self) -> Option<Role> {
        match self {
            Self::Entity(_, role) => role,
            Self::Email(_) => Some(Role::Idp),
        }
    }
}
