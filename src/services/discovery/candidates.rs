//! The IdPs of an address, a page at a time.

use std::sync::Arc;

use crate::error::{Code, Error, Result};
use crate::sources::{Answer, Warning};

/// Also the most IdPs that one request has resolved on a mail domain's word.
pub const PAGE: usize = 12;

pub struct Candidate {
    pub answer: Arc<Answer>,
    /// Whether this is the IdP's own metadata, and not merely what the mail domain says of it.
    pub confirmed: bool,
}

/// At least one.
pub struct Candidates {
    pub page: Vec<Candidate>,
    pub offset: usize,
    /// On all pages, and with those that are unavailable.
    pub total: usize,
    /// How many the pages hold.
    pub paged: usize,
    /// How many IdPs serve the address and cannot be had. Their users belong at no other.
    pub unavailable: usize,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// With `by_name`, in the order of the names in those languages, as far as they are known.
    Page { offset: usize, by_name: Option<&'a [String]> },
    /// This entityID, if it is among them.
    Only(&'a str),
}

impl Candidates {
    /// The first of `failures`, if `page` is empty.
    pub fn new(
        page: Vec<Candidate>,
        offset: usize,
        total: usize,
        failures: Vec<Error>,
    ) -> Result<Self> {
        if page.is_empty() {
            let not_offered =
                || Code::InvalidRequest.because("that IdP does not serve the address");
            return Err(failures.into_iter().next().unwrap_or_else(not_offered));
        }
        let unavailable = failures.len();
        let warnings = failures.into_iter().map(Warning::Unavailable).collect();
        Ok(Self { page, offset, total, paged: total, unavailable, warnings })
    }
}

impl Wanted<'_> {
    pub const FIRST: Self = Self::Page { offset: 0, by_name: None };

    /// The part of `all` that is wanted, and its offset. Beyond the end, that is the last page.
    pub fn among<T>(self, all: &[T], id: impl Fn(&T) -> &str) -> (&[T], usize) {
        let (offset, length) = match self {
            Self::Page { offset, .. } if offset < all.len() => (offset, PAGE),
            Self::Page { .. } => (all.len().saturating_sub(1) / PAGE * PAGE, PAGE),
            Self::Only(only) => (all.iter().position(|it| id(it) == only).unwrap_or(all.len()), 1),
        };
        (all.get(offset..all.len().min(offset + length)).unwrap_or_default(), offset)
    }
}
