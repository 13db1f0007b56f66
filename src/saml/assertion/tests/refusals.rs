//! What is refused, and why.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;
use crate::error::Code::{BadDocument, BadSignature, Expired, TooLarge, WrongAudience};
use crate::identifier::sha1;

#[test]
fn a_signed_assertion_must_still_be_valid_and_unambiguous() {
    let party = Party::new();
    let name = r#"<NameID Format="urn:format">ann@example.org.evil.example</NameID>"#;
    let elsewhere =
        "<AudienceRestriction><Audience>urn:other</Audience></AudienceRestriction></Conditions>";
    let typed =
        format!(r#"<Condition xmlns:xsi="{XSI}" xsi:type="Delegation"></Condition></Conditions>"#);
    let derived = format!(r#"<AudienceRestriction xmlns:xsi="{XSI}" xsi:type="Stricter">"#);
    let confirmations =
        r#"<SubjectConfirmation Method="urn:m"></SubjectConfirmation>"#.repeat(32) + "</Subject>";
    let structured = "<AttributeValue><b></b></AttributeValue>".repeat(257) + "</Attribute>";
    let decision =
        r#"<AuthzDecisionStatement Decision="Yes" Resource=""></AuthzDecisionStatement><Advice>"#;
    for (from, to, code, reason) in [
        ("13:00:00", "11:00:00", Expired, "Conditions: expired"),
        ("11:58:00", "12:30:00", Expired, "Conditions: not valid before"),
        ("13:00:00", "11:58:00", Expired, "never valid"),
        ("12:05:00", "11:00:00", Expired, "SubjectConfirmationData: expired"),
        ("11:59:00", "12:30:00", Expired, "IssueInstant"),
        ("13:00:00", "soon", BadDocument, "no time"),
        ("/sp</Audience>", "/sp/</Audience>", WrongAudience, "is for"),
        ("</Conditions>", elsewhere, WrongAudience, "urn:other"),
        (
            "</Conditions>",
            "<AudienceRestriction></AudienceRestriction></Conditions>",
            WrongAudience,
            "is for",
        ),
        ("</Conditions>", &typed, BadDocument, "\"Delegation\" is not understood"),
        ("<AudienceRestriction>", &derived, BadDocument, "\"Stricter\" is not understood"),
        ("<Audience>", r#"<Day xmlns="urn:x"></Day><Audience>"#, BadDocument, "not understood"),
        (
            "</Conditions>",
            r#"<OneTimeUse xmlns="urn:x"></OneTimeUse></Conditions>"#,
            BadDocument,
            "not understood",
        ),
        (
            "</Conditions>",
            r#"<ProxyRestriction Count="x"></ProxyRestriction></Conditions>"#,
            BadDocument,
            "Count",
        ),
        ("<Advice>", "<Conditions></Conditions><Advice>", BadDocument, "more than one Conditions"),
        ("<Advice>", "<Subject></Subject><Advice>", BadDocument, "more than one Subject"),
        ("<Advice>", "<Issuer>urn:x</Issuer><Advice>", BadDocument, "more than one Issuer"),
        ("<Advice>", "<Extra></Extra><Advice>", BadDocument, "unexpected \"Extra\""),
        ("<Advice>", "<OddStatement></OddStatement><Advice>", BadDocument, "unexpected"),
        ("<Advice>", decision, BadDocument, "no Decision"),
        ("<Issuer>", r#"<Issuer Format="urn:x">"#, BadDocument, "no entityID"),
        (&format!("<Issuer>{IDP}</Issuer>"), "", BadDocument, "no Issuer"),
        (r#""2.0""#, r#""3.0""#, BadDocument, "version \"3.0\""),
        (name, "<NameID>a</NameID><NameID>b</NameID>", BadDocument, "more than one NameID"),
        (name, "<NameID>a<b></b>c</NameID>", BadDocument, "holds an element"),
        (name, "<NameID> </NameID>", BadDocument, "empty"),
        (name, "<BaseID></BaseID>", BadDocument, "BaseID"),
        (name, "<EncryptedID></EncryptedID>", BadDocument, "encrypted"),
        (
            "</Attribute>",
            "</Attribute><EncryptedAttribute></EncryptedAttribute>",
            BadDocument,
            "encrypted",
        ),
        ("</Subject>", &confirmations, BadDocument, "over 32"),
        ("</Attribute>", &structured, BadDocument, "too many"),
    ] {
        assert_refused(party.check_with(from, to), code, reason);
    }
}

#[test]
fn saml_1_has_refusals_of_its_own() {
    let party = Party::new();
    let wrapped = saml1_response("urn:oasis:names:tc:SAML:1.0:protocol", &saml11());
    let method = "<ConfirmationMethod>urn:oasis:names:tc:SAML:1.0:cm:bearer</ConfirmationMethod>";
    for (message, code, reason) in [
        (edit(&saml11(), ">ann<", ">bob<"), BadDocument, "differ in subject"),
        (edit(&saml11(), r#"MajorVersion="1""#, r#"MajorVersion="2""#), BadDocument, "version"),
        (edit(&saml11(), method, ""), BadDocument, "no ConfirmationMethod"),
        (
            edit(
                &saml11(),
                "</Conditions>",
                "</Conditions><AttributeStatement></AttributeStatement>",
            ),
            BadDocument,
            "no Subject",
        ),
        (edit(&saml11(), "/sp<", "/other<"), WrongAudience, "is for"),
        (edit(&draft(), "/sp<", "/other<"), WrongAudience, "is for"),
        (edit(&draft(), "urn:n", &"n".repeat(257)), BadDocument, "Namespace"),
        (edit(&draft(), r#" Resource="urn:r""#, ""), BadDocument, "no Resource"),
        (edit(&wrapped, "Success", "Responder"), BadDocument, "not Success"),
        (edit(&wrapped, "Success", "other:Success"), BadDocument, "not Success"),
    ] {
        assert_refused(party.check(&party.sign(&message)), code, reason);
    }
}

#[test]
fn altered_wrapped_and_doubled_messages_are_refused() {
    let (party, stranger) = (Party::new(), Party::new());
    let genuine = party.sign(&saml2());
    let signature = party.signer.signature(&saml2(), "a");
    let forged = saml2().replace("ann@", "bob@");
    let renamed = edit(&forged, r#"ID="a""#, r#"ID="b""#);
    let advising = |outer: &str| edit(outer, "<Advice>", &format!("<Advice>{genuine}"));
    let bearing =
        |outer: &str, signature: &str| edit(outer, "<Issuer>", &format!("{signature}<Issuer>"));
    let hiding = |inner| {
        edit(
            &signature,
            "</ds:Signature>",
            &format!("<ds:Object>{inner}</ds:Object></ds:Signature>"),
        )
    };
    let extended = |extension: &str, assertion| {
        response(&format!("<Extensions>{extension}</Extensions>{assertion}"))
    };
    let foreign = |assertion| edit(&response(assertion), IDP, "urn:other");
    for (message, code, reason) in [
        (saml2(), BadSignature, "not signed"),
        (response(&saml2()), BadSignature, "not signed"),
        (edit(&genuine, "staff", "admin"), BadSignature, "digest"),
        (
            edit(&party.sign(&response(&genuine)), "/acs", "/other"),
            BadSignature,
            "Response's signature",
        ),
        // Its own certificate is in KeyInfo.
        (stranger.sign(&saml2()), BadSignature, "the Assertion is not signed by"),
        (stranger.sign(&response(&genuine)), BadSignature, "the Response is not signed by"),
        (
            party.sign(&response(&stranger.sign(&saml2()))),
            BadSignature,
            "the Assertion is not signed by",
        ),
        (party.sign(&foreign(&genuine)), BadSignature, "the Response is from"),
        (foreign(&genuine), BadDocument, "the Response is from"),
        (bearing(&genuine, &signature), BadSignature, "more than one signature"),
        (advising(&renamed), BadSignature, "not signed"),
        (advising(&forged), BadDocument, "occurs twice"),
        (advising(&bearing(&renamed, &signature)), BadSignature, "own parent"),
        (bearing(&forged, &hiding(&genuine)), BadDocument, "stray Assertion"),
        (bearing(&saml2(), &hiding(&renamed)), BadDocument, "stray Assertion"),
        (response(&format!("{renamed}{genuine}")), BadDocument, "more than one Assertion"),
        (response(&format!("{genuine}{genuine}")), BadDocument, "more than one Assertion"),
        (response(&format!("{genuine}{}", saml11())), BadDocument, "stray Assertion"),
        (extended(&genuine, &forged), BadDocument, "stray Assertion"),
        (extended(&renamed, &genuine), BadDocument, "stray Assertion"),
        (extended(&party.sign(&response(&saml2())), &forged), BadDocument, "stray Response"),
        (extended(&signature, &genuine), BadDocument, "stray Signature"),
        (extended(r#"<x ID="a"/>"#, &genuine), BadSignature, "occurs twice"),
        (edit(&response(&genuine), r#"ID="r""#, r#"ID="a""#), BadDocument, "occurs twice"),
    ] {
        assert_refused(party.check(&message), code, reason);
    }
}

#[test]
fn a_message_must_be_a_successful_one_that_can_be_read() {
    let party = Party::new();
    let genuine = party.sign(&saml2());
    let hidden = format!(r#"<EncryptedAssertion xmlns="{SAML}"/>"#);
    for (message, code, reason) in [
        ("?".into(), BadDocument, "neither XML nor base64"),
        ("<Assertion/>".into(), BadDocument, "no SAML Assertion"),
        (format!("<!DOCTYPE a>{genuine}"), BadDocument, "DOCTYPE"),
        ("<a>".repeat(200), BadDocument, "limits.nesting"),
        (response(&format!("{genuine}{}", " ".repeat(1 << 20))), TooLarge, "assertion.size"),
        (response(""), BadDocument, "no Assertion"),
        (response(&format!("{genuine}{hidden}")), BadDocument, "encrypted"),
        (hidden, BadDocument, "encrypted"),
        (
            edit(&response(&genuine), "status:Success", "status:Responder"),
            BadDocument,
            "status:Responder",
        ),
        (edit(&response(&genuine), r#""2.0""#, r#""2.1""#), BadDocument, "version"),
        (response(&genuine).replace("Status>", "State>"), BadDocument, "no Status"),
    ] {
        assert_refused(party.check(&message), code, reason);
    }
}

#[test]
fn a_key_signs_only_for_its_use_its_protocol_and_its_role() {
    let attributes: String =
        saml2().split_inclusive('\n').filter(|it| !it.contains("<AuthnStatement")).collect();
    let decision =
        r#"<AuthzDecisionStatement Decision="Deny" Resource=""></AuthzDecisionStatement><Advice>"#;
    let decision = edit(&attributes, "<Advice>", decision);
    for (element, protocol, usage, message, is_accepted) in [
        ("IDPSSODescriptor", SAML2, "encryption", saml2(), false),
        ("IDPSSODescriptor", SAML11, "signing", saml2(), false),
        ("IDPSSODescriptor", SAML2, "signing", saml11(), false),
        ("SPSSODescriptor", SAML2, "signing", attributes.clone(), false),
        ("AuthnAuthorityDescriptor", SAML2, "signing", saml2(), true),
        ("AttributeAuthorityDescriptor", SAML2, "signing", saml2(), false),
        ("AttributeAuthorityDescriptor", SAML2, "signing", decision.clone(), false),
        ("AttributeAuthorityDescriptor", SAML2, "signing", attributes, true),
        ("PDPDescriptor", SAML2, "signing", decision, true),
    ] {
        let party = Party::listed_as(element, protocol, usage);
        let outcome = party.check(&party.sign(&message));
        if is_accepted {
            outcome.unwrap();
        } else {
            assert_refused(outcome, BadSignature, "no signing key");
        }
    }
}

#[test]
fn sha_1_needs_a_setting() {
    let mut party = Party::new();
    let exclusive = r#"Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#""#;
    let signed_info = format!(
        r##"<SignedInfo xmlns="{DS}"><CanonicalizationMethod {exclusive}></CanonicalizationMethod>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"></SignatureMethod>
<Reference URI="#a"><Transforms><Transform Algorithm="{DS}enveloped-signature"></Transform></Transforms>
<DigestMethod Algorithm="{DS}sha1"></DigestMethod><DigestValue>{}</DigestValue></Reference></SignedInfo>"##,
        BASE64_STANDARD.encode(sha1(&saml2()))
    );
    let value = BASE64_STANDARD.encode(party.signer.sign(signed_info.as_bytes()));
    let signature = format!(
        r#"<Signature xmlns="{DS}">{signed_info}<SignatureValue>{value}</SignatureValue></Signature>"#
    );
    let message = edit(&saml2(), "<Subject>", &format!("{signature}<Subject>"));
    assert_refused(party.check(&message), BadSignature, "assertion.allow_weak");
    party.settings.allow_weak = true;
    assert_eq!(
        party.check(&message).unwrap()["warnings"][0],
        "the signature uses SHA-1 or RSA under 2048 bits"
    );
}

#[test]
fn no_damage_to_a_message_changes_what_is_read() {
    let party = Party::new();
    let message = response(&party.sign(&saml2()));
    let expected = party.check(&message).unwrap();
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..500 {
        let start = random.usize(..message.len() - 40);
        let piece = &message[start..start + random.usize(1..40)];
        let mut damaged = message.clone();
        if random.bool() {
            damaged.replace_range(start..start + piece.len(), "");
        } else {
            damaged.insert_str(random.usize(..message.len()), piece);
        }
        assert!(party.check(&damaged).ok().is_none_or(|answer| answer == expected), "{damaged}");
    }
}

#[test]
fn a_label_that_another_parser_would_follow_is_refused() {
    let party = Party::new();
    let labelled =
        |label| format!("\u{FEFF}<?xml version='1.0' encoding='{label}'?>{}", party.sign(&saml2()));
    party.check(&labelled("UTF-8")).unwrap();
    for label in ["UTF-7", "UTF-16", "UTF-32", "UTF-EBCDIC", "ISO-8859-1"] {
        assert_refused(party.check(&labelled(label)), Code::BadDocument, label);
    }
}

#[test]
fn an_unreadable_certificate_is_named_as_the_cause() {
    for kept in [200, 201] {
        let mut party = Party::new();
        let whole = party.signer.certificate_base64();
        let listed = role("IDPSSODescriptor", SAML2, "signing", &party.signer);
        party.metadata = entity(&edit(&listed, &whole, &whole[..kept]));
        let outcome = party.check(&party.sign(&saml2()));
        assert_refused(outcome, Code::BadSignature, "unreadable certificate");
    }
}
