//! How a list names the entities that it would hold, were they not unavailable or refused.
//!
//! Each state has one element in the root's `md:Extensions`, with a list of identifiers as the
//! Metadata Query protocol spells them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::entity::extensions_block;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, hash_in, hash_text, sha1};
use crate::xml::ns::SAMLMD;
use crate::xml::{Element, Place, Tree};

/// Readers refuse a group whose extensions exceed `limits.entity_size`.
const MOST: usize = 20_000;
const MOST_SPELT_OUT: usize = 2_000;
const LONGEST_SPELT_OUT: usize = 200;

/// What the root of a list says.
#[derive(Clone, Debug, Default)]
pub struct ListMarks {
    pub unserved: Vec<UnservedMark>,
    /// Partners' domains that a reader must keep from others, even if it does not take that partner.
    pub domains: Vec<(Domain, [u8; 20])>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Unserved {
    /// Its source has no copy for now. A reader keeps its own.
    Unavailable,
    /// It is denied, flawed or expired.
    Refused,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UnservedMark {
    pub state: Unserved,
    pub sha1: [u8; 20],
    pub entity_id: Option<String>,
}

const ELEMENTS: [(Unserved, &str); 2] =
    [(Unserved::Unavailable, "Unavailable"), (Unserved::Refused, "Refused")];
const DOMAINS: &str = "Domains";

impl Unserved {
    pub fn because_of(error: &Error) -> Self {
        if error.is_outage() { Self::Unavailable } else { Self::Refused }
    }
}

impl ListMarks {
    pub(super) fn read(&mut self, extensions: Element<'_>) {
        let words = |name| {
            let lists = extensions.children_named(SAMLMD, name);
            lists.flat_map(|it| {
                it.text().split_ascii_whitespace().map(String::from).collect::<Vec<_>>()
            })
        };
        for (state, name) in ELEMENTS {
            self.unserved.extend(words(name).map(|it| UnservedMark::read(state, &it)));
        }
        self.domains.extend(words(DOMAINS).filter_map(|word| {
            let (domain, owner) = word.split_once('=')?;
            Some((domain.parse().ok()?, hash_in(owner)?))
        }));
    }

    pub(super) fn write(&self, group: &mut Tree) -> Result<()> {
        let marks = &self.unserved;
        if marks.len().max(self.domains.len()) > MOST {
            let problem =
                format!("over {MOST} entities are unavailable or refused, or domains reserved");
            return Err(Code::FetchFailure.because(problem));
        }
        let is_short = |id: &&String| {
            let is_plain =
                id.bytes().all(|byte| byte.is_ascii_graphic() && !b"{&<>".contains(&byte));
            marks.len() <= MOST_SPELT_OUT && id.len() <= LONGEST_SPELT_OUT && is_plain
        };
        for (state, name) in ELEMENTS {
            let names = marks.iter().filter(|mark| mark.state == state).map(|mark| {
                mark.entity_id.as_ref().filter(is_short).cloned().unwrap_or(hash_text(&mark.sha1))
            });
            add_list(group, name, names);
        }
        add_list(
            group,
            DOMAINS,
            self.domains.iter().map(|(domain, owner)| format!("{domain}={}", hash_text(owner))),
        );
        Ok(())
    }
}

impl UnservedMark {
    /// What the reader of the list says of the entity.
    pub fn error(&self) -> Error {
        match self.state {
            Unserved::Unavailable => Code::FetchFailure.because("its publisher has no copy of it"),
            Unserved::Refused => Code::Denied.because("its publisher refuses the entity"),
        }
    }

    fn read(state: Unserved, name: &str) -> Self {
        match hash_in(name) {
            Some(sha1) => Self { state, sha1, entity_id: None },
            None => Self { state, sha1: sha1(name), entity_id: Some(name.into()) },
        }
    }
}

fn add_list(group: &mut Tree, name: &str, words: impl Iterator<Item = String>) {
    let text = words.collect::<Vec<_>>().join(" ");
    if !text.is_empty() {
        let block = extensions_block(group);
        let element = group.add(Place::LastIn(block), "samlmd", SAMLMD, name);
        group.add_text(element, &text);
    }
}
