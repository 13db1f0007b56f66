mod expressions;
mod properties;
mod selection;

use super::*;
use crate::identifier::{Email, EntityId};
use crate::role::Role;

const ID: &str = "https://idp.example.org/idp";
const URN: &str = "urn:example:idp";
const TO_MD: &str = "!^.*$!https://md.example.org/!";
const TAKEN: &str = "taken: https://md.example.org/";

fn record(flags: &str, service: &str, regexp: &str, replacement: &str) -> Record {
    Record {
        order: 100,
        preference: 10,
        flags: flags.into(),
        service: service.into(),
        regexp: regexp.into(),
        replacement: replacement.into(),
    }
}

/// Asks about an entityID, or else about an email address.
fn select(subject: &str, role: Option<Role>, records: &[Record]) -> Vec<(Record, Verdict)> {
    let (id, email) = (EntityId::parse(subject, 1024), Email::parse(subject));
    let question = match subject.starts_with("https:") || subject.starts_with("urn:") {
        true => Question::Entity(id.as_ref().unwrap(), role),
        false => Question::Email(email.as_ref().unwrap()),
    };
    let verdicts = Selector::new(question).select(records);
    verdicts.into_iter().map(|(record, verdict)| (record.clone(), verdict)).collect()
}

fn verdict(subject: &str, role: Option<Role>, record: Record) -> Verdict {
    select(subject, role, &[record]).remove(0).1
}

#[track_caller]
fn assert_verdict(subject: &str, record: Record, words: &str) {
    let verdict = verdict(subject, None, record.clone()).to_string();
    assert!(verdict.contains(words), "{record}: {verdict}");
}

#[test]
fn each_service_type_serves_its_own_roles_in_any_spelling() {
    use Role::{AttributeAuthority, AuthnAuthority, Idp, Pdp, Sp};
    for (service, roles) in [
        ("PID2U+https", &Role::ALL[..]),
        ("pid2u+HTTPS", &Role::ALL),
        ("PID2U+https:", &Role::ALL),
        ("PID2U+https:entity", &Role::ALL),
        ("PID2U+https:EntityGroup", &Role::ALL),
        ("PID2U+https:entity:entitygroup", &Role::ALL),
        ("PID2U+https:entity:idpsso", &[Idp]),
        ("PID2U+https:entitygroup:idpssso", &[Idp]),
        ("PID2U+https:IdP", &[Idp]),
        ("PID2U+https:authn", &[Idp]),
        ("PID2U+https:spsso", &[Sp]),
        ("PID2U+https:entity:SPSSSO", &[Sp]),
        ("PID2U+https:authnauth", &[AuthnAuthority]),
        ("PID2U+https:attrauth", &[AttributeAuthority]),
        ("PID2U+https:pdp", &[Pdp]),
        ("PID2U+https:entity:idpsso:attrauth", &[Idp, AttributeAuthority]),
        ("PID2U+https:entity:trust", &[]),
        ("PID2U+https:entity:si", &[]),
        ("PID2U+https:entity:si:pdp", &[]),
        ("PID2U+https:entity:si:foo:pdp", &[Pdp]),
    ] {
        let rule = record("U", service, TO_MD, ".");
        assert_verdict(ID, rule.clone(), TAKEN);
        for role in Role::ALL {
            let expected =
                if roles.contains(&role) { TAKEN } else { "skipped: it is for another role" };
            assert_eq!(
                verdict(ID, Some(role), rule.clone()).to_string(),
                expected,
                "{service} {role}"
            );
        }
    }
}

