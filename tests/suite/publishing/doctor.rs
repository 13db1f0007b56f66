//! `samlmd doctor`. Weak keys and signatures need other tools, and are in tests/interop.

use mocks::dns::{Fault, Signing};
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{BadCertificate, Page};
use serde_json::Value;

use crate::harness::aids::{HOST, rule};
use crate::harness::{IDP, World, in_seconds};

const MAIL: &str = "ann.lee@example.org";

/// A flawless publication, for each test to spoil in one way.
struct Patient {
    world: World,
    signer: Signer,
    url: String,
}

/// A finding's severity and topic, and words of its detail and of its remedy.
type Expected<'a> = [&'a str; 4];

const UNRESOLVED: Expected = ["error", "result", "does not resolve", ""];
const UNDISCOVERED: Expected = ["error", "result", "no IdP is discovered", ""];

impl Patient {
    async fn new() -> Self {
        let world = World::new().await;
        let url = world.serve("md.example.org", "/idp.xml", Page::empty(404));
        world.point(HOST, "PID2U+https", &url);
        world.point("example.org", "NID2U+https", &url);
        let patient = Self { world, signer: Signer::ecdsa(), url };
        patient.publish(patient.idp().xml());
        patient
    }

    fn idp(&self) -> Entity {
        self.entity(IDP)
    }

    fn entity(&self, id: &str) -> Entity {
        let idp = Entity::idp(id).signing_key(&self.signer).scope("example.org");
        idp.cache_duration("PT6H").signed_by(&self.signer)
    }

    fn publish(&self, xml: String) {
        self.serve(Page::metadata(xml));
    }

    fn serve(&self, page: Page) {
        self.world.web.set("md.example.org", "/idp.xml", page);
    }

    fn rule(&self, order: u16) -> String {
        rule(order, 10, "PID2U+https", &self.url)
    }

