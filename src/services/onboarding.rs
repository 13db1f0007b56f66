//! What stands against a new partner, and whose users it would move. Customers supply these URLs, and
//! one must not take over another's IdP.

use url::Url;

use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, near_spellings};
use crate::sources::partner::Definition;

/// Anyone can have an address at these.
const SHARED_MAIL_HOSTS: &str = "126.com 163.com aol.com fastmail.com gmail.com gmx.com gmx.de gmx.net \
    googlemail.com hotmail.co.uk hotmail.com icloud.com live.com mail.com mail.ru me.com msn.com naver.com \
    onmicrosoft.com orange.fr outlook.com pm.me proton.me protonmail.com qq.com t-online.de web.de \
    yahoo.co.jp yahoo.co.uk yahoo.com yandex.com yandex.ru zoho.com";

/// What is answered for an entityID before it is a partner's.
pub struct Present {
    /// The location of whatever answers.
    pub any: Result<String>,
    pub vouched: Result<()>,
}

/// No flag overrides this, since the daemon would refuse the file.
pub fn refuse_twin(new: &Definition, others: &[&Definition]) -> Result<()> {
    let Some(other) = others.iter().find(|other| other.sha1 == new.sha1) else { return Ok(()) };
    Err(conflict(format!(
        "the partner {} already has the entityID {:?}. If both are applications of one customer, give \
         that partner a list of URLs",
        other.name(),
        new.entity_id
    )))
}

pub fn refuse_takeover(id: &str, urls: &[Url], Present { any, vouched }: Present) -> Result<()> {
    let is_unvouched = vouched.as_ref().is_err_and(|error| error.code == Code::NotFound);
    let problem = match (any, vouched) {
        // OneLogin's and Duo's entityID is their metadata URL. Any second URL would add its keys.
        (Ok(location), _)
            if is_unvouched && matches!(urls, [only] if only.as_str() == location) =>
        {
            return Ok(());
        }
        (Ok(location), _) if is_unvouched => {
            return Err(conflict(format!(
                "{id:?} is already answered from {location}; if this customer does own it, give that \
                 URL alone, or add --override"
            )));
        }
        (Ok(location), _) => format!("{id:?} is already answered from {location}"),
        // Only a failure of the vouching sources counts: a partner's own host often sends no metadata.
        (_, Err(error)) if error.code != Code::NotFound => {
            format!("cannot tell whether another source has {id:?}: {error}")
        }
        _ => return Ok(()),
    };
    Err(conflict(format!("{problem}; if this customer does own it, add --override")))
}

/// The warnings that follow from the partners' files alone. `replaced` is `new`'s earlier version.
pub fn warnings(
    new: &Definition,
    others: &[&Definition],
    replaced: Option<&Definition>,
) -> Vec<String> {
    let (name, mut warnings) = (new.name(), Vec::new());
    for domain in new.domains() {
        if SHARED_MAIL_HOSTS.split_ascii_whitespace().any(|host| host == domain.as_str()) {
            warnings.push(format!("anyone can have an address at {domain}, and all of them move to {name}, which can then sign in as them"));
        }
        for other in others {
            let overlaps = other
                .domains()
                .iter()
                .filter_map(|theirs| overlap(domain, name, theirs, other.name()));
            warnings.extend(overlaps);
        }
    }
    let lost =
        replaced.iter().flat_map(|old| old.domains()).filter(|it| !new.domains().contains(it));
    warnings.extend(
        lost.map(|it| {
            format!("the users of {it} no longer go to {name}; --domain {it} keeps them")
        }),
    );
    if replaced.is_some_and(|old| old.grant.approved_keys.is_some())
        && new.grant.approved_keys.is_none()
    {
        warnings.push("its new keys are no longer held for approval; --hold keeps that".into());
    }
    let near = near_spellings(&new.entity_id);
    let twins = others.iter().filter(|other| near.contains(&other.entity_id));
    warnings
        .extend(twins.map(|other| {
            near_spelling(&other.entity_id, &format!("the partner {}", other.name()))
        }));
    warnings
}

pub fn near_spelling(known: &str, holder: &str) -> String {
    format!(
        "the entityID is nearly {known:?}, which {holder} has; an application that tidies URLs would take its users for that one's"
    )
}

pub fn conflict(problem: String) -> Error {
    Code::Denied.because(problem)
}

fn overlap(domain: &Domain, name: &str, theirs: &Domain, other: &str) -> Option<String> {
    match (domain.is_within(theirs), theirs.is_within(domain)) {
        (true, true) => Some(format!(
            "{other} also serves {domain}, so its users must choose, and either can sign in as them"
        )),
        (true, false) => {
            Some(format!("the users of {domain} move from {other}, which has {theirs}, to {name}"))
        }
        (false, true) => Some(format!("the users of {theirs} stay with {other}")),
        (false, false) => None,
    }
}
