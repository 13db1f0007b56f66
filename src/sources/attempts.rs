//! The locations that one look-up tried in vain, and which failure to report.

use super::warning::Warning;
use crate::error::{Attempt, Code, Error};
use crate::trace::{Stage, Trace};

/// Each with whether it was only a guess that metadata might be there.
#[derive(Default)]
pub struct Attempts(Vec<(Attempt, bool)>);

impl Attempts {
    /// For a location that somebody named as that of metadata.
    pub fn add(&mut self, location: &str, error: &Error, trace: &Trace) {
        self.0.push((attempt(location, error, trace), false));
    }

    /// For the entityID's own URL, which often serves something else.
    pub fn add_guess(&mut self, location: &str, error: &Error, trace: &Trace) {
        self.0.push((attempt(location, error, trace), true));
    }

    pub fn has(&self, location: &str) -> bool {
        self.0.iter().any(|(attempt, _)| attempt.location == location)
    }

    /// For an answer that came from a later location.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.0.iter().map(|(attempt, _)| Warning::TriedFirst(attempt.clone()))
    }

    /// Any failure says more than a miss, and a named location more than a guess.
    pub fn most_telling(&self) -> Option<Error> {
        let rank = |(attempt, is_guess): &&(Attempt, bool)| {
            let gravity = match attempt.code {
                Code::BadSignature => 0,
                Code::Untrusted => 1,
                Code::Expired => 2,
                code if code.is_outage() => 4,
                _ => 3,
            };
            (attempt.code == Code::NotFound, *is_guess, gravity)
        };
        let (attempt, _) = self.0.iter().min_by_key(rank)?;
        let mut error = attempt.code.because(&attempt.detail).at(&attempt.location);
        error.attempts = self.0.iter().map(|(attempt, _)| attempt.clone()).collect();
        Some(error)
    }
}

fn attempt(location: &str, error: &Error, trace: &Trace) -> Attempt {
    let (code, detail) = (error.code, error.detail_at(location));
    trace.note(Stage::Source, || format!("{location} is of no use ({code}): {detail}"));
    Attempt { location: location.into(), code, detail: detail.into() }
}
