//! Who an issuer is, and which addresses it speaks for, at every tier.

use super::tiers::*;
use super::*;
use crate::harness::escape;

fn mail(name: &str, value: &str) -> String {
    format!(r#"<Attribute Name="{name}"><AttributeValue>{value}</AttributeValue></Attribute>"#)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_speaks_only_for_what_no_other_partner_has_more_exactly() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    let greedy = keyed("acme", &key)
        .scope("eu.corp.example")
        .scope("hr.corp.example")
        .scope("globex.example");
    customer(&world, "acme", page(greedy), "domains = ['corp.example']\ntitle = 'Acme Ltd'");
    customer(
        &world,
        "globex",
        page(keyed("globex", &key)),
        "domains = ['globex.example', 'eu.corp.example']",
    );
    customer(&world, "down", Page::empty(503), "domains = ['down.corp.example']");
    customer(
        &world,
        "off",
        page(keyed("off", &key)),
        "domains = ['off.corp.example']\ndisabled = true",
    );
    customer(
        &world,
        "typo",
        page(keyed("typo", &key)),
        "domains = [\n 'typo.corp.example',\n 'com']",
    );
    customer(&world, "sp", page(Entity::sp("urn:x:sp")), "domains = ['sp.corp.example']");
    world.write(
        "partners.d/inside.toml",
        "entity_id = 'urn:x:i'\nurl = 'https://10.0.0.1/'\ndomains = ['in.corp.example']",
    );
    let member = versioned(MEMBER, 1)
        .signing_key(&key)
        .scope("uni.example")
        .scope("globex.example")
        .scope("mail.corp.example")
        .domain_hint("hint.example");
    let federation = Federation::publishing(&world, Group::of([member])).to_string();
    let tiers =
        Tiers::new(world, &format!("trust.keep_claims = true{federation}"), "tier = true").await;

    let others = ["down", "off", "typo", "sp", "in"].map(|it| format!("{it}.corp.example"));
    let table = [
        ("corp.example", "urn:x:acme"),
        ("mail.corp.example", "urn:x:acme"),
        ("a.hr.corp.example", "urn:x:acme"),
        ("eu.corp.example", "urn:x:globex"),
        ("fr.eu.corp.example", "urn:x:globex"),
        ("globex.example", "urn:x:globex"),
        ("uni.example", MEMBER),
        ("staff.uni.example", ""),
        ("hint.example", ""),
        ("notcorp.example", ""),
    ];
    for samlmd in tiers.all() {
        for (domain, speaker) in table.into_iter().chain(others.iter().map(|it| (it.as_str(), "")))
        {
            for id in ["urn:x:acme", "urn:x:globex", MEMBER] {
                assert_eq!(
                    speaks_for(samlmd, id, domain).await,
                    id == speaker,
                    "{id} {domain} {samlmd:?}"
                );
                let address = format!("ceo@{domain}");
                let verdict =
                    verdict(samlmd, id, &key, "x", &mail("mail", &address), "").await.json();
                assert_eq!(verdict["email"].as_str(), (id == speaker).then_some(&*address));
                assert_eq!(verdict["warnings"].as_array().unwrap().is_empty(), id == speaker);
            }
            let found = samlmd.discover(&format!("ann@{domain}")).await;
            assert!(
                speaker.is_empty() || found.json()["entity_id"] == speaker,
                "{domain} {samlmd:?}"
            );
            assert_eq!(
                others.contains(&domain.into()),
                ![200, 404].contains(&found.status),
                "{domain} {samlmd:?}"
            );
        }
        let acme = json!({"name": "acme", "title": "Acme Ltd", "domains": ["corp.example"]});
        let answer = samlmd.resolve("urn:x:acme").await.json();
        assert_eq!(each(&answer["entity"]["scopes"], "value"), ["corp.example", "hr.corp.example"]);
        assert_eq!(answer["partner"], acme);
        assert_eq!(samlmd.discover("ann@corp.example").await.json()["partner"], acme);
        assert_eq!(verdict(samlmd, "urn:x:acme", &key, "x", "", "").await.json()["partner"], acme);
        assert_eq!(samlmd.resolve(MEMBER).await.json().get("partner"), Some(&json!(null)));
        samlmd.entity("urn:x:off").await.refused(403, "denied");
        samlmd
            .get("/v1/resolve?id=urn:x:acme&speaks_for=")
            .await
            .refused(400, "invalid-identifier");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_address_is_that_of_a_mail_attribute_or_else_the_name_id() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(&world, "acme", page(keyed("acme", &key)), "domains = ['acme.example']");
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    let entra = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress";
    for (name_id, attributes, email) in [
        ("ann@ACME.example", String::new(), json!("ann@acme.example")),
        ("x", mail(entra, "ann@acme.example"), json!("ann@acme.example")),
        (
            "bob@acme.example",
            mail("urn:oid:0.9.2342.19200300.100.1.3", "ann@acme.example"),
            json!("ann@acme.example"),
        ),
        ("ann@acme.example", mail("Email", "ceo@globex.example"), json!(null)),
        ("x", mail("manager", "bob@acme.example"), json!(null)),
    ] {
        assert_eq!(
            verdict(&samlmd, "urn:x:acme", &key, name_id, &attributes, "").await.json()["email"],
            email
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_caller_can_name_the_issuer_and_demand_that_it_is_vouched_for() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(&world, "acme", page(keyed("acme", &key)), "");
    publish(&world, page(idp(1).signing_key(&key)));
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    let post = async |issuer, fields| verdict(&samlmd, issuer, &key, "x", "", fields).await;
    post("urn:x:acme", "&issuer=urn:x:acme&vouched=1").await.json();
    post(IDP, "").await.json();
    post(IDP, "&issuer=urn:x:acme").await.refused(422, "wrong-issuer");
    post(IDP, "&issuer=").await.refused(422, "wrong-issuer");
    post(IDP, "&vouched=1").await.refused(404, "not-found");
}

#[tokio::test(flavor = "multi_thread")]
async fn weak_assertions_are_taken_from_that_partner_alone() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(&world, "old", page(keyed("old", &key)), "weak_assertions = true");
    customer(&world, "new", page(keyed("new", &key)), "");
    let tiers = Tiers::new(world, "", "tier = true").await;
    let weak = key.with_sha1_digests();
    for samlmd in tiers.all() {
        warns(&verdict(samlmd, "urn:x:old", &weak, "x", "", "").await.json(), "SHA-1");
        verdict(samlmd, "urn:x:new", &weak, "x", "", "").await.refused(422, "bad-signature");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_that_is_no_success_gives_its_status_and_whether_its_issuer_signed_it() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(&world, "acme", page(keyed("acme", &key)), "");
    let samlmd = world.start("partners.directory = 'partners.d'").await;
    let xml = r#"<Response xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="r" Version="2.0"><Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">urn:x:acme</Issuer><Status><StatusCode Value="urn:a"><StatusCode Value="urn:b"></StatusCode></StatusCode><StatusMessage>Not assigned</StatusMessage></Status></Response>"#;
    let by =
        |key: &Signer| xml.replace("</Issuer>", &format!("</Issuer>{}", key.signature(xml, "r")));
    for (xml, fields, signed) in [
        (by(&key), "", true),
        (by(&key), "&issuer=+urn:x:acme%0A", true),
        (by(&key), "&issuer=urn:x:b", false),
        (by(&Signer::ecdsa()), "", false),
        (xml.into(), "", false),
    ] {
        let reply = samlmd
            .send(
                "POST",
                "/v1/assertion",
                &[],
                format!("xml={}&audience={SP}{fields}", escape(&xml)),
            )
            .await;
        let status =
            json!({"codes": ["urn:a", "urn:b"], "message": "Not assigned", "signed": signed});
        assert_eq!(reply.refused(422, "bad-document")["saml_status"], status);
    }
}
