use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::algorithms::{ENVELOPED, SHA256};
use super::template::{KEYS, key_info, signature_in, signed, signed_with};
use super::*;
use crate::crypto::Scheme;
use crate::error::Code;
use crate::xml;
use crate::xml::ns::{DS, DS11, EXC_C14N};

const DOCUMENT: &str = "<?p?><a xmlns:p='u' ID='x'>{x}<b>text</b></a>";

fn check(xml: &str) -> Result<CheckedSignature> {
    CheckedSignature::of(xml::reparse(xml).unwrap().root(), "ID").map(Option::unwrap)
}

fn holds(xml: &str) -> bool {
    check(xml).is_ok_and(|checked| checked.is_by(KEYS[0].certificate().public_key()))
}

#[track_caller]
fn assert_broken(xml: &str, cause: &str) {
    let error = check(xml).expect_err(cause);
    assert!(error.code == Code::BadSignature && error.detail.contains(cause), "{cause}: {error}");
}

#[test]
fn a_signed_tree_verifies_under_its_key_alone() {
    let mut tree =
        xml::reparse("<a xmlns='u' xmlns:ds='v' ID='x&amp;'>\n<ds:b/>&#13;</a>").unwrap();
    assert!(CheckedSignature::of(tree.root(), "ID").unwrap().is_none());
    sign(&mut tree, &KEYS[0]).unwrap();
    assert!(tree.root().children().next().unwrap().is(DS, "Signature"));
    let checked = check(&tree.to_xml()).unwrap();
    let [own, other] = KEYS.each_ref().map(|key| key.certificate().public_key().clone());
    assert!(checked.is_by(&own) && !checked.is_by(&other) && !checked.is_weak());
    assert_eq!(checked.embedded_keys(), [own]);
    assert!(sign(&mut xml::reparse("<a/>").unwrap(), &KEYS[0]).is_err());
}

#[test]
fn a_streamed_signature_covers_the_pushed_children() {
    let head = xml::reparse("<p:a xmlns:p='u' ID='x'><p:first/></p:a>").unwrap();
    let mut signer = StreamSigner::new(head.root()).unwrap();
    let mut body = String::new();
    for child in
        ["<p:b xmlns:p='u'><c/></p:b>", "<b xmlns='u' xmlns:p='v' p:k='&lt;'/>"].repeat(500)
    {
        signer.push(xml::reparse(child).unwrap().root()).unwrap();
        body.push_str(child);
    }
    let signature = signer.finish(&KEYS[0]).unwrap();
    assert!(holds(&format!("<p:a xmlns:p='u' ID='x'>{signature}<p:first/>{body}</p:a>")));
}

#[test]
fn each_variant_covers_what_it_should() {
    let exclusive = format!("<Transform Algorithm='{EXC_C14N}'/>");
    let with_comments = exclusive.replace("#'", "#WithComments'");
    let list = format!("><InclusiveNamespaces xmlns='{EXC_C14N}' PrefixList='p'/></Transform>");
    let listed = exclusive.replace("/>", &list);
    // Whether the prolog, the epilog and an unused declaration are covered.
    let cases = [
        ((exclusive.as_str(), exclusive.as_str()), [false, false, false]),
        ((&exclusive, &with_comments), [false, false, false]),
        ((&exclusive, &listed), [false, false, true]),
        ((&exclusive, ""), [false, false, true]),
        ((EXC_C14N, "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"), [false, false, true]),
        ((EXC_C14N, "http://www.w3.org/2006/12/xml-c14n11#WithComments"), [false, false, true]),
        (("'#x'", "''"), [true, true, false]),
    ];
    for (change, covered) in cases {
        let xml = signed_with(DOCUMENT, "x", &KEYS[0], &[change]);
        assert!(holds(&xml) && holds(&xml.replace("text<", "te<!--c-->xt<")), "{change:?}");
        for changed in ["test<", "text <", "text<?p?><", "text<c/><"] {
            assert_broken(&xml.replace("text<", changed), "digest does not match");
        }
        let edits = [xml.replace("<?p?>", ""), format!("{xml}<?q?>"), xml.replace("='u'", "='v'")];
        assert_eq!(edits.map(|edited| !holds(&edited)), covered, "{change:?}");
    }
}

#[test]
fn a_change_to_signed_info_breaks_the_signature() {
    let xml = signed(DOCUMENT, "x", &KEYS[0]).replace("<SignedInfo>", "<SignedInfo> ");
    assert!(check(&xml).is_ok() && !holds(&xml));
}

#[test]
fn a_sha1_digest_is_weak() {
    let sha1 = format!("{DS}sha1");
    assert!(check(&signed_with(DOCUMENT, "x", &KEYS[0], &[(SHA256, &sha1)])).unwrap().is_weak());
}

#[test]
fn assertions_have_their_signature_elsewhere_and_their_own_id_attribute() {
    for xml in
        ["<r><a AssertionID='x'><i/>{x}<s/></a></r>", "<r><a AssertionID='x'><s/>{x}</a></r>"]
    {
        let tree = xml::reparse(&signed(xml, "x", &KEYS[0])).unwrap();
        let assertion = tree.root().child("", "a").unwrap();
        let checked = CheckedSignature::of(assertion, "AssertionID").unwrap().unwrap();
        assert!(checked.is_by(KEYS[0].certificate().public_key()));
        assert!(CheckedSignature::of(assertion, "ID").is_err());
        assert!(CheckedSignature::of(tree.root(), "AssertionID").unwrap().is_none());
    }
}

