//! Nameservers, publishers, keys and clocks that misbehave: no wrong answer, and recovery after.

use std::time::Duration;

use mocks::dns::{self, Signing};
use mocks::metadata::Signer;
use mocks::publisher::{BadCertificate, Fault, Page};

use crate::harness::aids::*;
use crate::harness::{IDP, World, eventually, in_seconds};

const DAY: u64 = 86_400;

#[tokio::test(flavor = "multi_thread")]
async fn a_dns_fault_is_never_read_as_no_records() {
    let failure = (503, "dns-failure");
    for (fault, (status, code), cause) in [
        (dns::Fault::Drop, failure, "dns.timeout"),
        (dns::Fault::ServFail, failure, "SERVFAIL"),
        (dns::Fault::Refuse, failure, "REFUSED"),
        (dns::Fault::StripSignatures, (502, "dnssec-bogus"), "strips DNSSEC records"),
    ] {
        let world = World::new().await;
        let id = reachable_id(&world);
        world.web.set(HOST, "/idp", page(versioned(&id, 6)));
        publish(&world, page(versioned(&id, 1)));
        let samlmd = world.start("dns.timeout = '3s'").await;
        for query in ["idp.example.org NAPTR", "example.org DNSKEY"] {
            world.dns.fail_only(query, fault.clone());
            refused(&samlmd.resolve(&id).await, status, code, cause);
            world.dns.mend();
            world.advance(61);
            world.reload(&samlmd, "dns.timeout = '3s'").await;
        }
        assert_eq!(world.web.connections(), 0);
        assert_eq!(version(&samlmd.resolve(&id).await), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lapsed_location_is_not_used_while_dns_is_down() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.dns.fail(dns::Fault::ServFail);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.advance(300);
    samlmd.resolve(IDP).await.refused(503, "dns-failure");
    world.dns.mend();
    world.advance(61);
    assert_eq!((version(&samlmd.resolve(IDP).await), fetches(&world)), (1, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_address_look_up_is_no_miss() {
    let world = World::new().await;
    let id = reachable_id(&world);
    world.web.set(HOST, "/idp", page(versioned(&id, 1)));
    world.dns.fail_only("idp.example.org A", dns::Fault::ServFail);
    let samlmd = world.start("").await;
    refused(&samlmd.resolve(&id).await, 503, "dns-failure", "SERVFAIL");
    world.dns.mend();
    world.advance(61);
    assert_eq!(version(&samlmd.resolve(&id).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn truncated_dns_replies_are_asked_for_again_over_tcp() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    world.dns.fail(dns::Fault::Truncate);
    assert_eq!(world.start("").await.resolve(IDP).await.json()["trust"]["dnssec"], "secure");
    assert!(world.dns.take_queries().contains(&"idp.example.org NAPTR over TCP".into()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_faulty_publisher_is_refused_until_it_mends() {
    let world = World::new().await;
    let url = publish(&world, Page::empty(404));
    let around = host(&world, "/around", Page::redirect(&url));
    let samlmd = world.start("limits.document_size = '1MiB'").await;
    let failure = (503, "fetch-failure");
    let faults = [
        (page(idp(0)).fault(Fault::Reset), failure, "cut before the reply was complete"),
        (Page::redirect(&around), failure, "the redirects form a loop"),
        (Page::empty(302), failure, "no valid Location"),
        (Page::empty(304), failure, "304"),
        (Page::empty(429), failure, "429"),
        (page(idp(0)).header("content-encoding", "gzip"), failure, &url),
        (Page::gzip_bomb(4 << 20), (502, "too-large"), "limits.document_size"),
    ];
    for ((faulty, (status, code), cause), n) in faults.into_iter().zip(1..) {
        publish(&world, faulty);
        refused(&samlmd.resolve(IDP).await, status, code, cause);
        publish(&world, page(idp(n)));
        world.advance(61);
        assert_eq!(version(&samlmd.resolve(IDP).await), n);
        world.advance(3601);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_certificate_is_refused_before_any_request() {
    for (flaw, cause) in [
        (BadCertificate::SelfSigned, "fetch.ca_file"),
        (BadCertificate::WrongName, "is for another host"),
        (BadCertificate::Expired, "has expired"),
    ] {
        let world = World::new().await;
        publish(&world, page(idp(1)));
        world.web.spoil_certificate("md.idp.example.org", flaw);
        let samlmd = world.start("").await;
        refused(&samlmd.resolve(IDP).await, 503, "fetch-failure", cause);
        assert_eq!(fetches(&world), 0);
        world.web.mend_certificate("md.idp.example.org");
        world.advance(61);
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_publisher_that_stalls_or_drips_holds_up_nobody_else() {
    for fault in [Fault::Stall, Fault::Drip(Duration::from_secs(1))] {
        let world = World::new().await;
        let other = "https://other.example.org/idp";
        world.point(
            "other.example.org",
            "PID2U+https",
            &host(&world, "/2", page(versioned(other, 2))),
        );
        publish(&world, page(idp(0)).fault(fault));
        let samlmd = world.start("limits.timeout = '200ms'").await;
        samlmd.resolve(IDP).await.refused(504, "timeout");
        eventually("the fetch begins", async || fetches(&world) == 1).await;
        eventually("another is resolved", async || samlmd.resolve(other).await.status == 200).await;

        publish(&world, page(idp(1)));
        world.web.come_up().await;
        eventually("it recovers", async || {
            world.advance(61);
            samlmd.resolve(IDP).await.status == 200
        })
        .await;
        assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_publisher_gives_way_to_the_next_alternative() {
    let world = World::new().await;
    let pages = [page(idp(0)).fault(Fault::Stall), page(idp(1))];
    let rule = |n: u16| {
        rule(1, n, "PID2U+https", &host(&world, &format!("/{n}"), pages[usize::from(n)].clone()))
    };
    set_rules(&world, HOST, &[rule(0), rule(1)]);
    let reply = world.start("fetch.read_timeout = '3s'").await.resolve(IDP).await;
    assert_eq!(version(&reply), 1);
    warns(&reply.json(), "fetch.read_timeout");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_zones_key_rollover_costs_no_answer_but_a_new_root_key_is_bogus() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    for signing in [Signing::Nsec, Signing::Nsec3, Signing::Nsec] {
        world.dns.roll_key("example.org");
        world.sign(HOST, signing);
        assert_eq!(samlmd.resolve(IDP).await.json()["trust"]["dnssec"], "secure");
        world.advance(301);
    }
    world.dns.roll_key("example.org");
    world.dns.roll_key(".");
    samlmd.resolve(IDP).await.refused(502, "dnssec-bogus");
    world.write("root.key", world.dns.trust_anchor());
    world.reload(&samlmd, "").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signing_key_rolls_over_while_both_keys_are_pinned() {
    let world = World::new().await;
    let (old, new) = (Signer::ecdsa(), Signer::ecdsa());
    world.write("old.pem", old.certificate_pem());
    world.write("new.pem", new.certificate_pem());
    let samlmd = world.start("").await;
    for (certs, signer, n, is_served) in [
        ("'old.pem'", &old, 1, true),
        ("'old.pem'", &new, 2, false),
        ("'old.pem', 'new.pem'", &old, 3, true),
        ("'old.pem', 'new.pem'", &new, 4, true),
        ("'new.pem'", &old, 5, false),
        ("'new.pem'", &new, 6, true),
    ] {
        world.reload(&samlmd, &format!("[[trust.pin]]\ncerts = [{certs}]")).await;
        publish(&world, page(idp(n).signed_by(signer)).etag());
        world.advance(3601);
        let reply = samlmd.resolve(IDP).await;
        if is_served {
            assert_eq!(version(&reply), n);
        } else {
            refused(&reply, 502, "bad-signature", "not by a pinned key");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clock_that_jumps_ahead_expires_documents_until_it_is_put_right() {
    let world = World::new().await;
    publish(&world, page(idp(1).valid_until(in_seconds(7 * 86_400))));
    let samlmd = world.start("cache.stale_if_error = '365d'").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.advance(30 * DAY);
    samlmd.resolve(IDP).await.refused(502, "expired");
    world.clock.set_back(Duration::from_secs(30 * DAY));
    world.advance(61);
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    assert_eq!(samlmd.entity(IDP).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clock_that_jumps_back_lengthens_no_lifetime() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    let samlmd = world.start("").await;
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    publish(&world, page(idp(2)));
    world.clock.set_back(Duration::from_secs(30 * DAY));
    assert_eq!(version(&samlmd.resolve(IDP).await), 1);
    world.advance(3600);
    assert_eq!(version(&samlmd.resolve(IDP).await), 2);

    world.point(HOST, "PID2U+https", &host(&world, "/moved", page(idp(3))));
    world.clock.set_back(Duration::from_secs(30 * DAY));
    world.advance(300);
    assert_eq!(version(&samlmd.resolve(IDP).await), 3);
}
