//! What `partner add` and `partner approve` show of a document before it is trusted.

use crate::cli::output::{Outcome, print_filled, print_row};
use crate::error::Result;
use crate::metadata::model::Model;
use crate::metadata::{ServedKey, Verified, Warning, descriptors};
use crate::role::Role;

const HTTP_REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";

/// Without repeats, since several roles may share a key.
pub fn signing_keys(verified: &Verified) -> Result<Vec<ServedKey>> {
    let (tree, mut keys) = (verified.entity().tree()?, Vec::<ServedKey>::new());
    for key in descriptors(tree.root()).flat_map(ServedKey::signing_in) {
        if keys.iter().all(|other| other.sha256 != key.sha256) {
            keys.push(key);
        }
    }
    Ok(keys)
}

pub fn print_key(label: &str, key: &ServedKey) -> Outcome {
    print_row(label, format_args!("sha256 {}", key.sha256))?;
    print_filled("  subject", key.certificate.as_ref().map(|it| it.subject()))?;
    print_filled("  until", key.certificate.as_ref().map(|it| it.not_after()))
}

pub fn print_summary(verified: &Verified, role: Role) -> Outcome {
    let (entity, model) = (verified.entity(), Model::of(verified.entity())?);
    print_row("entity", &entity.id)?;
    print_filled("title", verified.partner().and_then(|it| it.title.as_ref()))?;
    signing_keys(verified)?.iter().try_for_each(|key| print_key("signing key", key))?;
    let sign_on =
        || model.roles.iter().flat_map(|role| &role.endpoints).filter(|it| it.is_sign_on());
    for endpoint in sign_on() {
        let binding = endpoint.binding.rsplit(':').next().unwrap_or_default();
        print_row("sign-on", format_args!("{} ({binding})", endpoint.location))?;
    }
    let domains = verified.partner().map_or(&[][..], |it| &it.domains);
    domains.iter().try_for_each(|domain| print_row("domain", domain))?;
    let mut scopes =
        model.scopes.iter().filter(|it| domains.iter().all(|domain| domain.as_str() != it.value));
    scopes.try_for_each(|scope| print_row("scope", &scope.value))?;
    print_filled("valid until", entity.outline.valid_until)?;
    let mut warnings = verified.warnings().iter().filter(|it| **it != Warning::NoLifetime);
    warnings.try_for_each(|warning| print_row("warning", warning))?;
    if !model.has_signing_key(role) {
        print_row("warning", "it has no signing key, so none of its messages will verify")?;
    }
    if role == Role::Idp && !sign_on().any(|it| it.binding == HTTP_REDIRECT) {
        print_row(
            "warning",
            "it has no HTTP-Redirect sign-on, by which most SAML stacks start a login; ask the \
             customer to turn that on, or see docs/stacks.md for HTTP-POST",
        )?;
    }
    Ok(())
}
