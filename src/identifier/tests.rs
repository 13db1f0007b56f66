use url::Host;

use super::*;
use crate::error::Code;

fn id(text: &str) -> EntityId {
    EntityId::parse(text, 1024).unwrap()
}

fn domain(text: &str) -> Domain {
    text.parse().unwrap()
}

#[test]
fn entity_ids_decompose_into_a_host_and_a_well_known_location() {
    for (text, host, well_known) in [
        ("https://idp.example.org/idp", Some("idp.example.org"), true),
        ("HTTP://IdP.Example.ORG:8443/a?b=c@d#e", Some("idp.example.org"), true),
        ("https://idp.example.org./idp", Some("idp.example.org"), true),
        ("https://bücher.example/", Some("xn--bcher-kva.example"), true),
        ("https://a_b.example.org", Some("a_b.example.org"), true),
        ("https://example.org/@alice", Some("example.org"), true),
        ("https://localhost/a.b", Some("localhost"), true),
        ("https://192.0.2.1/idp", None, true),
        ("https://0x7f.1/idp", None, true),
        ("https://[::1]:8443/idp", None, true),
        ("mailto:admin@Example.org", Some("example.org"), false),
        ("api://app.example.org/x", Some("app.example.org"), false),
        ("api://192.0.2.1/x", None, false),
        ("urn:example.org:idp", None, false),
        ("idp.example.org", None, false),
        ("idp.example.org:443", None, false),
        (" https://example.org/", None, false),
        ("https://exa mple.org/", None, false),
        ("https://example.org../", None, false),
        ("My Service", None, false),
    ] {
        let id = id(text);
        assert_eq!(id.as_str(), text);
        assert_eq!(id.host().map(Domain::as_str), host, "{text}");
        assert_eq!(id.well_known().is_some(), well_known, "{text}");
    }
}

#[test]
fn urns_start_at_their_namespace() {
    for (text, registry) in [
        ("urn:mace:incommon:example.edu", Some("mace.urn.arpa")),
        ("URN:Example:a@b", Some("example.urn.arpa")),
        ("urn:a.b:c", None),
        ("urn::c", None),
        ("urn:alone", None),
    ] {
        assert_eq!(id(text).urn_registry().map(Domain::as_str), registry, "{text}");
    }
}

#[test]
fn malformed_and_disguised_entity_ids_are_refused() {
    for (text, why) in [
        ("", "empty"),
        ("https://example.org/\n", "control"),
        ("a\u{85}b", "control"),
        ("https://good.example:pw@evil.example/", "user name"),
        ("https://@example.org/", "user name"),
        ("https:user@example.org", "user name"),
        (r"https://good.example\@evil.example/", "user name"),
        ("ftp://good.example:pw@evil.example/", "user name"),
        (r"https://good.example\.evil.example/", "ambiguous"),
        (r"https:\\example.org/", "ambiguous"),
        ("https://good.example%2eevil.example/", "ambiguous"),
        ("https://example。org/", "ambiguous"),
    ] {
        let error = EntityId::parse(text, 1024).unwrap_err();
        assert_eq!(error.code, Code::InvalidIdentifier);
        assert!(error.detail.contains(why), "{text}: {error}");
    }
}

#[test]
fn length_is_counted_in_characters() {
    assert!(EntityId::parse("ééé", 3).is_ok());
    assert!(EntityId::parse("éééé", 3).unwrap_err().detail.contains("limits.entity_id_length"));
}

#[test]
fn entity_ids_are_compared_exactly() {
    assert_eq!(id("https://example.org"), id("https://example.org"));
    assert_ne!(id("https://example.org"), id("https://example.org/"));
    assert_ne!(id("https://example.org"), id("https://Example.org"));
}

#[test]
fn the_host_that_is_judged_is_the_host_that_is_fetched() {
    let pieces =
        ["a", "B.c", ".", "/", "\\", "@", ":", "80", "%2e", "%40", "?", "#", "é", "。", " "];
    let mut random = fastrand::Rng::with_seed(1);
    let mut fetchable = 0;
    for _ in 0..5000 {
        let tail: String = (0..random.usize(1..8)).filter_map(|_| random.choice(pieces)).collect();
        let Ok(id) = EntityId::parse(&format!("https:{tail}"), 1024) else { continue };
        let Some(url) = id.well_known() else { continue };
        let fetched = match url.host() {
            Some(Host::Domain(name)) => Some(name.trim_end_matches('.')),
            _ => None,
        };
        assert_eq!(id.host().map(Domain::as_str), fetched, "{id}");
        assert_eq!((url.username(), url.password()), ("", None), "{id}");
        fetchable += 1;
    }
    assert!(fetchable > 500);
}

#[test]
fn domains_have_one_spelling() {
    assert_eq!(domain("Bücher.Example.").as_str(), "xn--bcher-kva.example");
    let (long_label, long_name) = ("a".repeat(64), "a.".repeat(127) + "a");
    for text in
        ["", ".", "a..b", ".a", "*.a", "a b", "a/b", "192.0.2.1", "::1", &long_label, &long_name]
    {
        assert!(text.parse::<Domain>().is_err(), "{text}");
    }
}

#[test]
fn the_registrable_domain_is_never_a_public_suffix() {
    for (name, registrable) in [
        ("a.b.example.org", Some("example.org")),
        ("idp.example.co.uk", Some("example.co.uk")),
        ("idp.alice.github.io", Some("alice.github.io")),
        ("idp.forged.example", Some("forged.example")),
        ("co.uk", None),
        ("localhost", None),
    ] {
        assert_eq!(domain(name).registrable(), registrable.map(domain));
    }
}

#[test]
fn containment_goes_by_whole_labels() {
    let parent = domain("example.org");
    assert!(parent.is_within(&parent));
    assert!(domain("a.example.org").is_within(&parent));
    assert!(!domain("badexample.org").is_within(&parent));
    assert!(!domain("org").is_within(&parent));
}

#[test]
fn email_addresses_are_read_forgivingly() {
    for (text, address) in [
        (" Alice@Example.ORG. ", "Alice@example.org"),
        ("MAILTO:alice @ example.org", "alice@example.org"),
        ("jörg+x@bücher.example", "jörg+x@xn--bcher-kva.example"),
        ("@example.org", "anonymous@example.org"),
        ("example.org", "anonymous@example.org"),
    ] {
        let email = Email::parse(text).unwrap();
        assert_eq!(email.address(), address);
        assert_eq!(format!("{email:?}"), format!("…@{}", email.domain()));
    }
}

#[test]
fn a_refused_email_address_is_not_quoted() {
    let long = format!("{}@example.org", "alice".repeat(13));
    for text in
        ["", "alice", "alice@", "alice@[::1]", "alice@a@example.org", "alice\0@a.example", &long]
    {
        let error = Email::parse(text).unwrap_err();
        assert_eq!(error.code, Code::InvalidIdentifier);
        assert!(!error.detail.contains("alice"), "{error}");
    }
}

#[test]
fn sha1_matches_the_published_vector() {
    assert_eq!(hex::encode(sha1("abc")), "a9993e364706816aba3e25717850c26c9cd0d89d");
}
