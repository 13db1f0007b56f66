//! The entityIDs of one document: each must be sound, and the first of its kind.

use std::collections::HashSet;

use crate::crypto::sha256;
use crate::error::{Code, Result};

/// Halves of their hashes.
#[derive(Default)]
pub struct SeenIds(HashSet<[u8; 16]>);

impl SeenIds {
    pub fn claim(&mut self, id: &str, most_characters: usize) -> Result<()> {
        check_entity_id(id, most_characters)?;
        if !self.0.insert(sha256(id.as_bytes()).first_chunk().copied().unwrap_or_default()) {
            return Err(Code::BadDocument.because("the entityID is a duplicate; the first counts"));
        }
        Ok(())
    }
}

fn check_entity_id(id: &str, most_characters: usize) -> Result<()> {
    if id.is_empty() {
        Err(Code::BadDocument.because("the entity has no entityID"))
    } else if id.chars().count() > most_characters {
        Err(Code::TooLarge.because(format!(
            "the entityID is longer than limits.entity_id_length ({most_characters})"
        )))
    } else if id.contains(char::is_control) {
        Err(Code::BadDocument.because("the entityID holds a control character"))
    } else {
        Ok(())
    }
}
