//! Self-published metadata may not vouch for itself.
//!
//! Consumers take scopes, hints, entity attributes and registration information as a registrar's word.
//! Were they served from a document that nobody but its subject stands behind, anyone with a domain
//! could assert the users of any other.

use std::collections::HashSet;

use crate::error::Result;
use crate::identifier::Domain;
use crate::metadata::{Verified, Warning};
use crate::xml::{Element, NodeId, Tree, datatype, excerpt, ns};

/// Drops, each with a warning, the claims that control of `entity_host` does not prove.
pub fn drop_self_asserted(verified: &Verified, entity_host: Option<&Domain>) -> Result<Verified> {
    let own = entity_host.and_then(Domain::registrable);
    let proof = own
        .as_ref()
        .map_or(Proof::None("the entityID has no registrable domain to prove"), Proof::Control);
    verified.prune(|tree| removals(tree, proof))
}

/// Likewise, for a document to which the entityID redirected in another domain. That proves no
/// scope: one open redirect on a site would let anyone mint entityIDs there.
pub fn drop_redirected(verified: &Verified) -> Result<Verified> {
    verified.prune(|tree| removals(tree, Proof::None("a redirect to another domain cannot prove")))
}

/// What a partner's document loses. It keeps the scopes and domain hints within `granted`, but for
/// those within `ceded`. With `keeps_rest`, it also keeps what gives it no domain and no key.
pub fn ungranted(
    tree: &Tree,
    granted: &[Domain],
    ceded: &[Domain],
    keeps_rest: bool,
) -> Vec<(NodeId, Warning)> {
    removals(tree, Proof::Grant { granted, ceded, keeps_rest })
}

