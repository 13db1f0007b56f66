use mocks::dns::{Fault, Nameserver, Signing};

use super::*;
use crate::dns::Security::{Insecure, Secure};
use crate::dns::testing::{client, client_with};
use crate::testing::assert_refused;

const ID: &str = "https://idp.example.org/idp";

/// A terminal rule of this preference, which leads to `https://md.example/{path}`.
fn rule(owner: &str, preference: u16, path: &str) -> String {
    let regexp = format!("!^.*$!https://md.example/{path}!");
    format!("{owner} NAPTR 100 {preference} U PID2U+https \"{regexp}\" .\n")
}

/// A non-terminal rule.
fn onward(owner: &str, preference: u16, next: &str) -> String {
    format!("{owner} NAPTR 100 {preference} \"\" \"\" \"\" {next}\n")
}

async fn serve(example_org: &str) -> Nameserver {
    let dns = Nameserver::start().await;
    dns.set("example.org", Signing::Nsec, example_org);
    dns
}

async fn locate(dns: &Nameserver, id: &str) -> Result<Located> {
    let id = EntityId::parse(id, 1024).unwrap();
    entity(&client(dns), &id, None, &Limits::default(), &Trace::default()).await
}

async fn locate_email(dns: &Nameserver, address: &str, trace: &Trace) -> Result<Located> {
    email(&client(dns), &Email::parse(address).unwrap(), &Limits::default(), trace).await
}

fn places(located: &Located) -> Vec<(&str, Security)> {
    let urls = located.locations.iter().map(|it| (it.url.as_str(), it.dnssec));
    urls.map(|(url, dnssec)| (url.trim_start_matches("https://md.example/"), dnssec)).collect()
}

fn names_asked(dns: &Nameserver) -> Vec<String> {
    let queries = dns.take_queries();
    let mut names: Vec<_> =
        queries.iter().filter_map(|it| it.strip_suffix(" NAPTR")).map(String::from).collect();
    // A busy machine may send a query twice.
    names.dedup();
    names
}

#[tokio::test]
async fn the_host_is_asked_and_then_its_registrable_domain_and_nothing_between() {
    let zone = [rule("@", 1, "domain"), rule("idp", 1, "host"), rule("dept", 1, "between")];
    let dns = serve(&zone.concat()).await;
    dns.set("uk", Signing::Nsec, &rule("co", 1, "suffix"));
    for (id, asked, found) in [
        ("https://IdP.Example.org.:8443/idp", &["idp.example.org"][..], Some(("host", false))),
        ("mailto:admin@idp.example.org", &["idp.example.org"], Some(("host", false))),
        ("https://example.org/", &["example.org"], Some(("domain", false))),
        (
            "https://a.dept.example.org/",
            &["a.dept.example.org", "example.org"],
            Some(("domain", true)),
        ),
        (
            "https://bücher.example.org/",
            &["xn--bcher-kva.example.org", "example.org"],
            Some(("domain", true)),
        ),
        ("https://idp.firm.co.uk/", &["idp.firm.co.uk", "firm.co.uk"], None),
        ("https://firm.co.uk/", &["firm.co.uk"], None),
    ] {
        let located = locate(&dns, id).await.unwrap();
        let first =
            places(&located).first().map(|(path, _)| (*path, located.by_registrable_domain));
        assert_eq!((first, located.dnssec), (found, Some(Secure)), "{id}");
        assert_eq!(names_asked(&dns), asked, "{id}");
    }
}

#[tokio::test]
async fn an_identifier_without_a_domain_skips_dns() {
    let dns = serve("").await;
    for id in
        ["https://192.0.2.1/", "https://[::1]/", "https://localhost/", "idp.example.org", "urn:"]
    {
        assert_eq!(locate(&dns, id).await, Ok(Located::default()), "{id}");
    }
    assert!(dns.take_queries().is_empty());
}

