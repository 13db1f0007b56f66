//! Whom an assertion is about, and whether its presenter may use it.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::conditions::Window;
use super::dialect::Dialect;
use super::name_id::NameId;
use super::occasion::Occasion;
use super::read::{malformed, missing, optional, required, single, uris};
use super::statement::is_statement;
use crate::error::{Code, Result};
use crate::saml::holder_of_key::{self, Binding, By};
use crate::xml::{Element, excerpt};

const BEARER: [&str; 2] =
    ["urn:oasis:names:tc:SAML:2.0:cm:bearer", "urn:oasis:names:tc:SAML:1.0:cm:bearer"];
const HOLDER_OF_KEY: [&str; 4] = [
    holder_of_key::METHOD,
    "urn:oasis:names:tc:SAML:1.0:cm:holder-of-key",
    "http://www.oasis-open.org/committees/security/docs/draft-sstc-core-26#Holder-Of-Key",
    // The draft gives this stem in its prose, and the one above in its list.
    "http://www.oasis-open.org/committees/security/docs/draft-sstc-core-27#Holder-Of-Key",
];
/// In one Subject. Each may cost a comparison with every binding of a certificate.
const MOST_METHODS: usize = 32;

pub struct Subject {
    pub name: Option<NameId>,
    /// One list for each Subject element that has confirmations: before SAML 2.0, every statement
    /// has its own. One of each list must be met.
    demands: Vec<Vec<Confirmation>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Confirmation {
    pub method: String,
    #[serde(flatten)]
    pub window: Window,
    pub recipient: Option<String>,
    pub in_response_to: Option<String>,
    pub address: Option<String>,
    #[serde(skip)]
    bindings: Arc<[Binding]>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HolderOfKey {
    pub confirmed: bool,
    pub by: Option<By>,
}

impl Subject {
    pub fn of(assertion: Element<'_>, dialect: Dialect) -> Result<Self> {
        let statements = assertion.children().filter(|&it| is_statement(dialect.name_of(it)));
        let owners = if dialect == Dialect::Saml2 { vec![assertion] } else { statements.collect() };
        let (mut names, mut demands) = (Vec::new(), Vec::new());
        for owner in owners {
            match single(owner, dialect.saml(), "Subject")? {
                Some(subject) => {
                    names.push(NameId::within(subject, dialect)?);
                    demands.push(Confirmation::all_of(subject, dialect)?);
                }
                None if matches!(owner.local_name(), "Assertion" | "Statement") => {}
                None => return Err(missing(owner, "Subject")),
            }
        }
        names.dedup();
        if names.len() > 1 {
            return Err(malformed("the assertion is ambiguous: its statements differ in subject"));
        }
        demands.retain(|alternatives| !alternatives.is_empty());
        Ok(Self { name: names.pop().flatten(), demands })
    }

    /// The time from which it cannot be confirmed, by the confirmation that is met now or another.
    pub fn end(&self) -> Option<Timestamp> {
        let last = |alternatives: &Vec<Confirmation>| {
            let mut ends = alternatives.iter().map(|it| it.window.not_on_or_after);
            ends.try_fold(Timestamp::MIN, |last, end| Some(last.max(end?)))
        };
        self.demands.iter().filter_map(last).min()
    }

    /// The confirmation that was met, if the issuer asked for any.
    pub fn confirm(&self, occasion: &Occasion<'_>) -> Result<(Option<Confirmation>, HolderOfKey)> {
        let mut met = Vec::new();
        for alternatives in &self.demands {
            let outcomes = alternatives.iter().map(|it| it.check(occasion).map(|by| (it, by)));
            // A key that was shown says more than bearing does.
            let best =
                outcomes.min_by_key(|it| it.as_ref().map_or(2, |(_, by)| by.is_none().into()));
            met.extend(best.transpose()?);
        }
        let (confirmation, by) = met.into_iter().min_by_key(|(_, by)| by.is_none()).unzip();
        let by = by.flatten();
        Ok((confirmation.cloned(), HolderOfKey { confirmed: by.is_some(), by }))
    }
}

impl Confirmation {
    fn all_of(subject: Element<'_>, dialect: Dialect) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for element in subject.children_named(dialect.saml(), "SubjectConfirmation") {
            if dialect == Dialect::Saml2 {
                all.push(Self::read_saml2(element)?);
                continue;
            }
            let methods = uris(element, dialect.saml(), "ConfirmationMethod")?;
            if methods.is_empty() {
                return Err(missing(element, "ConfirmationMethod"));
            }
            let shared = Self { bindings: Binding::all_in(element).into(), ..Self::default() };
            all.extend(methods.into_iter().map(|method| Self { method, ..shared.clone() }));
        }
        if all.len() > MOST_METHODS {
            return Err(malformed(format!("a Subject has over {MOST_METHODS} confirmations")));
        }
        Ok(all)
    }

    fn read_saml2(element: Element<'_>) -> Result<Self> {
        let method = required(element, "Method")?.trim_ascii().into();
        let Some(data) = single(element, Dialect::Saml2.saml(), "SubjectConfirmationData")? else {
            return Ok(Self { method, ..Self::default() });
        };
        Ok(Self {
            method,
            window: Window::of(data)?,
            recipient: optional(data, "Recipient"),
            in_response_to: optional(data, "InResponseTo"),
            address: optional(data, "Address"),
            bindings: Binding::all_in(data).into(),
        })
    }

    /// Says what matched, if this is a holder-of-key confirmation.
    fn check(&self, occasion: &Occasion<'_>) -> Result<Option<By>> {
        let method = self.method.as_str();
        let in_time = self.window.check(occasion).map_err(|it| it.at("SubjectConfirmationData"));
        if HOLDER_OF_KEY.contains(&method) {
            in_time.map_err(|error| Code::NotConfirmed.because(error.detail))?;
            let presenter = occasion.presenter.ok_or_else(|| {
                Code::NotConfirmed
                    .because("a holder-of-key assertion needs its presenter's certificate")
            })?;
            presenter.confirm(&self.bindings).map(Some)
        } else if BEARER.contains(&method) || occasion.settings.other_methods.contains(&self.method)
        {
            in_time.map(|()| None)
        } else {
            Err(Code::NotConfirmed.because(format!(
                "samlmd cannot confirm a subject by {}; if the caller does, list it in \
                 assertion.other_methods",
                excerpt(method)
            )))
        }
    }
}
