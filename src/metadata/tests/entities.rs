use std::time::Duration;

use super::*;
use crate::metadata::is_web_page;
use crate::role::Role;
use crate::units::Size;
use crate::xml::ns::{MDUI, SHIBMD, XSI};
use crate::xml::signature::template::signed;

#[test]
fn a_flawed_entity_is_skipped_and_spoils_no_other() {
    use Code::{BadDocument, Expired, TooLarge};
    let limits = Limits { entity_size: Size(2000), entity_id_length: 10, ..Limits::default() };
    let role = |attributes: &str| entity("urn:x", "", &format!("<SPSSODescriptor {attributes}/>"));
    let cases = [
        (sp(""), BadDocument, "no entityID"),
        (sp("").replace("entityID=''", ""), BadDocument, "no entityID"),
        (sp("urn:ééééééé"), TooLarge, "limits.entity_id_length"),
        (sp("urn:&#10;x"), BadDocument, "control character"),
        (entity("urn:a", "", "<PDPDescriptor/>"), BadDocument, "duplicate"),
        (entity("urn:x", "validUntil='soon'", SP), BadDocument, "validUntil \"soon\""),
        (entity("urn:x", "cacheDuration='1h'", SP), BadDocument, "cacheDuration \"1h\""),
        (role("validUntil=''"), BadDocument, "SPSSODescriptor: validUntil"),
        (group("cacheDuration='P'", &group("", &sp("urn:x"))), BadDocument, "EntitiesDescriptor"),
        (
            entity("urn:x", "", "<Organization/><SPSSODescriptor xmlns='u'/>"),
            BadDocument,
            "no role",
        ),
        (entity("urn:x", "", &(sp("urn:y") + SP)), BadDocument, "another EntityDescriptor"),
        (
            entity("urn:x", "", &format!("<Extensions><x>{}</x></Extensions>{SP}", sp("urn:y"))),
            BadDocument,
            "another EntityDescriptor",
        ),
        (entity("urn:x", PAST, SP), Expired, "expired at 2030-01-01"),
        (group(PAST, &sp("urn:x")), Expired, "expired at"),
        (role(PAST), Expired, "every role"),
        (role(&format!("k='{}'", "x".repeat(2000))), TooLarge, "limits.entity_size"),
        (
            entity("urn:x", "", &format!("{}{SP}", "x".repeat(2 << 20))),
            TooLarge,
            "limits.entity_size",
        ),
    ];
    for (flawed, code, cause) in cases {
        let members = format!("{{r}}{}{flawed}{}", sp("urn:a"), sp("urn:éééééé"));
        let xml = signed(&group("ID='r'", &members), "r", &KEYS[0]);
        let (entities, document) = all_within(&xml, &pin(0), &limits).unwrap();
        assert_eq!(ids(&entities), ["urn:a", "urn:éééééé"], "{cause}");
        let [skipped] = &document.skipped[..] else { panic!("{cause}") };
        assert!(skipped.code == code && skipped.reason.contains(cause), "{skipped:?}");

        let reading = Reading { pins: &pin(0), limits: &limits, now: NOW };
        let found = find(xml.as_bytes(), "urn:a", &reading).unwrap().unwrap();
        assert_eq!(
            (found.verified.entity(), found.in_group, found.entities),
            (&entities[0], true, 3)
        );
        assert_eq!(mentions(found.verified.warnings(), "more than once"), cause == "duplicate");
        if skipped.entity_id == "urn:x" {
            assert_refused(find(xml.as_bytes(), "urn:x", &reading), code, cause);
        }
    }
}

#[test]
fn the_first_of_duplicates_wins_even_if_it_is_flawed() {
    let xml = group("", &(entity("urn:a", PAST, SP) + &sp("urn:a")));
    assert_refused(verified(&xml, &[]), Code::Expired, "expired");
    assert_eq!(all(&xml, &[]).unwrap().0, []);
}

