//! One question about one name, and what is tried when it gets no good answer.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use hickory_proto::rr::{Name, RData, RecordType};
use tokio::time::{Instant, sleep_until};

use super::assurance::Assurance;
use super::nameservers::{Nameservers, label};
use super::rejection::{Rejection, hinted};
use super::response::{Claim, Response};
use super::validator::Validator;
use crate::error::{Cause, Code, Error, Result};
use crate::trace::{Stage, Trace};

pub struct Question<'a> {
    pub name: &'a Name,
    pub kind: RecordType,
    pub validator: &'a Validator<'a>,
    /// When silence begins to count as a failure, if there is a way round it.
    pub soft_deadline: Instant,
    /// For finding out, after a failure, whether the name is an alias.
    pub time_for_alias: Duration,
    pub trace: &'a Trace,
}

/// What is known of one name.
pub enum Step {
    Records(Vec<RData>, Assurance),
    Alias(Name, Assurance),
    /// Load balancers that know only addresses fail other questions (RFC 8906 §3.1.2). In an
    /// unsigned zone it is no risk to go on, since a forger could send an empty answer anyway.
    Unanswered(Error),
}

enum WayRound {
    Alias(Step),
    Unsigned,
}

impl Question<'_> {
    /// Where signatures are missing, the next nameserver may pass them on. The data stays bogus
    /// unless that one's response validates.
    pub async fn ask(&self, nameservers: &Nameservers) -> Result<Step> {
        let Rejection { error, mut unsigned_from, seems_in_house } =
            match self.step(nameservers).await {
                Ok(step) => return Ok(step),
                Err(rejection) => rejection,
            };
        let mut nameservers = nameservers.clone();
        while let Some(others) = unsigned_from.and_then(|server| nameservers.without(server)) {
            self.trace.note(Stage::Dns, || format!("{error}; asking the next nameserver"));
            nameservers = others;
            match self.step(&nameservers).await {
                Ok(Step::Unanswered(_)) if seems_in_house => break,
                // A public server's denial must not hide that in-house rules are being refused.
                Ok(Step::Records(records, _)) if records.is_empty() && seems_in_house => {
                    break;
                }
                Ok(step) => return Ok(step),
                Err(rejection) => unsigned_from = rejection.unsigned_from,
            }
        }
        Err(error)
    }

    async fn step(&self, nameservers: &Nameservers) -> Result<Step, Rejection> {
        let Self { name, kind, soft_deadline, .. } = *self;
        let asking = pin!(nameservers.ask(name, kind));
        let mut way_round = Box::pin(self.way_round(nameservers));
        let after_soft_deadline = Box::pin(async {
            sleep_until(soft_deadline).await;
            way_round.as_mut().await
        });
        let (outcome, found) = match select(asking, after_soft_deadline).await {
            Either::Left((outcome, _)) => (outcome, None),
            Either::Right((found @ Ok(Some(_)), _)) => {
                (Err(nameservers.silence(name, kind)), Some(found))
            }
            Either::Right((found, asking)) => (asking.await, Some(found)),
        };
        let mut failure = match outcome {
            Ok(response) => return self.read_or_ask_for_alias(nameservers, &response).await,
            Err(failure) => failure,
        };
        let found = match found {
            Some(found) => found,
            None => way_round.await,
        };
        match found {
            Ok(Some(WayRound::Alias(step))) => return Ok(step),
            Ok(Some(WayRound::Unsigned)) => return Ok(Step::Unanswered(failure)),
            Ok(None) => {}
            Err(rejection) if rejection.error.code == Code::DnssecBogus => return Err(rejection),
            Err(Rejection { error, .. }) => failure = hinted(failure, error.cause),
        }
        Err(failure.into())
    }

    /// How to go on from a name for which a question got no answer, if there is a safe way.
    async fn way_round(&self, nameservers: &Nameservers) -> Result<Option<WayRound>, Rejection> {
        // A recursive server fails the whole question where only an alias's target has failed.
        if let Some(alias) = self.alias(nameservers).await {
            return Ok(Some(WayRound::Alias(alias?)));
        }
        Ok(self.validator.is_unsigned(nameservers, self.name).await?.then_some(WayRound::Unsigned))
    }

    /// A wildcard's alias needs the parent's NSEC record, and its target the child's. Where these
    /// have one name, Unbound passes only the child's on, unless it is asked for the alias alone.
    async fn read_or_ask_for_alias(
        &self,
        nameservers: &Nameservers,
        response: &Response,
    ) -> Result<Step, Rejection> {
        let outcome = self.read(nameservers, self.kind, response).await;
        if outcome.is_err()
            && let Claim::Alias(set, _) = response.claim(self.name, self.kind)
            && set.is_from_wildcard()
            && let Some(Ok(alias)) = self.alias(nameservers).await
        {
            return Ok(alias);
        }
        outcome
    }

    /// Asks whether the name is an alias, which no server goes on to follow.
    async fn alias(&self, nameservers: &Nameservers) -> Option<Result<Step, Rejection>> {
        let (name, kind) = (self.name, RecordType::CNAME);
        let briefly = nameservers.until(Instant::now() + self.time_for_alias);
        let response = briefly.ask(name, kind).await.ok()?;
        match response.claim(name, kind) {
            Claim::Alias(..) => Some(self.read(nameservers, kind, &response).await),
            _ => None,
        }
    }

    async fn read(
        &self,
        nameservers: &Nameservers,
        kind: RecordType,
        response: &Response,
    ) -> Result<Step, Rejection> {
        let claim = response.claim(self.name, kind);
        let verdict = self.validator.validate(nameservers, self.name, kind, response).await;
        let assurance = verdict.map_err(|rejection| Rejection {
            seems_in_house: !matches!(claim, Claim::Nothing)
                && rejection.error.cause == Some(Cause::OutsideTheChain),
            ..rejection
        })?;
        Ok(match claim {
            Claim::Records(set) => {
                Step::Records(set.records.into_iter().map(|it| it.data).collect(), assurance)
            }
            Claim::Alias(_, target) => Step::Alias(target, assurance),
            Claim::Nothing => Step::Records(Vec::new(), assurance),
        })
    }
}

impl Step {
    pub fn tell(&self, name: &Name, kind: RecordType) -> String {
        let query = label(name, kind);
        match self {
            Self::Records(records, assurance) => match records.len() {
                0 => format!("{query}: no records ({assurance})"),
                1 => format!("{query}: 1 record ({assurance})"),
                count => format!("{query}: {count} records ({assurance})"),
            },
            Self::Alias(target, assurance) => {
                format!("{query}: an alias for {} ({assurance})", target.to_ascii())
            }
            Self::Unanswered(failure) => format!("{failure}; the zone is unsigned, so going on"),
        }
    }
}
