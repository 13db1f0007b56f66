use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use mocks::metadata::Signer;
use serde_json::{Value, json};

use super::*;
use crate::crypto::Certificate;
use crate::error::Code::{BadDocument, BadSignature, Expired, NotFound};
use crate::saml::testing::{IDP, entity, now, role};
use crate::testing::assert_refused;

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn claims() -> Value {
    let entry = |id, number| {
        let constituent = json!({ "organization_id": number, "organization_name": "School" });
        json!({ "entity_id": id, "constituents": [constituent] })
    };
    json!({
        "iss": "https://example.org", "iat": now().as_second(), "exp": now().as_second() + 1,
        "version": "1.0.0", "cache_ttl": 60, "extra": true,
        "entities": [entry("urn:other", "SE0000000000"), entry(IDP, "SE1122334455")],
    })
}

fn header(signer: &Signer, alg: &str) -> Value {
    let certificate = Certificate::from_base64(&signer.certificate_base64()).unwrap();
    json!({ "alg": alg, "x5t#S256": encode(certificate.sha256()) })
}

fn flattened(signer: &Signer, header: &Value, claims: &Value) -> Value {
    let (protected, payload) = (encode(header.to_string()), encode(claims.to_string()));
    let signature = encode(signer.sign(format!("{protected}.{payload}").as_bytes()));
    json!({ "protected": protected, "payload": payload, "signature": signature })
}

fn general(signatures: &[&Value]) -> Value {
    json!({ "payload": encode(claims().to_string()), "signatures": signatures })
}

fn with(mut object: Value, name: &str, value: Value) -> Value {
    object[name] = value;
    object
}

fn check(signer: &Signer, document: &Value) -> Result<Representation> {
    let metadata = entity(&role("IDPSSODescriptor", "urn:p", "signing", signer));
    read(document.to_string().as_bytes(), IDP, &metadata, &Settings::default(), now())
}

#[test]
fn both_serializations_give_only_the_entitys_own_constituents() {
    let stranger = Signer::ecdsa();
    let foreign = flattened(&stranger, &header(&stranger, "ES256"), &claims());
    for (signer, alg) in [(Signer::ecdsa(), "ES256"), (Signer::rsa(), "RS256")] {
        let own = flattened(&signer, &header(&signer, alg), &claims());
        for document in [general(&[&own]), general(&[&foreign, &own]), own] {
            let found = check(&signer, &document).unwrap();
            assert_eq!(
                (found.issuer.as_str(), found.cache_ttl.as_secs()),
                ("https://example.org", 60)
            );
            let ids: Vec<_> = found.constituents.iter().map(|it| &it.organization_id).collect();
            assert_eq!(ids, ["SE1122334455"]);
        }
    }
}

#[test]
fn a_signature_must_be_the_entitys_and_of_the_allowed_form() {
    let (signer, stranger) = (Signer::ecdsa(), Signer::ecdsa());
    let own = header(&signer, "ES256");
    let headed = |name, value| flattened(&signer, &with(own.clone(), name, value), &claims());
    let sound = flattened(&signer, &own, &claims());
    let changed = |name, value| with(sound.clone(), name, value);
    for (document, code, reason) in [
        (
            with(headed("alg", json!("none")), "signature", json!("")),
            BadSignature,
            "alg is \"none\"",
        ),
        (headed("alg", json!("HS256")), BadSignature, "alg is \"HS256\""),
        (headed("alg", json!("RS256")), BadSignature, "does not verify"),
        (headed("alg", json!("ES384")), BadSignature, "does not verify"),
        (headed("crit", json!(["exp"])), BadSignature, "crit"),
        (headed("crit", json!(null)), BadSignature, "crit"),
        (headed("x5t#S256", json!(null)), BadSignature, "no x5t#S256"),
        (changed("header", json!({ "crit": ["b64"] })), BadSignature, "only in the protected"),
        (changed("header", own.clone()), BadSignature, "only in the protected"),
        (changed("protected", json!(null)), BadSignature, "no protected header"),
        (changed("signature", json!("a+/=")), BadSignature, "not base64url"),
        (changed("payload", json!(encode("{}"))), BadSignature, "does not verify"),
        (flattened(&stranger, &own, &claims()), BadSignature, "does not verify"),
        (
            flattened(&stranger, &header(&stranger, "ES256"), &claims()),
            BadSignature,
            "names no signing",
        ),
        (general(&[]), BadSignature, "no signature"),
        (general(&[&sound; 9]), BadDocument, "more than 8"),
        (changed("signatures", json!([sound])), BadDocument, "both general and flattened"),
        (changed("payload", json!({})), BadDocument, "the JWS"),
    ] {
        assert_refused(check(&signer, &document), code, reason);
    }

    let metadata = entity(&role("IDPSSODescriptor", "urn:p", "encryption", &signer));
    let outcome = read(sound.to_string().as_bytes(), IDP, &metadata, &Settings::default(), now());
    assert_refused(outcome, BadSignature, "names no signing");
}