#[test]
fn a_flaw_of_the_root_refuses_the_document() {
    let cases = [
        (group(PAST, &sp("urn:a")), Code::Expired, "the document expired"),
        (entity("urn:a", PAST, SP), Code::Expired, "the document expired"),
        (group("validUntil='never'", &sp("urn:a")), Code::BadDocument, "validUntil"),
        (sp("urn:a").replace(MD, "urn:other"), Code::BadDocument, "not SAML 2.0 metadata"),
        (
            group("", &sp("urn:a")).replace("</EntitiesDescriptor>", ""),
            Code::BadDocument,
            "cut short",
        ),
        (entity("urn:a", "", &"x".repeat(5 << 20)), Code::TooLarge, "limits.entity_size"),
    ];
    for (xml, code, cause) in cases {
        assert_refused(all(&xml, &[]), code, cause);
        assert_refused(look_up(&xml, "urn:a", &[]), code, cause);
    }
}

#[test]
fn only_members_of_groups_are_entities_and_their_ids_are_exact() {
    let hidden = sp("urn:a");
    let members = sp("urn:b") + &entity("urn:c", "", &(hidden.clone() + SP));
    let xml = group("", &format!("<Extensions>{hidden}</Extensions><x>{hidden}</x>{members}"));
    assert_eq!(ids(&all(&xml, &[]).unwrap().0), ["urn:b"]);
    for id in ["urn:a", "URN:B", "urn:b/", "urn: b"] {
        assert!(look_up(&xml, id, &[]).unwrap().is_none());
    }
    assert_eq!(all(&group("", ""), &[]).unwrap().0, []);
}

#[test]
fn a_root_without_a_lifetime_is_a_warning() {
    for (attributes, is_warned) in [("", true), ("cacheDuration='PT1H'", false)] {
        let found = look_up(&entity("urn:a", attributes, SP), "urn:a", &[]).unwrap().unwrap();
        assert_eq!(mentions(found.verified.warnings(), "neither validUntil"), is_warned);
        assert_eq!((found.in_group, found.entities), (false, 1));
    }
}

#[test]
fn unknown_roles_pass_through_with_the_prefixes_that_their_values_need() {
    let role =
        r#"<RoleDescriptor xsi:type="fed:Service"><x:y x:z="1">é&lt;</x:y></RoleDescriptor>"#;
    let declarations =
        format!("xmlns:xsi='{XSI}' xmlns:fed='urn:f' xmlns:x='urn:x' xmlns:unused='u'");
    let xml = group(&declarations, &entity("no uri", "", &format!("<!--c-->{role}<?p?>")));
    let expected = format!(
        r#"<EntityDescriptor xmlns="{MD}" xmlns:fed="urn:f" xmlns:x="urn:x" xmlns:xsi="{XSI}" entityID="no uri">{role}</EntityDescriptor>"#
    );
    let (entities, _) = all(&xml, &[]).unwrap();
    assert_eq!((&entities[0].xml, &entities[0].outline), (&expected, &Default::default()));
}

#[test]
fn roles_drop_out_as_they_expire() {
    let roles = format!(
        "<PDPDescriptor {PAST} cacheDuration='PT1S'/>\
         <SPSSODescriptor validUntil='2031-01-01T00:00:00Z' cacheDuration='PT1M'/>\
         <IDPSSODescriptor validUntil='2032-01-01T00:00:00Z'/>"
    );
    let xml = entity("urn:a", "validUntil='2033-01-01T00:00:00Z' cacheDuration='PT1H'", &roles);
    let first = verified(&xml, &[]).unwrap();
    let at = |year| first.without_expired_roles(format!("{year}-01-01T00:00:00Z").parse().unwrap());
    let facts = |verified: &Verified| {
        let outline = &verified.entity().outline;
        (outline.roles.clone(), outline.cache_duration.unwrap())
    };
    assert!(mentions(first.warnings(), "PDPDescriptor expired"));
    assert_eq!(facts(&at(2030).unwrap()), (vec![Role::Idp, Role::Sp], Duration::from_secs(60)));
    assert_eq!(facts(&at(2031).unwrap()), (vec![Role::Idp], Duration::from_secs(3600)));
    assert!(!at(2031).unwrap().entity().xml.contains("SPSSO"));
    assert_refused(at(2032), Code::Expired, "every role");
    assert_refused(at(2033), Code::Expired, "the entity expired");
}