#[tokio::test]
async fn rules_that_give_no_document_leave_the_way_open_to_the_domain() {
    for (record, reported, warnings) in [
        (r#"U E2U+sip "!.*!sip:a@example.org!" ."#, 0, 0),
        (r#"U PID2U+https "!^urn:!https://md.example/!" ."#, 0, 0),
        (r#"U PID2U+https "!.*!https://md.example/" ."#, 0, 1),
        (r#"U PID2U+uddi "!.*!https://md.example/wsdl!" ."#, 1, 0),
        (r#""" "" "" nowhere"#, 0, 0),
    ] {
        let dns = serve(&format!("idp NAPTR 1 1 {record}\n{}", rule("@", 1, "domain"))).await;
        let located = locate(&dns, ID).await.unwrap();
        assert!(located.by_registrable_domain, "{record}");
        assert_eq!(places(&located)[reported..], [("domain", Secure)], "{record}");
        assert_eq!(located.warnings.len(), warnings, "{record}");
    }
}

#[tokio::test]
async fn bogus_data_or_a_failure_at_any_step_ends_the_look_up() {
    let zone = [rule("@", 1, "domain"), onward("two", 1, "next"), rule("two", 2, "last")];
    let dns = serve(&zone.concat()).await;
    let mut bare = dns.reply("idp.example.org NAPTR");
    bare.authorities.clear();
    for (fault, code) in
        [(Fault::ServFail, Code::DnsFailure), (Fault::Substitute(bare.into()), Code::DnssecBogus)]
    {
        for (id, spoiled) in [
            (ID, "idp.example.org"),
            (ID, "example.org"),
            ("https://two.example.org/", "next.example.org"),
        ] {
            dns.mend();
            dns.fail_only(&format!("{spoiled} NAPTR"), fault.clone());
            assert_refused(locate(&dns, id).await, code, &format!("{spoiled}. NAPTR"));
            assert_eq!(names_asked(&dns).last().unwrap(), spoiled);
        }
    }
}

#[tokio::test]
async fn a_location_is_as_strong_as_the_weakest_step_on_its_way() {
    let signed = [
        rule("@", 1, "domain"),
        rule("end", 1, "end"),
        onward("inside", 1, "end"),
        onward("outside", 1, "back.unsigned.example."),
        "alias CNAME alias.unsigned.example.\n".into(),
        "gone CNAME gone.unsigned.example.\n".into(),
        onward("both", 1, "back.unsigned.example."),
        rule("both", 2, "end"),
        onward("dead", 1, "gone.unsigned.example."),
    ];
    let dns = serve(&signed.concat()).await;
    let unsigned = onward("back", 1, "end.example.org.") + "alias CNAME end.example.org.";
    dns.set("unsigned.example", Signing::Unsigned, &unsigned);
    dns.set("child.example.org", Signing::Unsigned, "");
    for (host, expected, whole) in [
        ("inside", &[("end", Secure)][..], Secure),
        ("absent", &[("domain", Secure)], Secure),
        ("outside", &[("end", Insecure)], Insecure),
        ("alias", &[("end", Insecure)], Insecure),
        ("both", &[("end", Insecure), ("end", Secure)], Insecure),
        ("idp.child", &[("domain", Insecure)], Insecure),
        ("gone", &[("domain", Insecure)], Insecure),
        ("dead", &[("domain", Insecure)], Insecure),
    ] {
        let located = locate(&dns, &format!("https://{host}.example.org/")).await.unwrap();
        assert_eq!((&places(&located)[..], located.dnssec), (expected, Some(whole)), "{host}");
    }
}

#[tokio::test]
async fn the_result_lives_for_the_smallest_ttl_of_any_step() {
    let zone = [
        rule("@ 900", 1, "domain"),
        rule("long 900", 1, "long"),
        rule("short 7", 1, "short"),
        rule("zero 0", 1, "zero"),
        onward("to-short 900", 1, "short"),
        onward("to-long 11", 1, "long"),
        "alias 13 CNAME long\n".into(),
    ];
    let dns = serve(&zone.concat()).await;
    for (host, ttl) in [
        ("long.example.org", 900),
        ("zero.example.org", 0),
        ("to-short.example.org", 7),
        ("to-long.example.org", 11),
        ("alias.example.org", 13),
        ("denied.example.org", 60),
        ("idp.unregistered.example", 60),
    ] {
        assert_eq!(locate(&dns, &format!("https://{host}/")).await.unwrap().ttl, ttl, "{host}");
    }
}

#[tokio::test]
async fn every_rule_of_a_chain_applies_to_the_original_identifier() {
    let dns = serve(
        r#"
        idp       NAPTR 1 1 "" ""          "!^https://[^/]*/(.*)$!\\1.rules.example.org!" .
        idp.rules NAPTR 1 1 U  PID2U+https "!^https://([^/]*)/.*$!https://md.example/\\1!" .
        "#,
    )
    .await;
    assert_eq!(places(&locate(&dns, ID).await.unwrap()), [("idp.example.org", Secure)]);
}

#[tokio::test]
async fn alternatives_keep_their_order_through_chains_that_meet_again() {
    let zone = [
        rule("idp", 3, "c"),
        onward("idp", 1, "left"),
        onward("idp", 2, "right"),
        onward("left", 1, "end"),
        onward("right", 1, "end"),
        rule("right", 2, "b"),
        rule("end", 9, "a"),
    ];
    let located = locate(&serve(&zone.concat()).await, ID).await.unwrap();
    assert_eq!(places(&located), [("a", Secure), ("b", Secure), ("c", Secure)]);
}

#[tokio::test]
async fn rules_may_not_loop() {
    for zone in [
        onward("idp", 1, "IDP"),
        onward("idp", 1, "a") + &onward("a", 1, "b") + &onward("b", 1, "a"),
        onward("idp", 1, "a") + "a CNAME idp",
    ] {
        assert_refused(locate(&serve(&zone).await, ID).await, Code::DnsFailure, "rules loop");
    }
}

#[tokio::test]
async fn aliases_and_rules_share_ten_steps() {
    let step = |n: usize| match n % 2 {
        0 => onward(&format!("n{n}"), 1, &format!("n{}", n + 1)),
        _ => format!("n{n} CNAME n{}\n", n + 1),
    };
    let dns = serve(&((0..11).map(step).collect::<String>() + &rule("n11", 1, "end"))).await;
    assert_eq!(places(&locate(&dns, "https://n1.example.org/").await.unwrap()), [("end", Secure)]);
    let outcome = locate(&dns, "https://n0.example.org/").await;
    assert_refused(outcome, Code::DnsFailure, "limits.dns_steps");
}

#[tokio::test]
async fn locations_and_warnings_are_bounded_and_uddi_crowds_out_no_document() {
    let each = |n: u16| {
        let document = rule("idp", 50 + n, &n.to_string());
        let wsdl = rule("idp", n, &format!("{n}.wsdl")).replace("+https", "+uddi");
        [document, wsdl, rule("idp", n, "!")].concat()
    };
    let located = locate(&serve(&(0..12).map(each).collect::<String>()).await, ID).await.unwrap();
    let documents = located.locations.iter().filter(|it| it.is_fetchable());
    assert!(documents.map(|it| it.preference).eq(50..58));
    assert_eq!((located.locations.len(), located.warnings.len()), (16, 8));
}

#[tokio::test]
async fn a_role_selects_at_every_step() {
    let dns = serve(
        r#"
        idp NAPTR 1 1 "" PID2U+https:idpsso ""                         all
        all NAPTR 1 1 U  PID2U+https:spsso  "!.*!https://md.example/sp!"  .
        all NAPTR 2 1 U  PID2U+https:idpsso "!.*!https://md.example/idp!" .
        "#,
    )
    .await;
    let (id, limits, trace) = (EntityId::parse(ID, 1024).unwrap(), Limits::default(), Trace::on());
    for (role, expected) in [(Role::Idp, &[("idp", Secure)][..]), (Role::Sp, &[])] {
        let located = entity(&client(&dns), &id, Some(role), &limits, &trace).await.unwrap();
        assert_eq!(places(&located), expected);
    }
    let story: String = trace.steps().iter().map(|step| format!("{}\n", step.text)).collect();
    for words in ["all.example.org. NAPTR: 2 records (secure, TTL 300)", "for another role"] {
        assert!(story.contains(words), "{story}");
    }
}

#[tokio::test]
async fn a_urn_is_resolved_from_its_registry_by_rfc_3404() {
    let dns = serve(
        r#"
        u NAPTR 1 1 U thttp+I2R "!^urn:x:(.*)$!https://md.example/\\1!i" .
        a NAPTR 1 1 A thttp+I2L "" md.example.
        s NAPTR 1 1 S thttp+I2R "" _thttp._tcp
        weak NAPTR 1 1 S thttp+I2R "" _thttp._tcp.unsigned.example.
        none NAPTR 1 1 S thttp+I2R "" _none._tcp
        p NAPTR 1 1 P thttp+I2R "" md.example.
        _thttp._tcp 40 SRV 2 9 443  backup.example.
        _thttp._tcp 40 SRV 1 1 8443 light.example.
        _thttp._tcp 40 SRV 1 5 443  md.example.
        _none._tcp     SRV 0 0 0    .
        "#,
    )
    .await;
    dns.set("urn.arpa", Signing::Nsec, r#"x NAPTR 1 1 "" "" "!^urn:x:(.*)$!\\1.example.org!i" ."#);
    dns.set("unsigned.example", Signing::Unsigned, "_thttp._tcp SRV 1 1 443 md.example.");
    let servers = [
        ("uri-res/I2R?urn:x:s", Secure),
        ("https://light.example:8443/uri-res/I2R?urn:x:s", Secure),
        ("https://backup.example/uri-res/I2R?urn:x:s", Secure),
    ];
    for (urn, expected, ttl) in [
        ("URN:X:u", &[("u", Secure)][..], 300),
        ("urn:x:a", &[("uri-res/I2L?urn:x:a", Secure)], 300),
        ("urn:x:s", &servers, 40),
        ("urn:x:weak", &[("uri-res/I2R?urn:x:weak", Insecure)], 300),
        ("urn:x:none", &[], 300),
    ] {
        let located = locate(&dns, urn).await.unwrap();
        assert_eq!((&places(&located)[..], located.ttl), (expected, ttl), "{urn}");
    }
    let located = locate(&dns, "urn:x:p").await.unwrap();
    assert!(
        located.locations.is_empty() && located.warnings[0].contains("unsupported: the flag P")
    );
    dns.take_queries();
    assert!(locate(&dns, "urn:other:idp").await.unwrap().locations.is_empty());
    assert_eq!(names_asked(&dns), ["other.urn.arpa"]);
}

#[tokio::test]
async fn an_address_is_matched_whole_at_its_mail_domain_alone() {
    let dns = serve(
        r#"
        @ NAPTR 1 1 U PID2U+https     "!.*!https://md.example/entity!"                .
        @ NAPTR 2 1 U NID2U+https:idp "!^staff-.*@example\\.org$!https://md.example/staff!" .
        @ NAPTR 3 1 U NID2U+https     "!.*!https://md.example/all!"                   .
        "#,
    )
    .await;
    for (address, expected) in [
        ("staff-ann@Example.ORG", &[("staff", Secure)][..]),
        ("ann@example.org", &[("all", Secure)]),
        ("example.org", &[("all", Secure)]),
        ("ann@dept.example.org", &[]),
    ] {
        let located = locate_email(&dns, address, &Trace::default()).await.unwrap();
        assert_eq!(places(&located), expected, "{address}");
    }
}

#[tokio::test]
async fn a_local_part_reaches_no_query_trace_warning_or_error() {
    let many = |n| format!(r#"@ NAPTR 1 {n} U NID2U+https "!(.*)@!https://md.example/{n}/\\1!" ."#);
    let zone = (0..10).map(many).collect::<Vec<_>>().join("\n")
        + r#"
        @ NAPTR 1 20 U  NID2U+uddi  "!(.*)@!https://md.example/?\\1!" .
        @ NAPTR 1 21 U  NID2U+https "!(.*)@!https://\\1.example/!"    .
        @ NAPTR 1 22 U  NID2U+https "!(.*)@!\\1!"                     .
        @ NAPTR 1 23 "" ""          "!(.*)@!\\1.example.org!"         .
        @ NAPTR 1 24 "" ""          ""                                next
        @ NAPTR 2 1  U  NID2U+https "!(.*)@!https://md.example/\\1!"  .
        "#;
    let (dns, trace) = (serve(&zone).await, Trace::on());
    let located = locate_email(&dns, "secret@example.org", &trace).await.unwrap();
    assert_eq!(places(&located)[0], ("0/secret", Secure));
    assert!(located.locations.iter().all(|it| it.personal) && located.warnings.len() == 3);
    dns.fail_only("next.example.org NAPTR", Fault::ServFail);
    let partial = locate_email(&dns, "secret@example.org", &trace).await.unwrap();
    let error = (partial.unanswered.unwrap(), partial.warnings);
    let (first, steps, queries) = (&located.locations[0], trace.steps(), dns.take_queries());
    let shown = format!("{located:?} {first} {error:?} {steps:?} {queries:?}");
    assert!(shown.contains("dropped after 8") && !shown.contains("secret"), "{shown}");
}

#[tokio::test]
async fn a_good_rule_outlives_a_later_one_that_leads_to_a_failure_but_not_to_bogus_data() {
    let zone = [rule("idp", 1, "good"), onward("idp", 2, "next"), rule("idp", 3, "last")];
    let dns = serve(&zone.concat()).await;
    for fault in [Fault::ServFail, Fault::Drop] {
        dns.fail_only("next.example.org NAPTR", fault);
        let located = locate(&dns, ID).await.unwrap();
        assert_eq!(places(&located), [("good", Secure), ("last", Secure)]);
        assert_eq!((located.ttl, located.warnings.len()), (30, 1));
        assert_eq!(located.unanswered.unwrap().code, Code::DnsFailure);
    }
    dns.fail_only("next.example.org NAPTR", Fault::StripSignatures);
    assert_refused(locate(&dns, ID).await, Code::DnssecBogus, "next.example.org");
}

#[tokio::test]
async fn a_location_that_could_be_forged_excuses_no_failure_in_a_signed_zone() {
    let zone = [onward("idp", 1, "idp.unsigned.example."), onward("idp", 2, "next")];
    let dns = serve(&zone.concat()).await;
    dns.set("unsigned.example", Signing::Unsigned, &rule("idp", 1, "weak"));
    dns.fail_only("next.example.org NAPTR", Fault::ServFail);
    assert_refused(locate(&dns, ID).await, Code::DnsFailure, "next.example.org");
}

#[tokio::test]
async fn an_unanswered_host_in_an_unsigned_zone_leaves_the_domains_rule_insecure() {
    let dns = serve(&rule("@", 1, "domain")).await;
    dns.set("idp.example.org", Signing::Unsigned, "");
    dns.fail_only("idp.example.org NAPTR", Fault::NotImplemented);
    let located = locate(&dns, ID).await.unwrap();
    assert_eq!(places(&located), [("domain", Insecure)]);
    assert_eq!((located.dnssec, located.ttl), (Some(Insecure), 30));
    assert!(located.warnings[0].contains("NOTIMP"), "{located:?}");
    assert_eq!(located.unanswered.unwrap().code, Code::DnsFailure);

    dns.fail_only("example.org NAPTR", Fault::ServFail);
    assert_refused(locate(&dns, ID).await, Code::DnsFailure, "SERVFAIL");
}

#[tokio::test]
async fn without_naptr_nothing_is_asked() {
    let dns = serve(&rule("idp", 1, "host")).await;
    let client = client_with(&dns, |settings| settings.naptr = false);
    let (limits, trace) = (Limits::default(), Trace::default());
    for id in [ID, "urn:example:idp"] {
        let id = EntityId::parse(id, 1024).unwrap();
        assert_eq!(entity(&client, &id, None, &limits, &trace).await, Ok(Located::default()));
    }
    let address = Email::parse("ann@example.org").unwrap();
    assert_eq!(email(&client, &address, &limits, &trace).await, Ok(Located::default()));
    assert!(dns.take_queries().is_empty());
}
