//! Choosing among the records of one name: by service, then order, then preference (§4.2.3).

use std::fmt;

use super::rule::Rule;
use super::{Lead, Protocol, Record};
use crate::identifier::{Email, EntityId};
use crate::role::Role;

/// Strangers write the expressions, and each one tried is compiled.
const MAX_RULES_TRIED: usize = 100;

/// What is being looked up.
#[derive(Clone, Copy)]
pub enum Question<'a> {
    Entity(&'a EntityId, Option<Role>),
    Email(&'a Email),
}

/// Judges the record sets of one look-up.
pub struct Selector<'a> {
    question: Question<'a>,
    tried: usize,
}

/// What became of a record. It prints without an email address's local part.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Taken(Lead),
    OtherService,
    OtherRole,
    /// It is for one service type, none was asked for, and an untyped rule matched.
    Typed,
    NoMatch,
    /// A rule of this lower order matched.
    Shadowed(u16),
    Malformed(&'static str),
    Unsupported(&'static str),
}

impl<'a> Selector<'a> {
    pub fn new(question: Question<'a>) -> Self {
        Self { question, tried: 0 }
    }

    /// Gives every record its verdict. Those taken come in the order in which to follow them.
    pub fn select<'r>(&mut self, records: &'r [Record]) -> Vec<(&'r Record, Verdict)> {
        let role = self.question.role();
        let mut verdicts = Vec::new();
        let mut candidates = Vec::new();
        for record in records {
            match Rule::parse(record, self.question) {
                Ok(rule) if role.is_none() || !is_typed(&rule) => candidates.push((record, rule)),
                Ok(rule) if rule.service.types.contains(&role) => candidates.push((record, rule)),
                Ok(_) => verdicts.push((record, Verdict::OtherRole)),
                Err(verdict) => verdicts.push((record, verdict)),
            }
        }

        // With a role, its own rule wins a tie. Without one, typed rules are the last resort.
        let is_last_resort = |rule: &Rule<'_>| role.is_none() && is_typed(rule);
        candidates.sort_by_key(|(record, rule)| {
            (is_last_resort(rule), record.order, record.preference, !is_typed(rule), *record)
        });
        let mut matched = None;
        for (record, rule) in candidates {
            let verdict = match matched {
                Some((false, _)) if is_last_resort(&rule) => Verdict::Typed,
                Some((_, order)) if order != record.order => Verdict::Shadowed(order),
                _ => self.try_rule(&rule),
            };
            // §4.2.1.3: a protocol that is not supported does not end the search.
            if matches!(&verdict, Verdict::Taken(lead) if lead.is_usable()) {
                matched = Some((is_last_resort(&rule), record.order));
            }
            verdicts.push((record, verdict));
        }
        verdicts.sort_by_key(|(record, _)| (record.order, record.preference));
        verdicts
    }

    fn try_rule(&mut self, rule: &Rule<'_>) -> Verdict {
        if self.tried == MAX_RULES_TRIED {
            return Verdict::Unsupported("one look-up tries at most 100 rules");
        }
        self.tried += 1;
        match rule.apply(self.question) {
            Ok(lead) => lead.map_or(Verdict::NoMatch, Verdict::Taken),
            Err(why) => Verdict::Malformed(why),
        }
    }
}

fn is_typed(rule: &Rule<'_>) -> bool {
    !rule.service.types.is_empty()
}

impl<'a> Question<'a> {
    /// The text that rules apply to, and how many of its first bytes are a local part.
    pub fn input(self) -> (&'a str, usize) {
        match self {
            Self::Entity(id, _) => (id.as_str(), 0),
            Self::Email(email) => (email.address(), email.address().rfind('@').unwrap_or(0)),
        }
    }

    fn role(self) -> Option<Role> {
        match self {
            Self::Entity(_, role) => role,
            Self::Email(_) => Some(Role::Idp),
        }
    }
}

impl Verdict {
    /// Whether the publisher should hear of it.
    pub fn is_flaw(&self) -> bool {
        matches!(self, Self::Malformed(_) | Self::Unsupported(_))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Taken(Lead::Url(url, Protocol::Https)) => write!(f, "taken: {url}"),
            Self::Taken(Lead::Url(url, _)) => write!(f, "reported, but never fetched: {url}"),
            Self::Taken(Lead::Rules(name)) => write!(f, "taken: on to the rules of {name}"),
            Self::Taken(Lead::Servers(name, _)) => write!(f, "taken: on to the servers of {name}"),
            Self::OtherService => f.write_str("skipped: it is for another service"),
            Self::OtherRole => f.write_str("skipped: it is for another role"),
            Self::Typed => f.write_str("skipped: no role was asked for, and an untyped rule fits"),
            Self::NoMatch => f.write_str("skipped: its regexp does not match"),
            Self::Shadowed(order) => write!(f, "skipped: a rule of order {order} matched"),
            Self::Malformed(why) => write!(f, "skipped as malformed: {why}"),
            Self::Unsupported(why) => write!(f, "skipped as unsupported: {why}"),
        }
    }
}
