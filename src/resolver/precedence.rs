//! Who answers for an entity, and what an outage blocks.
//!
//! This is the rule that prevents a takeover. Look-ups, lists and discovery all go through the sources
//! in order, and put each [`Verdict`] to [`Decision::then`].

use crate::error::{Cause, Error};
use crate::sources::Verdict;

/// What the sources so far have said of one entity.
#[derive(Clone, Debug, PartialEq)]
pub enum Decision<A> {
    /// None has it.
    Open,
    /// It is served unless a later source vouches for another copy, or may.
    SelfPublished(A),
    /// A source that may have it cannot say. That is the result, unless a later one vouches for it.
    OnlyVouched(Error),
    Served(A),
    Blocked(Error),
}

impl<A> Decision<A> {
    pub fn then(self, next: Verdict<A>) -> Self {
        match (self, next) {
            (last @ (Self::Served(_) | Self::Blocked(_)), _) => last,
            (_, Verdict::Vouched(answer)) => Self::Served(answer),
            (_, Verdict::Withheld(error)) => Self::Blocked(error),
            (Self::OnlyVouched(first), Verdict::Perhaps(next)) => {
                Self::OnlyVouched(error_to_report(first, next))
            }
            (first @ Self::OnlyVouched(_), _) => first,
            (_, Verdict::Perhaps(error)) => Self::OnlyVouched(error),
            (Self::Open, Verdict::SelfPublished(answer)) => Self::SelfPublished(answer),
            (first, Verdict::SelfPublished(_) | Verdict::NotMine) => first,
        }
    }

    /// Whether no later source can change it.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Served(_) | Self::Blocked(_))
    }

    /// What it comes to once every source that keeps a copy has spoken. A copy at hand, even a
    /// self-published one, is not worth a request to better it.
    pub fn of_copies(self) -> Finding<A> {
        match self {
            Self::Served(answer) | Self::SelfPublished(answer) => Finding::Found(answer),
            Self::Blocked(error) => Finding::Refused(error),
            Self::OnlyVouched(outage) => Finding::AskOn { outage: Some(outage) },
            Self::Open => Finding::AskOn { outage: None },
        }
    }
}

/// Of two sources' errors, the first. The exception is a feed that has expired: it may never have had
/// the entity, so it must not make a later source's outage look like the entity's end.
pub fn error_to_report(first: Error, next: Error) -> Error {
    let is_vague = first.cause == Some(Cause::NoCopy) && !first.is_outage();
    if is_vague && next.is_outage() && next.cause != Some(Cause::Unasked) { next } else { first }
}

/// What the sources' own copies say of an entity.
pub enum Finding<A> {
    Found(A),
    Refused(Error),
    /// The sources that fetch on demand may be asked. An outage keeps self-published copies out.
    AskOn {
        outage: Option<Error>,
    },
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Code;

    /// The rule as the manual words it, over all the sources at once.
    fn expected(verdicts: &[Verdict<usize>]) -> Decision<usize> {
        let first =
            |pick: fn(&Verdict<usize>) -> Option<Decision<usize>>| verdicts.iter().find_map(pick);
        let claim = first(|verdict| match verdict {
            Verdict::Vouched(answer) => Some(Decision::Served(*answer)),
            Verdict::Withheld(error) => Some(Decision::Blocked(error.clone())),
            _ => None,
        });
        let outage = first(|verdict| match verdict {
            Verdict::Perhaps(error) => Some(Decision::OnlyVouched(error.clone())),
            _ => None,
        });
        let own = first(|verdict| match verdict {
            Verdict::SelfPublished(answer) => Some(Decision::SelfPublished(*answer)),
            _ => None,
        });
        claim.or(outage).or(own).unwrap_or(Decision::Open)
    }

    #[test]
    fn the_first_claim_wins_then_an_outage_then_a_self_published_copy() {
        for combination in 0..5_usize.pow(4) {
            let verdict = |source: u32| {
                let (answer, error) =
                    (source as usize, Code::FetchFailure.because(source.to_string()));
                match combination / 5_usize.pow(source) % 5 {
                    0 => Verdict::NotMine,
                    1 => Verdict::Vouched(answer),
                    2 => Verdict::SelfPublished(answer),
                    3 => Verdict::Perhaps(error),
                    _ => Verdict::Withheld(error),
                }
            };
            let verdicts = [0, 1, 2, 3].map(verdict);
            let decision = verdicts.iter().cloned().fold(Decision::Open, Decision::then);
            assert_eq!(decision, expected(&verdicts), "{verdicts:?}");
        }
    }
}
