//! When, and for whom, an assertion is valid (SAML 1.0 draft §2.3.3.1, SAML 2.0 core §2.5).

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dialect::Dialect::{self, Draft, Saml1, Saml2};
use super::occasion::Occasion;
use super::read::{malformed, single, time, uris};
use crate::error::{Code, Result};
use crate::xml::{Element, excerpt, ns};

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Conditions {
    #[serde(flatten)]
    pub window: Window,
    /// One list for each restriction. The relying party must be in every list.
    pub audiences: Vec<Vec<String>>,
    pub one_time_use: bool,
    pub proxy_restriction: Option<ProxyRestriction>,
    /// The first condition that is not understood.
    #[serde(skip)]
    unknown: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Window {
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_before: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_on_or_after: Option<Timestamp>,
}

/// Binds only a caller that issues assertions of its own on the strength of this one.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ProxyRestriction {
    pub count: Option<u64>,
    pub audiences: Vec<String>,
}

impl Conditions {
    pub fn of(assertion: Element<'_>, dialect: Dialect) -> Result<Self> {
        let saml = dialect.saml();
        let Some(element) = single(assertion, saml, "Conditions")? else {
            return Ok(Self::default());
        };
        let mut conditions = Self { window: Window::of(element)?, ..Self::default() };
        for condition in element.children() {
            let name =
                if is_extended(condition, dialect) { "" } else { dialect.name_of(condition) };
            match (dialect, name) {
                (Draft | Saml1, "AudienceRestrictionCondition")
                | (Saml2, "AudienceRestriction") => {
                    conditions.audiences.push(uris(condition, saml, "Audience")?);
                }
                (Draft, "TargetRestrictionCondition") => {
                    conditions.audiences.push(uris(condition, saml, "Target")?);
                }
                (Saml1, "DoNotCacheCondition") | (Saml2, "OneTimeUse") => {
                    conditions.one_time_use = true;
                }
                (Saml2, "ProxyRestriction") if conditions.proxy_restriction.is_none() => {
                    conditions.proxy_restriction = Some(ProxyRestriction::read(condition)?);
                }
                _ => {
                    let name = condition.attribute_in(ns::XSI, "type");
                    conditions
                        .unknown
                        .get_or_insert(excerpt(name.unwrap_or(condition.local_name())));
                }
            }
        }
        Ok(conditions)
    }

    /// A condition that fails outranks one that is not understood.
    pub fn check(&self, occasion: &Occasion<'_>) -> Result<()> {
        self.window.check(occasion).map_err(|error| error.at("Conditions"))?;
        let lacks_us = |list: &&Vec<String>| !list.iter().any(|it| it == occasion.audience);
        if let Some(others) = self.audiences.iter().find(lacks_us) {
            let (others, us) = (excerpt(&others.join(" ")), excerpt(occasion.audience));
            return Err(
                Code::WrongAudience.because(format!("the assertion is for {others}, not {us}"))
            );
        }
        self.unknown.as_ref().map_or(Ok(()), |name| {
            Err(malformed(format!("the condition {name} is not understood, so it is not met")))
        })
    }

    pub fn names_an_audience(&self) -> bool {
        !self.audiences.is_empty()
    }

    pub fn end(&self) -> Option<Timestamp> {
        self.window.not_on_or_after
    }
}

/// A schema may derive a stricter condition from a known one (SAML 1.0 draft §6.1).
fn is_extended(condition: Element<'_>, dialect: Dialect) -> bool {
    let stated = condition.attribute_in(ns::XSI, "type").and_then(|it| it.rsplit(':').next());
    stated.is_some_and(|it| it.trim_ascii().strip_suffix("Type") != Some(condition.local_name()))
        || condition.children().any(|it| !matches!(dialect.name_of(it), "Audience" | "Target"))
}

impl Window {
    pub fn of(element: Element<'_>) -> Result<Self> {
        let (not_before, not_on_or_after) =
            (time(element, "NotBefore")?, time(element, "NotOnOrAfter")?);
        Ok(Self { not_before, not_on_or_after })
    }

    pub fn check(self, &Occasion { now, settings, .. }: &Occasion<'_>) -> Result<()> {
        let skew = settings.clock_skew;
        let earliest = now.checked_sub(skew.0).unwrap_or(Timestamp::MIN);
        let latest = now.checked_add(skew.0).unwrap_or(Timestamp::MAX);
        let problem = match (self.not_before, self.not_on_or_after) {
            (_, Some(end)) if earliest >= end => format!("expired at {end}"),
            (Some(start), _) if latest < start => format!("not valid before {start}"),
            // The skew must not open a window that the issuer left shut.
            (Some(start), Some(end)) if start >= end => format!("never valid: {start} to {end}"),
            _ => return Ok(()),
        };
        Err(Code::Expired.because(format!(
            "{problem}; it is now {now:.0}, give or take {skew} (assertion.clock_skew)"
        )))
    }
}

impl ProxyRestriction {
    fn read(element: Element<'_>) -> Result<Self> {
        let count = element.attribute("Count").map(|count| count.trim_ascii().parse()).transpose();
        Ok(Self {
            count: count.map_err(|_| malformed("the ProxyRestriction's Count is no number"))?,
            audiences: uris(element, ns::SAML, "Audience")?,
        })
    }
}