#[test]
fn an_idps_domains_are_its_literal_scopes_and_hints() {
    let scope = |attributes, name| format!("<Scope xmlns='{SHIBMD}' {attributes}>{name}</Scope>");
    let own = [
        scope("regexp='false'", " Bücher.Example "),
        scope("regexp='1'", "regexp.example"),
        scope("", "not a domain"),
        scope("", "a<!---->.example"),
        format!("<DiscoHints xmlns='{MDUI}'><DomainHint>hint.example.</DomainHint></DiscoHints>"),
    ];
    let content = format!(
        "<Extensions>{}{}</Extensions><IDPSSODescriptor><Extensions>{}</Extensions></IDPSSODescriptor>",
        scope("", "a.example"),
        scope("", "top.example"),
        own.concat()
    );
    let domains = |content: &str| {
        all(&entity("urn:a", "", content), &[]).unwrap().0.remove(0).outline.idp_domains
    };
    assert_eq!(
        domains(&content),
        ["a.example", "hint.example", "top.example", "xn--bcher-kva.example"]
    );
    assert_eq!(domains(&content.replace("IDPSSO", "SPSSO")), [""; 0]);
}

#[test]
fn pruning_recomputes_the_outline_and_leaves_no_empty_extensions() {
    let block = format!("<Extensions> <Scope xmlns='{SHIBMD}'>a.example</Scope> </Extensions>");
    let content = format!("{block}<IDPSSODescriptor>{block}</IDPSSODescriptor>");
    let before = verified(&entity("urn:a", "cacheDuration='PT1H'", &content), &[]).unwrap();
    let after = before.prune(|tree| {
        let scopes = tree.root().descendants().filter(|element| element.is(SHIBMD, "Scope"));
        scopes.map(|scope| (scope.id(), Warning::NoLifetime)).collect()
    });
    let after = after.unwrap();
    assert!(after.entity().xml.ends_with("\"><IDPSSODescriptor/></EntityDescriptor>"));
    assert!(after.entity().outline.idp_domains.is_empty());
    assert_eq!(after.warnings(), [Warning::NoLifetime, Warning::NoLifetime]);
}

#[test]
fn the_callers_error_ends_the_reading() {
    let reading = Reading { pins: &[], limits: &Limits::default(), now: NOW };
    let full = Code::Overloaded.because("full");
    let outcome = read_all(group("", &sp("urn:a")).as_bytes(), &reading, |_| Err(full.clone()));
    assert_eq!(outcome.unwrap_err(), full);
}

#[test]
fn warnings_and_skipped_entities_are_bounded() {
    let roles = format!("{SP}<PDPDescriptor {PAST}/>");
    let members: String = (0..150).map(|n| entity(&format!("urn:{n}"), "", &roles)).collect();
    let warnings = all(&group("cacheDuration='PT1H'", &members), &[]).unwrap().1.warnings;
    assert!(
        warnings[0].to_string().starts_with("\"urn:0\": ")
            && warnings[100..] == [Warning::More(50)]
    );

    let empty = group("", &"<EntityDescriptor/>".repeat(100_001));
    assert_refused(all(&empty, &[]), Code::BadDocument, "entities are unusable");
}

#[test]
fn broken_metadata_is_no_web_page() {
    let cases = [
        ("", true),
        ("Not found", true),
        ("{\"EntityDescriptor\": 1}", true),
        ("<!DOCTYPE html><html><EntityDescriptor>", true),
        ("<?xml version='1.0'?><!-- <EntityDescriptor> --><html/>", true),
        ("\u{FEFF}<?xml version='1.0'?>\n<!-- <html> --><md:EntityDescriptor entityID='", false),
        ("<!DOCTYPE EntitiesDescriptor[]><EntitiesDescriptor/>", false),
        ("<?xml version='1.0'?><!-- cut sho", false),
    ];
    for (text, is_page) in cases {
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!([is_web_page(text.as_bytes()), is_web_page(&utf16)], [is_page; 2], "{text}");
    }
}
