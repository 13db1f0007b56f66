//! Zones that the chain of trust does not lead to, and `dns.insecure_domains`.

use super::*;

fn exempting(dns: &Nameserver, domain: &str) -> Client {
    client_with(dns, |settings| settings.insecure_domains = vec![domain.parse().unwrap()])
}

#[tokio::test]
async fn an_in_house_zone_is_bogus_until_it_is_listed_and_then_insecure() {
    for zone in ["corp.example.org", "internal", "cluster.local"] {
        for signing in [Signing::Unsigned, Signing::Nsec] {
            let dns = world(Signing::Nsec).await;
            let public = dns.replica().await;
            dns.set_undelegated(zone, signing, ZONE);
            let name = format!("idp.{zone}");
            let both = client_with(&dns, |it| it.nameservers.push(public.address().to_string()));
            for client in [client(&dns), both] {
                assert_refused(&client, &name, Code::DnssecBogus, "dns.insecure_domains").await;
            }

            dns.take_queries();
            let client = exempting(&dns, zone);
            assert_eq!(ask(&client, &name).await, Ok((1, Insecure, 300)));
            assert_eq!(ask(&client, &format!("no.{zone}")).await, Ok((0, Insecure, 60)));
            assert!(dns.take_queries().iter().all(|query| query.ends_with(" NAPTR")));
        }
    }
}

#[tokio::test]
async fn a_refused_ds_question_points_to_insecure_domains() {
    let dns = world(Signing::Nsec).await;
    dns.set_undelegated("lan", Signing::Unsigned, ZONE);
    dns.fail_only("lan DS", Fault::Refuse);
    assert_refused(&client(&dns), "idp.lan", Code::DnsFailure, "dns.insecure_domains").await;
}

#[tokio::test]
async fn the_exemption_covers_its_own_names_alone_and_none_of_them_is_secure() {
    let dns = world(Signing::Nsec).await;
    dns.set("ample.org", Signing::Unsigned, "");
    let client = exempting(&dns, "example.org");
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Insecure, 300)));
    assert_eq!(ask(&client, "idp.moved.example.org").await, Ok((1, Insecure, 30)));
    assert_eq!(ask(&client, "idp.other.example").await, Ok((1, Secure, 300)));
    assert_refused(&client, "to-forged.example.org", Code::DnssecBogus, "does not match").await;

    substitute(&dns, "idp.example.org NAPTR", unsigned(dns.reply("idp.example.org NAPTR")));
    for domain in ["ample.org", "md.example.org", "below.idp.example.org"] {
        let client = exempting(&dns, domain);
        assert_refused(&client, "idp.example.org", Code::DnssecBogus, "are not").await;
    }
}

#[tokio::test]
async fn a_backups_denial_is_no_answer_while_the_first_nameserver_fails() {
    let first = world(Signing::Nsec).await;
    let public = first.replica().await;
    first.set_undelegated("corp.example.org", Signing::Unsigned, ZONE);
    for fault in [Fault::Drop, Fault::ServFail, Fault::Refuse] {
        let client = client_with(&first, |it| {
            it.nameservers.push(public.address().to_string());
            it.insecure_domains = vec!["corp.example.org".parse().unwrap()];
            it.timeout = Span::secs(3);
        });
        first.fail(fault.clone());
        // A public name has the silent one passed over.
        assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
        let unanswered = answer(&client, "idp.corp.example.org").await.unwrap().unanswered;
        assert_eq!(unanswered.map(|it| it.code), Some(Code::DnsFailure), "{fault:?}");
        let failure = client.addresses("md.corp.example.org").await.unwrap_err();
        assert_eq!(failure.code, Code::DnsFailure, "{fault:?}");

        first.mend();
        assert_eq!(ask(&client, "idp.corp.example.org").await, Ok((1, Insecure, 300)));
        assert!(client.addresses("md.corp.example.org").await.is_ok());
    }
}

#[tokio::test]
async fn a_nameserver_that_is_silent_on_public_names_keeps_its_place_for_its_own() {
    let first = world(Signing::Nsec).await;
    let public = first.replica().await;
    first.set_undelegated("corp.example.org", Signing::Unsigned, "md 300 A 192.0.2.1");
    public.set_undelegated("corp.example.org", Signing::Unsigned, "md 300 A 192.0.2.2");
    let client = client_with(&first, |it| {
        it.nameservers.push(public.address().to_string());
        it.insecure_domains = vec!["corp.example.org".parse().unwrap()];
        it.timeout = Span::secs(3);
    });
    first.fail(Fault::Drop);
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
    first.mend();
    first.fail_only(". NS", Fault::Drop);
    let addresses = client.addresses("md.corp.example.org").await.unwrap();
    assert_eq!(addresses, [std::net::IpAddr::from([192, 0, 2, 1])]);
}

#[tokio::test]
async fn a_nameserver_that_strips_signatures_still_answers_for_its_own_zones() {
    let first = world(Signing::Nsec).await;
    let public = first.replica().await;
    first.set_undelegated("corp.example.org", Signing::Unsigned, ZONE);
    first.set("corp.unsigned.example", Signing::Unsigned, ZONE);
    first.fail(Fault::StripSignatures);
    let client = client_with(&first, |it| {
        it.nameservers.push(public.address().to_string());
        it.insecure_domains = vec!["corp.example.org".parse().unwrap()];
    });
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
    for name in ["idp.corp.example.org", "idp.corp.unsigned.example"] {
        assert_eq!(ask(&client, name).await, Ok((1, Insecure, 300)), "{name}");
    }
}

#[tokio::test]
async fn a_wrong_signature_is_never_met_with_advice_to_stop_validating() {
    let dns = world(Signing::Nsec).await;
    for name in ["idp.forged.example", "idp.expired.example"] {
        let error = ask(&client(&dns), name).await.unwrap_err();
        assert!(error.cause.is_none() && !error.detail.contains("insecure_domains"), "{error}");
    }
}
