//! The locations that one look-up tried in vain, and which failure to report.

use super::answer::Answer;
use super::provenance::NamedBy;
use crate::error::{Attempt, Code, Error};
use crate::trace::{Stage, Trace};

#[derive(Default)]
pub(super) struct Attempts(Vec<(NamedBy, Attempt)>);

impl Attempts {
    pub fn add(&mut self, named_by: NamedBy, location: String, error: Error, trace: &Trace) {
        let (code, said) = (error.code, format!("{location}: "));
        let detail = error.detail.strip_prefix(&said).unwrap_or(&error.detail).to_owned();
        trace.note(Stage::Source, || format!("{location} is of no use ({code}): {detail}"));
        self.0.push((named_by, Attempt { location, code, detail }));
    }

    /// For an answer that came from a later location. Those of a `kept` answer still stand.
    pub fn warnings(&self, kept: Option<&Answer>) -> impl Iterator<Item = String> {
        const TRIED: &str = " was tried first: ";
        let earlier = kept.into_iter().flat_map(|it| &it.warnings).filter(|it| it.contains(TRIED));
        let own = self.0.iter().map(|(_, it)| format!("{}{TRIED}{}", it.location, it.detail));
        earlier.cloned().chain(own)
    }

    /// Any failure says more than a miss, and a location that the publisher named says more than
    /// the entityID, which often serves something else.
    pub fn most_telling(self) -> Option<Error> {
        let rank = |(named_by, attempt): &&(NamedBy, Attempt)| {
            let gravity = match attempt.code {
                Code::BadSignature => 0,
                Code::Untrusted => 1,
                Code::Expired => 2,
                code if code.is_outage() => 4,
                _ => 3,
            };
            (attempt.code == Code::NotFound, *named_by == NamedBy::EntityId, gravity)
        };
        let (_, attempt) = self.0.iter().min_by_key(rank)?;
        let mut error = attempt.code.because(&attempt.detail).at(&attempt.location);
        error.attempts = self.0.into_iter().map(|(_, attempt)| attempt).collect();
        Some(error)
    }
}