#[test]
fn only_one_shape_is_allowed() {
    let xml = signed(DOCUMENT, "x", &KEYS[0]);
    let exclusive = format!("<Transform Algorithm='{EXC_C14N}'/>");
    let long_list = format!(
        "><InclusiveNamespaces xmlns='{EXC_C14N}' PrefixList='{}'/></Transform>",
        "p ".repeat(257)
    );
    let cases = [
        ("</Reference>", "</Reference><Reference URI='#x'/>", "2 References"),
        ("<SignedInfo>", "<Object/><SignedInfo>", "no SignedInfo"),
        ("<SignedInfo>", &format!("<SignedInfo>{}", " ".repeat(70_000)), "larger than"),
        ("</SignatureValue>", "</SignatureValue><SignedInfo/>", "unexpected SignedInfo"),
        ("</Signature>", "<b xmlns=''/></Signature>", "unexpected b"),
        ("</DigestValue>", "</DigestValue><DigestValue/>", "unexpected DigestValue"),
        ("</DigestValue>", "<b/></DigestValue>", "unexpected b"),
        ("<DigestValue>", "<DigestValue>!", "not base64"),
        (" URI='#x'", "", "no URI"),
        ("'#x'", "'#y'", "own parent"),
        ("'#x'", "'x'", "own parent"),
        ("'#x'", "'#xpointer(/)'", "own parent"),
        ("'#x'", "'other.xml#x'", "own parent"),
        (ENVELOPED, EXC_C14N, "enveloped-signature must"),
        (
            &exclusive,
            "<Transform Algorithm='http://www.w3.org/TR/1999/REC-xslt-19991116'/>",
            "xslt",
        ),
        (&exclusive, &exclusive.repeat(2), "unexpected Transform"),
        (&exclusive, &exclusive.replace("/>", &long_list), "PrefixList"),
        ("#ecdsa-sha256", "#hmac-sha256", "hmac-sha256\" is not allowed"),
        (SHA256, "http://www.w3.org/2001/04/xmldsig-more#md5", "md5\" is not allowed"),
        ("</a>", &format!("{}</a>", signature_in(&xml)), "more than one signature"),
        ("</Signature>", "<Object><a ID='x'/></Object></Signature>", "occurs twice"),
        ("</Signature>", "<Object Id='x'/></Signature>", "occurs twice"),
    ];
    for (from, to, cause) in cases {
        assert_broken(&xml.replace(from, to), cause);
    }
}

#[test]
fn a_signature_moved_to_a_wrapper_does_not_cover_it() {
    let xml = signed("<a ID='x'>{x}good</a>", "x", &KEYS[0]);
    let (signature, original) = (signature_in(&xml), "<a ID='x'>good</a>");
    assert_broken(&format!("<a ID='y'>{signature}evil{original}</a>"), "own parent");
    assert_broken(&format!("<a ID='x'>{signature}evil{original}</a>"), "occurs twice");

    let whole = signed_with("<a>{x}</a>", "x", &KEYS[0], &[("'#x'", "''")]);
    let wrapped = xml::reparse(&format!("<w>{whole}</w>")).unwrap();
    assert!(CheckedSignature::of(wrapped.root().child("", "a").unwrap(), "ID").is_err());
}

#[test]
fn pss_parameters_name_the_hash() {
    let xml = format!(
        "<m Algorithm='{0}rsa-pss'><RSAPSSParams xmlns='{0}'><DigestMethod xmlns='{DS}' \
         Algorithm='http://www.w3.org/2001/04/xmlenc#sha512'/></RSAPSSParams></m>",
        "http://www.w3.org/2007/05/xmldsig-more#"
    );
    let algorithm = algorithms::signature(xml::reparse(&xml).unwrap().root());
    assert_eq!(algorithm.unwrap(), Algorithm { scheme: Scheme::RsaPss, hash: Hash::Sha512 });
}

#[test]
fn key_info_gives_a_bounded_number_of_readable_keys() {
    let keys = |xml: &str| keys_in(xml::reparse(xml).unwrap().root());
    let pair = EcdsaKeyPair::generate(&ECDSA_P384_SHA384_FIXED_SIGNING).unwrap();
    let spki = pair.public_key().as_der().unwrap();
    let xml = format!(
        "<KeyInfo xmlns='{DS}'><KeyName>n</KeyName><X509Data><X509Certificate>AAAA</X509Certificate>\
         </X509Data><KeyValue><ECKeyValue xmlns='{DS11}'><NamedCurve URI='urn:oid:1.3.132.0.34'/>\
         <PublicKey>{}</PublicKey></ECKeyValue></KeyValue>\
         <DEREncodedKeyValue xmlns='{DS11}'>{}</DEREncodedKeyValue></KeyInfo>",
        BASE64_STANDARD.encode(pair.public_key()),
        BASE64_STANDARD.encode(spki.as_ref()),
    );
    assert_eq!(keys(&xml), vec![PublicKey::from_spki(spki.as_ref()).unwrap(); 2]);
    assert_eq!(keys(&key_info(&KEYS[0]).replace("X509Data", "Other")), []);

    let data = key_info(&KEYS[0]).replace("<X509Data>", "").replace("</X509Data>", "");
    assert_eq!(
        keys(&format!("<k>{}</k>", data.replace("KeyInfo", "X509Data").repeat(20))).len(),
        16
    );
}