/// The domains that the publisher may speak for.
#[derive(Clone, Copy)]
enum Proof<'a> {
    /// Of this registrable domain.
    Control(&'a Domain),
    Grant {
        granted: &'a [Domain],
        ceded: &'a [Domain],
        keeps_rest: bool,
    },
    /// With the reason.
    None(&'static str),
}

/// Looks everywhere, not only where the schemas put a claim: some consumers search as widely.
fn removals(tree: &Tree, proof: Proof<'_>) -> Vec<(NodeId, Warning)> {
    let claims: Vec<_> =
        tree.root().descendants().filter_map(|e| Some((e, objection(e, proof)?))).collect();
    let mut dropped: HashSet<_> = claims.iter().map(|(claim, _)| claim.id()).collect();
    // The schema forbids an empty `Extensions`, and an empty `DiscoHints` says nothing.
    for (namespace, name) in [(ns::MDUI, "DiscoHints"), (ns::MD, "Extensions")] {
        let emptied: Vec<_> = (tree.root().descendants())
            .filter(|e| e.is(namespace, name) && e.children().all(|c| dropped.contains(&c.id())))
            .map(Element::id)
            .collect();
        dropped.extend(emptied);
    }
    let removal = |(element, claim): (Element<'_>, String)| {
        let outwards = std::iter::successors(Some(element), |inner| inner.parent());
        let outermost = outwards.take_while(|e| dropped.contains(&e.id())).last();
        (outermost.unwrap_or(element).id(), Warning::DroppedClaim { claim })
    };
    claims.into_iter().map(removal).collect()
}

fn objection(element: Element<'_>, proof: Proof<'_>) -> Option<String> {
    // OpenSAML builds an element by its `xsi:type`, whatever the element is called.
    let xsi_type = element.attribute_in(ns::XSI, "type").and_then(|name| name.rsplit(':').next());
    let xsi_type = xsi_type.map(str::trim).map(|it| it.strip_suffix("Type").unwrap_or(it));
    let is = |namespace, name| element.is(namespace, name) || xsi_type == Some(name);
    let quoted = || excerpt(element.text().trim_ascii());
    let gives_domain_or_key =
        is(ns::SHIBMD, "Scope") || is(ns::MDUI, "DomainHint") || is(ns::SHIBMD, "KeyAuthority");
    if !gives_domain_or_key && matches!(proof, Proof::Grant { keeps_rest: true, .. }) {
        None
    } else if let Some(name @ ("Scope" | "DomainHint" | "IPHint" | "GeolocationHint")) = xsi_type {
        Some(format!("a {name} that is given by xsi:type"))
    } else if is(ns::MDATTR, "EntityAttributes") {
        Some("self-asserted mdattr:EntityAttributes".into())
    } else if is(ns::MDRPI, "RegistrationInfo") {
        Some("self-asserted mdrpi:RegistrationInfo".into())
    } else if is(ns::SHIBMD, "KeyAuthority") {
        Some("self-asserted shibmd:KeyAuthority".into())
    } else if element.is(ns::SHIBMD, "Scope") {
        let flaw = domain_flaw(element, proof)?;
        Some(format!("the shibmd:Scope {}, which {flaw}", quoted()))
    } else if element.is(ns::MDUI, "DomainHint") {
        let flaw = domain_flaw(element, proof)?;
        Some(format!("the mdui:DomainHint {}, which {flaw}", quoted()))
    } else if element.is(ns::MDUI, "IPHint") || element.is(ns::MDUI, "GeolocationHint") {
        Some(format!("the mdui:{} {}, which no domain proves", element.local_name(), quoted()))
    } else {
        None
    }
}

/// A scope or a hint stays only if every consumer must read it as the same, proven name.
fn domain_flaw(claim: Element<'_>, proof: Proof<'_>) -> Option<String> {
    let mut flags = claim.attributes().filter(|a| a.local_name.eq_ignore_ascii_case("regexp"));
    if flags.any(|flag| datatype::boolean(flag.value) != Some(false)) {
        return Some("is a regular expression".into());
    }
    // Some consumers read only the first text node, and some fold `ı` to `i` or `ß` to `ss`.
    let text = claim.text();
    let name = text.trim_ascii();
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    let domain = match name.parse::<Domain>() {
        Ok(domain) if is_plain && claim.children().next().is_none() => domain,
        _ => return Some("is not a plain ASCII domain name".into()),
    };
    let is_within = |all: &[Domain]| all.iter().any(|it| domain.is_within(it));
    match proof {
        // Not `is_within`: a public suffix below `own` has names that belong to others.
        Proof::Control(own) => {
            (domain.registrable().as_ref() != Some(own)).then(|| format!("lies outside {own}"))
        }
        Proof::Grant { ceded, .. } if is_within(ceded) => Some("another partner has".into()),
        Proof::Grant { granted, .. } => {
            (!is_within(granted)).then(|| "is not within the partner's domains".into())
        }
        Proof::None(why) => Some(why.into()),
    }
}

#[cfg(test)]
mod tests {
    use mocks::metadata::Entity;

    use super::*;
    use crate::metadata::testing::verified;

    fn judged(entity: Entity, host: Option<&str>) -> Verified {
        let prefixes = [
            ("s", ns::SHIBMD),
            ("a", ns::MDATTR),
            ("r", ns::MDRPI),
            ("u", ns::MDUI),
            ("xsi", ns::XSI),
        ];
        let entity =
            prefixes.iter().fold(entity, |e, (p, uri)| e.attribute(&format!("xmlns:{p}"), uri));
        let host = host.map(|host| host.parse().unwrap());
        drop_self_asserted(&verified(&entity.xml()), host.as_ref()).unwrap()
    }

    fn keeps(scope: &str, host: Option<&str>) -> bool {
        let judged = judged(Entity::idp("urn:x").role_extension(scope), host);
        let kept = judged.entity().xml.contains("Scope");
        assert_eq!(
            judged.warnings().iter().any(|w| matches!(w, Warning::DroppedClaim { .. })),
            !kept
        );
        assert!(kept || judged.entity().outline.idp_domains.is_empty());
        kept
    }

    #[test]
    fn a_scope_stays_only_within_the_entitys_registrable_domain() {
        for (host, scope, expected) in [
            ("idp.example.org", "example.org", true),
            ("idp.example.org", "\n Staff.EXAMPLE.org ", true),
            ("idp.example.org", "example.org.", true),
            ("idp.example.org", "victim.com<!-- -->.example.org", true),
            ("idp.xn--mt-hpa.edu", "xn--mt-hpa.edu", true),
            ("idp.xn--mt-hpa.edu", "mıt.edu", false),
            ("idp.example.org", "ｅxample.org", false),
            ("idp.example.org", "victim.com", false),
            ("idp.example.org", "notexample.org", false),
            ("idp.example.org", "example.org<!-- -->.victim.com", false),
            ("idp.example.org", "victim.com<x/>.example.org", false),
            ("idp.example.org", "example.org<x>.victim.com</x>", false),
            ("idp.example.org", "victim.com .example.org", false),
            ("idp.example.org", "victim.com@a.example.org", false),
            ("idp.example.org", "*.example.org", false),
            ("idp.example.org", "org", false),
            ("idp.example.org", "", false),
            ("idp.example.co.uk", "co.uk", false),
            ("mallory.github.io", "victim.github.io", false),
            ("amazonaws.com", "victim.s3.amazonaws.com", false),
            ("co.uk", "co.uk", false),
        ] {
            let xml = format!("<s:Scope>{scope}</s:Scope>");
            assert_eq!(keeps(&xml, Some(host)), expected, "{scope:?} from {host}");
            let hint = format!("<u:DiscoHints><u:DomainHint>{scope}</u:DomainHint></u:DiscoHints>");
            let hinted = judged(Entity::idp("urn:x").role_extension(&hint), Some(host));
            assert_eq!(hinted.entity().xml.contains("Hint"), expected, "{scope:?} from {host}");
            assert_eq!(hinted.entity().xml.contains("Extensions"), expected);
        }
        assert!(!keeps("<s:Scope>example.org</s:Scope>", None));
    }

    #[test]
    fn a_scope_that_anyone_might_take_for_a_regexp_goes() {
        let kept =
            |flag| keeps(&format!("<s:Scope {flag}>example.org</s:Scope>"), Some("example.org"));
        assert!(["regexp='false'", "regexp='0'"].into_iter().all(kept));
        for flag in ["regexp='true'", "regexp='1'", "regexp='FALSE'", "regexp=''", "s:regexp='1'"] {
            assert!(!kept(flag), "{flag}");
        }
    }

    #[test]
    fn claims_go_wherever_they_stand_and_leave_no_empty_extensions() {
        for claim in [
            "<a:EntityAttributes>claim</a:EntityAttributes>",
            "<r:RegistrationInfo registrationAuthority='claim'/>",
            "<s:Scope>claim.com</s:Scope>",
            "<s:KeyAuthority>claim</s:KeyAuthority>",
            "<u:DomainHint>claim.com</u:DomainHint>",
            "<u:DiscoHints><u:IPHint>claim</u:IPHint></u:DiscoHints>",
            "<u:DiscoHints><u:GeolocationHint>claim</u:GeolocationHint></u:DiscoHints>",
            "<s:Other xsi:type='a:EntityAttributesType'>claim</s:Other>",
            "<s:Other xsi:type='a:EntityAttributes'>claim</s:Other>",
            "<s:Other xsi:type='s:Scope'>claim.com</s:Other>",
            "<s:Other xsi:type='u:DomainHintType'>claim.com</s:Other>",
            "<s:Other xsi:type=' r:RegistrationInfoType '>claim</s:Other>",
        ] {
            let contact = format!(
                "<md:ContactPerson><md:Extensions>{claim}</md:Extensions></md:ContactPerson>"
            );
            let entity = Entity::idp("urn:x").extension(claim).child(claim).child(&contact);
            let entity = entity.role_extension(&format!("{claim}<s:Keep>{claim}</s:Keep>"));
            let judged = judged(entity, Some("example.org"));
            let xml = &judged.entity().xml;
            assert!(!xml.contains("claim") && xml.contains("Keep"), "{xml}");
            assert_eq!(xml.matches("<md:Extensions").count(), 1, "{xml}");
            assert_eq!(judged.entity().outline.registration_authority, None);
        }
    }
}
