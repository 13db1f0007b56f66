use std::time::Duration;

use super::*;
use crate::xml::Element;
use crate::xml::ns::MDRPI;
use crate::xml::signature::template::signed;

fn block(content: &str) -> String {
    format!("<Extensions xmlns:r='{MDRPI}'>{content}</Extensions>")
}

fn registration(authority: &str) -> String {
    format!("<r:RegistrationInfo registrationAuthority='{authority}'/>")
}

fn publishers(entity: &Entity) -> Vec<String> {
    let tree = entity.tree().unwrap();
    let steps = tree.root().descendants().filter(|element| element.is(MDRPI, "Publication"));
    steps.map(|step| step.attribute("publisher").unwrap().into()).collect()
}

#[test]
fn the_smallest_lifetime_is_written_into_the_entity() {
    let (short, long) = (
        "validUntil='2031-01-01T00:00:00Z' cacheDuration='PT60S'",
        "validUntil='2032-01-01T00:00:00Z' cacheDuration='P1D'",
    );
    for [root, inner, own] in [[short, long, ""], [long, short, long], ["", long, short]] {
        let xml = group(root, &group(inner, &entity("urn:a", own, SP)));
        let entity = all(&xml, &[]).unwrap().0.remove(0);
        assert_eq!(entity.outline.valid_until.unwrap().to_string(), "2031-01-01T00:00:00Z");
        assert_eq!(entity.outline.cache_duration, Some(Duration::from_secs(60)));
        assert!(
            entity.xml.contains(r#""PT60S" entityID="urn:a" validUntil="2031-01-01T00:00:00Z""#)
        );
    }
}

#[test]
fn a_group_passes_nothing_to_its_siblings() {
    let first = group("cacheDuration='PT1S'", &(block(&registration("first")) + &sp("urn:b")));
    let (entities, document) = all(&group("", &(first + &sp("urn:a"))), &[]).unwrap();
    assert_eq!(entities[0].outline.registration_authority.as_deref(), Some("first"));
    assert_eq!(entities[1], all(&sp("urn:a"), &[]).unwrap().0[0]);
    assert_eq!(document.cache_duration, None);
}

#[test]
fn registration_is_pushed_down_into_a_new_first_child() {
    let xml = group(
        "",
        &(block(&registration("outer"))
            + &group("", &entity("urn:a", "xmlns:r='other' r:k=''", SP))),
    );
    let tree = verified(&xml, &[]).unwrap().entity().tree().unwrap();
    let names: Vec<_> =
        tree.root().descendants().map(|it| (it.namespace(), it.local_name())).collect();
    assert_eq!(names, [(MD, "Extensions"), (MDRPI, "RegistrationInfo"), (MD, "SPSSODescriptor")]);
}

#[test]
fn an_inner_registration_wins_with_a_warning() {
    let own = block(&registration("inner"));
    for member in
        [entity("urn:a", "", &(own.clone() + SP)), group("", &(own.clone() + &sp("urn:a")))]
    {
        let outer = block(&registration("outer").repeat(2));
        let found = verified(&group("", &(outer + &member)), &[]).unwrap();
        assert_eq!(found.entity().outline.registration_authority.as_deref(), Some("inner"));
        assert!(!found.entity().xml.contains("outer"));
        assert!(mentions(found.warnings(), "must not appear below"));
        assert!(mentions(found.warnings(), "more than one mdrpi:RegistrationInfo"));
    }
}

#[test]
fn the_sources_publication_heads_the_path() {
    let info = "<r:PublicationInfo publisher='feed' creationInstant='2029-01-01T00:00:00Z' \
                publicationId='7'><r:UsagePolicy>u</r:UsagePolicy></r:PublicationInfo>";
    let own = "<r:PublicationInfo publisherID='own'/>";
    let path = "<r:PublicationPath><r:Publication publisher='old'/></r:PublicationPath>";
    let member = |content: &str| entity("urn:a", "", &(block(content) + SP));
    let cases = [
        (group("", &(block(info) + &sp("urn:a"))), vec!["feed"]),
        (group("", &(block(&[path, info].concat()) + &sp("urn:a"))), vec!["feed", "old"]),
        (group("", &(block(info) + &member(&[own, path].concat()))), vec!["feed", "own", "old"]),
        (member(&[info, path].concat()), vec!["feed", "old"]),
    ];
    for (xml, expected) in cases {
        let (entities, document) = all(&xml, &[]).unwrap();
        assert_eq!(publishers(&entities[0]), expected);
        assert_eq!(document.created.unwrap().to_string(), "2029-01-01T00:00:00Z");
        let tree = entities[0].tree().unwrap();
        let kept = tree.root().child(MD, "Extensions").unwrap().children();
        assert_eq!(kept.map(Element::local_name).collect::<Vec<_>>(), ["PublicationPath"]);
        assert!(entities[0].xml.contains(r#"T00:00:00Z" publicationId="7" publisher="feed"/>"#));
    }
}

#[test]
fn a_publication_without_a_publisher_leaves_nothing_behind() {
    let found = verified(&entity("urn:a", "", &(block("<r:PublicationInfo/>") + SP)), &[]).unwrap();
    assert!(!found.entity().xml.contains("Extensions"));
}

#[test]
fn what_is_inherited_is_bounded() {
    let members: String = (0..400).map(|n| sp(&format!("urn:{n}"))).collect();
    let with_registration =
        |bytes| group("", &(block(&registration(&"x".repeat(bytes))) + &members));
    let declarations: String =
        (0..30).map(|n| format!(" xmlns:p{n}='{}'", "u".repeat(1000))).collect();
    let cases = [
        (with_registration(40_000), "32 KiB"),
        (with_registration(30_000), "32 times"),
        (group(&declarations, &"<EntitiesDescriptor/>".repeat(1000)), "32 times"),
        (group(&format!("xml:lang='{}'", "x".repeat(5000)), ""), "xml:*"),
    ];
    for (xml, cause) in cases {
        assert_refused(all(&xml, &[]), Code::TooLarge, cause);
    }
    assert_eq!(all(&with_registration(3000), &[]).unwrap().0.len(), 400);
}

#[test]
fn under_a_pin_only_signed_groups_pass_down_their_extensions() {
    let forged = block(&format!(
        "{}<r:PublicationInfo publisher='forged'/>\
         <r:PublicationPath><r:Publication publisher='forged'/></r:PublicationPath>",
        registration("forged")
    ));
    let inner = group("", &(block(&registration("real")) + &sp("urn:a")));
    let cases = [
        (entity("urn:a", "ID='x'", &format!("{{x}}{SP}")), None),
        (group("ID='x'", &format!("{{x}}{}", sp("urn:a"))), None),
        (group("ID='x'", &format!("{{x}}{inner}")), Some("real")),
    ];
    for (genuine, authority) in cases {
        let genuine = signed(&genuine, "x", &KEYS[0]);
        let found = verified(&group("", &(forged.clone() + &genuine)), &pin(0)).unwrap();
        assert_eq!(found.entity(), verified(&genuine, &pin(0)).unwrap().entity());
        assert_eq!(found.entity().outline.registration_authority.as_deref(), authority);
        assert!(mentions(found.warnings(), "no signature covers"));
    }
}

#[test]
fn of_an_entitys_repeated_elements_only_the_first_is_served() {
    let path = "<r:PublicationPath><r:Publication publisher='first'/></r:PublicationPath>";
    for first in [&registration("first"), path, "<r:PublicationInfo publisher='first'/>"] {
        let content = block(&(first.to_owned() + &first.replace("first", "second"))) + SP;
        let found = verified(&entity("urn:a", "", &content), &[]).unwrap();
        let xml = &found.entity().xml;
        assert!(xml.contains("first") && !xml.contains("second"), "{xml}");
        assert!(mentions(found.warnings(), "more than one mdrpi:"));
    }
}

#[test]
fn a_step_of_the_path_is_dated_in_utc_or_not_at_all() {
    for (source, step) in
        [("2029-01-01T02:00:00+02:00", Some("2029-01-01T00:00:00Z")), ("yesterday", None)]
    {
        let info = block(&format!("<r:PublicationInfo publisher='p' creationInstant='{source}'/>"));
        let found = verified(&group("", &(info + &sp("urn:a"))), &[]).unwrap();
        let tree = found.entity().tree().unwrap();
        let publication = tree.root().descendants().find(|it| it.is(MDRPI, "Publication"));
        assert_eq!(publication.unwrap().attribute("creationInstant"), step);
    }
}