#[test]
fn the_claims_must_fit_the_schema_and_the_time() {
    let signer = Signer::ecdsa();
    let second = now().as_second();
    let outcome =
        |claims: Value| check(&signer, &flattened(&signer, &header(&signer, "ES256"), &claims));
    for (pointer, value, code, reason) in [
        ("/exp", json!(second), Expired, "expired at"),
        ("/iat", json!(second + 181), Expired, "in the future"),
        ("/exp", json!(second * 1000), BadDocument, "ten digits"),
        ("/exp", json!("never"), BadDocument, "schema"),
        ("/cache_ttl", json!(-1), BadDocument, "schema"),
        ("/version", json!("1.0"), BadDocument, "version"),
        ("/iss", json!("example.org"), BadDocument, "iss"),
        ("/entities/0/entity_id", json!("a b"), BadDocument, "entity_id"),
        (
            "/entities/1/constituents/0/organization_id",
            json!("se1122334455"),
            BadDocument,
            "capitals",
        ),
        ("/entities/1/constituents/0/organization_id", json!("SE112233445"), BadDocument, "digits"),
        ("/entities/1/constituents/0", json!(["SE1122334455", "School"]), BadDocument, "an object"),
        ("/entities/1/entity_id", json!("urn:third"), BadDocument, "exactly once"),
        ("/entities/0/entity_id", json!(IDP), BadDocument, "exactly once"),
    ] {
        let mut claims = claims();
        *claims.pointer_mut(pointer).unwrap() = value;
        assert_refused(outcome(claims), code, reason);
    }
    for name in ["iss", "iat", "exp", "version", "cache_ttl", "entities"] {
        let mut claims = claims();
        claims.as_object_mut().unwrap().remove(name);
        assert_refused(outcome(claims), BadDocument, &format!("missing field `{name}`"));
    }
}

#[test]
fn a_namespace_chooses_the_locations_and_makes_other_content_an_error() {
    let location = |(namespace, url)| {
        format!(
            r#"<AdditionalMetadataLocation namespace="{namespace}">{url}</AdditionalMetadataLocation>"#
        )
    };
    let listed =
        [("urn:a", "https://a.example/"), ("urn:b", "file:///b"), ("urn:b", "https://b.example/")];
    let role = role("IDPSSODescriptor", "urn:p", "signing", &Signer::ecdsa());
    let metadata = entity(&(role + &listed.map(location).concat().repeat(5)));
    for (namespace, count, first, code) in
        [(None, 8, "a.example", NotFound), (Some("urn:b"), 5, "b.example", BadDocument)]
    {
        let settings = Settings { namespace: namespace.map(Into::into), ..Settings::default() };
        let urls = locations(&metadata, &settings);
        assert_eq!((urls.len(), urls[0].host_str()), (count, Some(first)));
        for other in ["<html/>", "{}", "a.b.c"] {
            assert_refused(
                read(other.as_bytes(), IDP, &metadata, &settings, now()),
                code,
                "no JSON Web",
            );
        }
    }
}