#[test]
fn uddi_and_soap_locations_are_told_from_documents() {
    for (service, expected) in [
        ("PID2U+https:entity:si:foo", Protocol::Https),
        ("PID2U+https:si:endpoint", Protocol::Soap),
        ("PID2U+https:entity:si:foo:endpoint", Protocol::Soap),
        ("PID2U+uddi", Protocol::Uddi),
        ("PID2U+uddi:entity:si:foo", Protocol::Uddi),
        ("PID2U+UDDI:entity:si:foo:endpoint", Protocol::Uddi),
    ] {
        let verdict = verdict(ID, None, record("U", service, TO_MD, "."));
        assert!(matches!(verdict, Verdict::Taken(Lead::Url(_, it)) if it == expected), "{service}");
    }
}

#[test]
fn other_services_are_passed_over_and_broken_ones_are_flaws() {
    let too_long = format!("PID2U+https:{}", "a".repeat(33));
    for (service, words, is_flaw) in [
        ("", "another service", false),
        ("E2U+sip", "another service", false),
        ("NID2U+https", "another service", false),
        ("XPID2U+https", "another service", false),
        ("thttp+I2R", "another service", false),
        ("PID2U+ftp", "neither https nor uddi", true),
        ("PID2U+http", "neither https nor uddi", true),
        ("PID2U", "is not like", true),
        ("PID2U+", "is not like", true),
        ("PID2U+https::entity", "is not like", true),
        ("PID2U+https: entity:trust", "is not like", true),
        ("PID2U+https+uddi", "is not like", true),
        (&too_long, "is not like", true),
    ] {
        let rule = record("U", service, TO_MD, ".");
        assert_verdict(ID, rule.clone(), words);
        assert_eq!(verdict(ID, None, rule).is_flaw(), is_flaw, "{service}");
    }
}

#[test]
fn an_address_takes_the_nid2u_rules_of_an_idp() {
    for (service, words) in [
        ("NID2U+https", TAKEN),
        ("NID2U+https:idp", TAKEN),
        ("nid2u+https:entity:idpsso", TAKEN),
        ("NID2U+https:authn", TAKEN),
        ("NID2U+https:spsso", "another role"),
        ("NID2U+https:attrauth", "another role"),
        ("NID2U+uddi", "never fetched"),
        ("PID2U+https:idp", "another service"),
    ] {
        assert_verdict("ann@example.org", record("U", service, TO_MD, "."), words);
    }
}

#[test]
fn flags_and_rewrites_must_fit_together() {
    const ON: &str = "on to the rules of next.example.org";
    for (flags, service, regexp, replacement, words) in [
        ("u", "PID2U+https", TO_MD, ".", TAKEN),
        ("", "PID2U+https", "", "next.example.org.", ON),
        ("", "PID2U", "", "Next.Example.org.", ON),
        ("", "", "", "next.example.org.", ON),
        ("", "", r"!^https://idp\.([^/]*)/!next.\1!", ".", ON),
        ("", "E2U+sip", "", "next.example.org.", "another service"),
        ("", "", TO_MD, ".", "no domain name"),
        ("", "", "", r"a\.b.example.org.", "no domain name"),
        ("", "", "", ".", "the regexp is missing"),
        ("", "", "!.*!next.example.org!", "next.example.org.", "beside a regexp"),
        ("U", "PID2U+https", TO_MD, "md.example.org.", "beside a regexp"),
        ("U", "PID2U+https", "", "md.example.org.", "the regexp is missing"),
        ("X", "PID2U+https", TO_MD, ".", "the flags are neither"),
        ("US", "PID2U+https", TO_MD, ".", "the flags are neither"),
        ("U1", "PID2U+https", TO_MD, ".", "the flags are neither"),
        ("S", "PID2U+https", "", "md.example.org.", "need a URN and thttp"),
        ("A", "PID2U+https", "", "md.example.org.", "need a URN and thttp"),
    ] {
        assert_verdict(ID, record(flags, service, regexp, replacement), words);
    }
}