    /// Asserts exactly these findings beside those that are ok, and the exit status to match.
    async fn has(&self, subject: &str, expected: &[Expected<'_>]) {
        let outcome = self.world.run_line(&format!("doctor --json {subject}")).await;
        let outcome = outcome.exits(expected.iter().any(|it| it[0] == "error").into());
        let report = outcome.json();
        let all = report["findings"].as_array().unwrap();
        let faults: Vec<&Value> = all.iter().filter(|it| it["severity"] != "ok").collect();
        assert_eq!(faults.len(), expected.len(), "{}", outcome.stdout);
        for (found, expected) in faults.iter().zip(expected) {
            for (field, words) in ["severity", "topic", "detail", "remedy"].iter().zip(expected) {
                let text = found[field].as_str().unwrap_or_default();
                assert!(text.contains(words), "{words:?} is not in {}", outcome.stdout);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flawless_publication_gets_a_clean_bill_of_health() {
    let patient = Patient::new().await;
    let with_charset = "application/samlmetadata+xml; charset=UTF-8";
    patient.serve(Page::new(patient.idp().xml()).content_type(with_charset));
    for subject in [IDP, MAIL, "example.org", "mailto:ann@example.org"] {
        patient.has(subject, &[]).await;
    }
    let report = patient.world.run(&["doctor", IDP]).await.exits(0).stdout;
    let topics: Vec<_> = report.lines().map(|line| line[..19].trim_end()).collect();
    assert_eq!(topics, ["ok       dns", "ok       signature", "ok       result"], "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unsigned_zone_is_an_error_unless_another_ground_holds() {
    let patient = Patient::new().await;
    patient.world.sign(HOST, Signing::Unsigned);
    let unsigned =
        |severity| [severity, "dns", "is in an unsigned zone", "sign the zone with DNSSEC"];
    patient.has(IDP, &[unsigned("error"), UNRESOLVED]).await;
    patient.has(MAIL, &[unsigned("error"), UNRESOLVED, UNDISCOVERED]).await;

    patient.world.write("pin.pem", patient.signer.certificate_pem());
    patient.world.configure("[[trust.pin]]\ncerts = ['pin.pem']");
    patient.has(IDP, &[unsigned("warning")]).await;
    patient.publish(Entity::idp(IDP).xml());
    let no_signature = ["error", "trust", "not signed", "sign with that key"];
    patient.has(IDP, &[unsigned("warning"), no_signature, UNRESOLVED]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_run_shows_every_fault_with_its_remedy() {
    let patient = Patient::new().await;
    patient.world.sign(HOST, Signing::Unsigned);
    patient.serve(Page::new(Entity::idp(IDP).scope("example.com").xml()).content_type("text/xml"));
    let expected = [
        ["error", "dns", "unsigned zone", "DS record"],
        ["warning", "http", "\"text/xml\"", "Content-Type: application/samlmetadata+xml"],
        ["warning", "signature", "not signed", "samlmd sign"],
        ["warning", "lifetime", "neither validUntil nor cacheDuration", "--valid-for"],
        ["warning", "key", "no signing key", "KeyDescriptor"],
        ["warning", "claims", "example.com", "limit scopes"],
        UNRESOLVED,
    ];
    patient.has(IDP, &expected).await;
    let report = patient.world.run(&["doctor", IDP]).await.exits(1).stdout;
    assert_eq!(report.matches(" to mend: ").count(), expected.len() - 1, "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_broken_zone_is_told_from_an_upstream_that_strips_dnssec() {
    let patient = Patient::new().await;
    for signing in [Signing::Forged, Signing::Expired] {
        patient.world.sign(HOST, signing);
        patient.has(IDP, &[["error", "dns", "DNSSEC", "sign the zone again"], UNRESOLVED]).await;
    }
    patient.world.sign(HOST, Signing::Nsec);
    for (fault, remedy) in [
        (Fault::StripSignatures, "this machine's nameserver strips DNSSEC records"),
        (Fault::ServFail, "set dns.naptr = false"),
    ] {
        patient.world.dns.fail(fault);
        patient.has(IDP, &[["error", "dns", "", remedy], UNRESOLVED]).await;
        patient.has(MAIL, &[["error", "dns", "", remedy], UNDISCOVERED]).await;
    }
    patient.world.dns.mend();
    patient.world.dns.fail_only("idp.example.org NAPTR", Fault::ServFail);
    let remedy = "check that the zone's servers answer";
    patient.has(IDP, &[["error", "dns", "SERVFAIL", remedy], UNRESOLVED]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn malformed_and_shadowed_rules_are_named() {
    let patient = Patient::new().await;
    let (good, late) = (patient.rule(100), patient.rule(200));
    let malformed = patient.rule(50).replace("xml!", "xml");
    patient.world.set_records(HOST, "NAPTR", &[&malformed, &good, &late]);
    let expected = [
        ["warning", "rule", "lacks a delimiter", "samlmd record ENTITY_ID URL"],
        ["warning", "rule", "a rule of order 100 matched", "shadowed"],
    ];
    patient.has(IDP, &expected).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_rule_the_well_known_location_is_examined() {
    let patient = Patient::new().await;
    let no_rule = ["warning", "dns", "no NAPTR rule applies", "samlmd record"];
    let id = patient.world.serve("own.example.org", "/idp", Page::html("<html>Welcome</html>"));
    patient
        .has(&id, &[no_rule, ["error", "http", "a web page", "samlmd record"], UNRESOLVED])
        .await;

    let wrapped = Group::of([patient.entity(&id)]).cache_duration("PT1H").xml();
    patient.world.serve("own.example.org", "/idp", Page::metadata(wrapped));
    patient.has(&id, &[no_rule, ["warning", "document", "wraps", "root element"]]).await;

    let moved = Page::metadata(patient.entity(&id).xml());
    let moved = patient.world.serve("md.example.net", "/moved.xml", moved);
    patient.world.serve("own.example.org", "/idp", Page::redirect(&moved));
    patient.has(&id, &[no_rule, ["warning", "claims", "a redirect", "must not redirect"]]).await;

    let plain = ["error", "http", "plain http", "samlmd record"];
    patient.has("http://plain.example.org/idp", &[no_rule, plain, UNRESOLVED]).await;
    let nothing = ["error", "result", "not-found", "samlmd record"];
    patient.has("example.com", &[no_rule, nothing]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_well_known_location_is_examined_where_consumers_fall_back_to_it() {
    let patient = Patient::new().await;
    let (world, host) = (&patient.world, "own.example.org");
    let id = world.web.url(host, "/idp");
    world.serve(host, "/idp", Page::new(patient.entity(&id).xml()).content_type("text/xml"));
    let own = ["warning", "http", &id, "Content-Type"];

    world.point("example.org", "PID2U+https", &patient.url);
    patient.has(&id, &[["warning", "rule", "is about others", "a rule of its own"], own]).await;
    world.point(host, "PID2U+https", &patient.url);
    patient.has(&id, &[["error", "document", "does not hold", ""], own]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idp_behind_another_roles_document_is_an_error_until_its_rule_is_untyped() {
    let patient = Patient::new().await;
    let other = patient.world.web.url("md.example.org", "/aa.xml");
    let authority = Entity::idp(IDP).cache_duration("PT1H").xml();
    let authority = authority.replace("SingleSignOnService", "AttributeService");
    patient.world.write("aa.xml", authority.replace("IDPSSO", "AttributeAuthority"));
    patient.world.make_key("").await;
    let signed = patient.world.run_line("sign aa.xml").await.exits(0).stdout;
    patient.world.serve("md.example.org", "/aa.xml", Page::metadata(signed));
    let typed = |role| patient.rule(100).replace("+https", &format!("+https:{role}"));
    let authority = typed("attrauth").replace(&patient.url, &other);

    patient.world.set_records(HOST, "NAPTR", &[&typed("idpsso"), &authority]);
    patient.has(MAIL, &[["error", "result", "is no IdP unless", "no --role"]]).await;
    patient.world.set_records(HOST, "NAPTR", &[&patient.rule(100), &authority]);
    patient.has(MAIL, &[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_id_without_a_domain_needs_a_feed() {
    let patient = Patient::new().await;
    for id in ["urn:example:idp", "idp.example.org/idp"] {
        patient.has(id, &[["error", "dns", "names no domain", "in a feed"], UNRESOLVED]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_that_consumers_refuse_is_an_error() {
    let patient = Patient::new().await;
    let idp = patient.idp();
    let altered = idp.xml().replace("login.invalid", "other.invalid");
    let expired = idp.clone().valid_until("2001-01-01T00:00:00Z").xml();
    for (page, topic, remedy) in [
        (Page::metadata(altered), "signature", "as the last step"),
        (Page::metadata(expired), "lifetime", "a later validUntil"),
        (Page::metadata(Entity::idp("urn:other").xml()), "document", "shows this entityID"),
        (Page::metadata(&idp.xml()[..300]), "document", "samlmd check"),
        (Page::empty(404), "http", "put the metadata on a web server"),
        (Page::empty(500), "http", "answer 200"),
    ] {
        patient.serve(page);
        patient.has(IDP, &[["error", topic, &patient.url, remedy], UNRESOLVED]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_consumers_will_not_talk_to_is_an_error() {
    let patient = Patient::new().await;
    patient.world.web.spoil_certificate("md.example.org", BadCertificate::Expired);
    patient.has(IDP, &[["error", "http", "certificate", "public authority"], UNRESOLVED]).await;
    patient.world.configure("fetch.allow_networks = []");
    patient.has(IDP, &[["error", "http", "127.0.0.1", "public address"], UNRESOLVED]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_about_to_expire_is_a_warning() {
    let patient = Patient::new().await;
    patient.publish(patient.idp().valid_until(in_seconds(3600)).xml());
    patient.has(IDP, &[["warning", "lifetime", "the document expires at", "daily"]]).await;

    patient.world.make_key("--name assertions --valid-for 20d").await;
    let pem = std::fs::read_to_string(patient.world.path("signer.pem")).unwrap();
    let short_lived: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let xml = patient.idp().xml().replace(&patient.signer.certificate_base64(), &short_lived);
    patient.world.write("idp.xml", xml);
    patient.publish(patient.world.run_line("sign idp.xml").await.exits(0).stdout);
    patient.has(IDP, &[["warning", "key", "assertions\" expires at", "a new key beside it"]]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_claim_that_consumers_drop_is_named() {
    let patient = Patient::new().await;
    patient.publish(patient.idp().registered_by("urn:federation").scope("example.com").xml());
    let dropped = |claim| ["warning", "claims", claim, "pin your key"];
    patient.has(IDP, &[dropped("RegistrationInfo"), dropped("example.com")]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_that_the_document_lacks_is_an_error() {
    let patient = Patient::new().await;
    patient.has(&format!("{IDP} --role idp"), &[]).await;
    let missing = ["error", "document", "no SPSSODescriptor", "--role spsso"];
    patient.has(&format!("{IDP} --role sp"), &[missing, UNRESOLVED]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mail_domains_idp_must_publish_for_itself() {
    let patient = Patient::new().await;
    patient.world.set_records(HOST, "NAPTR", &[]);
    let expected = [
        ["warning", "dns", "no NAPTR rule applies", "samlmd record ENTITY_ID URL"],
        ["error", "http", IDP, ""],
        UNRESOLVED,
        ["error", "result", "publishes nothing of its own", "under its own entityID"],
    ];
    patient.has(MAIL, &expected).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_report_holds_no_local_part_and_cannot_drive_the_terminal() {
    let patient = Patient::new().await;
    let by_user = patient.world.web.url("md.example.org", r"/\\1.xml");
    let rule = format!(r#"100 10 "U" "NID2U+https" "!^(.*)@!{by_user}!" ."#);
    patient.world.set_records("example.org", "NAPTR", &[&rule]);
    let report = patient.world.run(&["doctor", MAIL]).await.exits(1).stdout;
    assert_eq!(patient.world.web.hits("md.example.org", "/ann.lee.xml"), 2, "{report}");
    assert!(!report.contains("ann.lee"), "{report}");

    let idp = Entity::idp("urn:a\u{202e}b");
    patient.world.serve("md.example.org", "/ann.lee.xml", Page::metadata(idp.xml()));
    let report = patient.world.run(&["doctor", MAIL]).await.exits(1).stdout;
    assert!(report.contains(r"urn:a\u{202e}b") && !report.contains('\u{202e}'), "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn feeds_and_the_daemons_key_play_no_part_but_the_domain_lists_do() {
    let patient = Patient::new().await;
    patient.world.write("feed.xml", patient.idp().xml());
    patient.serve(Page::empty(404));
    let settings =
        "signing = { key = 'absent.key', cert = 'absent.pem' }\n[[feed]]\nfile = 'feed.xml'";
    patient.world.configure(settings);
    patient.has(IDP, &[["error", "http", "404", ""], UNRESOLVED]).await;

    patient.world.configure("trust.deny_domains = ['example.org']");
    patient.world.dns.take_queries();
    for subject in [IDP, MAIL] {
        patient.world.run(&["doctor", subject]).await.fails_with(1, "trust.deny_domains");
    }
    assert_eq!(patient.world.dns.take_queries(), [""; 0]);
    let problem = patient.world.run(&["doctor", "--json", "ann"]).await.exits(1).json();
    assert_eq!(problem["code"], "invalid-identifier");
}
