//! Filters, what members inherit for them, and what stays with an entity that is stored.

#![allow(clippy::disallowed_methods, reason = "tests make their own receipts")]

use super::*;
use crate::metadata::{Filter, Outline, read_selected};
use crate::role::Role;
use crate::xml::ns::{MDATTR, MDRPI, SAML, SAMLMD};

fn extensions(authority: &str, categories: &[&str]) -> String {
    let values: String =
        categories.iter().map(|it| format!("<AttributeValue> {it} </AttributeValue>")).collect();
    format!(
        "<Extensions><RegistrationInfo xmlns='{MDRPI}' registrationAuthority='{authority}'/>\
         <EntityAttributes xmlns='{MDATTR}'><Attribute xmlns='{SAML}' Name='c'>{values}\
         </Attribute></EntityAttributes></Extensions>"
    )
}

fn selected(xml: &str, filter: &Filter) -> (Vec<Entity>, Overview) {
    let mut entities = Vec::new();
    let reading = Reading { pins: &[], limits: &Limits::default(), now: NOW };
    let document = read_selected(xml.as_bytes(), &reading, filter, |entity| {
        entities.push(entity);
        Ok(())
    });
    (entities, document.unwrap())
}

fn category(values: &[&str]) -> std::collections::BTreeMap<String, Vec<String>> {
    [("c".into(), values.iter().map(|&it| it.into()).collect())].into()
}

#[test]
fn a_filter_sees_what_is_inherited_both_while_reading_and_afterwards() {
    let own = entity("urn:b", "", &(extensions("own", &["y"]) + "<IDPSSODescriptor/>"));
    let inner = group("", &(extensions("outer", &["x"]) + &sp("urn:a") + &own));
    let xml = group("", &(inner + &sp("urn:c")));
    let every = all(&xml, &[]).unwrap().0;
    let any = Filter::default;
    for (filter, expected) in [
        (any(), &["urn:a", "urn:b", "urn:c"][..]),
        (Filter { entities: vec!["urn:c".into()], ..any() }, &["urn:c"]),
        (Filter { roles: vec![Role::Idp], ..any() }, &["urn:b"]),
        (Filter { registration_authorities: vec!["outer".into()], ..any() }, &["urn:a"]),
        (Filter { require_attributes: category(&["x", "z"]), ..any() }, &["urn:a", "urn:b"]),
        (Filter { exclude_attributes: category(&["y"]), ..any() }, &["urn:a", "urn:c"]),
    ] {
        assert_eq!(ids(&selected(&xml, &filter).0), expected, "{filter:?}");
        let kept: Vec<_> = every.iter().filter(|it| filter.selects(it)).cloned().collect();
        assert_eq!(ids(&kept), expected, "{filter:?}");
    }
    assert_eq!(every[1].xml.matches("Name=\"c\"").count(), 1);
}

#[test]
fn what_is_left_out_is_not_skipped_and_hides_nothing() {
    let filter = Filter { registration_authorities: vec!["in".into()], ..Filter::default() };
    let member = |authority, attributes, rest: &str| {
        entity("urn:a", attributes, &(extensions(authority, &[]) + SP + rest))
    };
    let huge = "<a/>".repeat(100_000);
    for other in [member("out", "", ""), member("out", PAST, ""), member("out", "", &huge)] {
        let (entities, document) = selected(&group("", &(other + &member("in", "", ""))), &filter);
        assert_eq!(entities[0].outline.registration_authority.as_deref(), Some("in"));
        assert!(entities.len() == 1 && document.skipped.is_empty());
    }
    let (entities, document) = selected(&member("out", PAST, ""), &filter);
    assert!(entities.is_empty() && document.skipped.is_empty() && document.valid_until.is_none());
}

#[test]
fn a_spaced_entity_id_is_trimmed_and_the_store_keeps_the_warning() {
    let xml = group("", &(sp(" urn:a&#10;") + &sp("urn:a")));
    assert_eq!(look_up(&xml, "urn:a ", &[]).unwrap().unwrap().verified.entity().id, "urn:a");
    let (mut entities, document) = all(&xml, &[]).unwrap();
    let mut entity = entities.remove(0);
    assert!(entity.xml.contains("entityID=\"urn:a\"") && document.skipped.len() == 1);
    entity.outline = serde_json::from_value(serde_json::json!(entity.outline)).unwrap();
    let marked = document.receipt.vouch(entity).marked_self_published().unwrap();
    assert_eq!(marked.entity().outline.spelling.as_deref(), Some(" urn:a\n"));
    assert_eq!(marked.warnings()[0], Warning::SpacedEntityId);
}

#[test]
fn a_plain_outline_is_stored_in_format_1() {
    let stored = r#"{"valid_until":null,"role_valid_until":null,"cache_duration":null,"roles":[],"registration_authority":null,"idp_domains":[]}"#;
    assert_eq!(serde_json::to_string(&Outline::default()).unwrap(), stored);
    assert_eq!(serde_json::from_str::<Outline>(stored).unwrap(), Outline::default());
}

#[test]
fn the_mark_of_self_publication_is_made_once_and_read_back() {
    let plain = verified(&sp("urn:a"), &[]).unwrap();
    let marked = plain.marked_self_published().unwrap().marked_self_published().unwrap();
    assert!(!plain.entity().outline.self_published);
    assert_eq!(marked.entity().xml.matches("SelfPublished").count(), 1);
    let mark = format!("<Extensions><SelfPublished xmlns='{SAMLMD}'/></Extensions>");
    for xml in [marked.entity().xml.clone(), group("", &(mark + &group("", &sp("urn:a"))))] {
        assert!(verified(&xml, &[]).unwrap().entity().outline.self_published);
    }
}