#[test]
fn a_urn_takes_the_services_and_flags_of_rfc_3404() {
    const HOST: &str = "r.example.org.";
    for (flags, service, regexp, replacement, words) in [
        ("U", "PID2U+https:entity", TO_MD, ".", TAKEN),
        ("U", "thttp+I2R", TO_MD, ".", TAKEN),
        ("u", "https+i2l", TO_MD, ".", TAKEN),
        ("A", "thttp+I2L", "", HOST, "https://r.example.org/uri-res/I2L?urn:example:idp"),
        ("a", "thttp+I2C+I2L+I2R", "", HOST, "/uri-res/I2R?"),
        ("A", "THTTP+n2r", "", HOST, "/uri-res/N2R?"),
        ("S", "thttp+I2R", "", HOST, "on to the servers of r.example.org"),
        ("", "thttp", "", HOST, "on to the rules of r.example.org"),
        ("S", "thttp+I2C", "", HOST, "another service"),
        ("S", "I2R+thttp", "", HOST, "another service"),
        ("S", "rcds+I2R", "", HOST, "unsupported: the flags S and A need"),
        ("P", "thttp+I2R", "", HOST, "unsupported: the flag P"),
    ] {
        assert_verdict(URN, record(flags, service, regexp, replacement), words);
    }
    let rule = record("A", "thttp+I2R", "", HOST);
    assert_verdict("urn:example:a b#c", rule, "/uri-res/I2R?urn:example:a%20b%23c");
}

#[test]
fn a_terminal_rule_must_give_an_absolute_web_url() {
    for output in [
        "md.example.org",
        "/idp.xml",
        "https:md.example.org",
        " https://md.example.org/",
        "https://",
        "file:///idp.xml",
        "ftp://md.example.org/",
        "https://good.example@md.example.org/",
        "https://:pw@md.example.org/",
    ] {
        let rule = record("U", "PID2U+https", &format!("!.*!{output}!"), ".");
        assert_verdict(ID, rule, "no absolute http(s) URL");
    }
}

#[test]
fn a_local_part_is_text_in_a_path_or_a_query_and_is_never_shown() {
    for (address, output, expected) in [
        ("buyer", r"https://md.example.org:8000/getmd?\1", Some("/getmd?buyer")),
        ("a+b&c=d#e", r"https://md.example.org/?u=\1", Some("/?u=a%2Bb%26c%3Dd%23e")),
        ("../../é", r"https://md.example.org/u/\1/\2", Some("/u/..%2F..%2F%C3%A9/example.org")),
        ("..", r"https://md.example.org/u/\1/idp.xml", None),
        ("buyer", r"https://\1.example.org/", None),
        ("buyer", r"https://md.example.org\1/", None),
        ("8443", r"https://md.example.org:\1/", None),
        ("https", r"\1://md.example.org/", None),
    ] {
        let rule = record("U", "NID2U+https", &format!("!^([^@]+)@(.*)$!{output}!"), ".");
        let verdict = verdict(&format!("{address}@example.org"), None, rule);
        let target = match &verdict {
            Verdict::Taken(Lead::Url(to, _)) if to.personal => &to.url[url::Position::BeforePath..],
            Verdict::Malformed(_) => "",
            other => panic!("{output}: {other}"),
        };
        assert_eq!(target, expected.unwrap_or_default(), "{output}");
        assert!(!format!("{verdict} {verdict:?}").contains(address), "{verdict}");
    }
}

#[test]
fn only_the_domain_of_an_address_may_name_a_host() {
    for (flags, regexp, words) in [
        ("U", r"!@(.*)!https://md.\1/!", TAKEN),
        ("", r"!@(.*)!saml.\1!", "on to the rules of saml.example.org"),
        ("", r"!(.*)@!\1.example.org!", "would send the local part to DNS"),
    ] {
        assert_verdict("ann@example.org", record(flags, "NID2U+https", regexp, "."), words);
    }
}

#[test]
fn a_record_prints_on_one_line() {
    let text = record("U", "PID2U\n", "!\x1b[2J!\"!", ".").to_string();
    assert_eq!(text, r#"100 10 "U" "PID2U\n" "!\u{1b}[2J!\"!" ."#);
}
