use jiff::ToSpan;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, date_time_ymd,
};

use super::issue::{Terms, subject_confirmation};
use super::x509::parse;
use super::*;
use crate::saml::testing::{edit, now};
use crate::testing::assert_refused;
use crate::xml;

const ALL: [By; 4] = [By::Certificate, By::Ski, By::SubjectName, By::IssuerSerial];

struct Holder {
    certificate: Certificate,
    pem: String,
    issuer: Issuer<'static, KeyPair>,
}

impl Holder {
    /// Every one has the same serial number, which is 2^152.
    fn new(name: &str, parent: Option<&Self>, change: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::OrganizationName, "A & B, Inc.");
        params.distinguished_name.push(DnType::CommonName, name);
        params.serial_number = Some([vec![1], vec![0; 19]].concat().into());
        params.is_ca = IsCa::ExplicitNoCa;
        change(&mut params);
        let key = KeyPair::generate().unwrap();
        let made = parent
            .map_or_else(|| params.self_signed(&key), |it| params.signed_by(&key, &it.issuer));
        let made = made.unwrap();
        let pem = made.pem() + parent.map_or("", |parent| &parent.pem);
        Self {
            certificate: Certificate::from_der(made.der()).unwrap(),
            pem,
            issuer: Issuer::new(params, key),
        }
    }

    fn confirmation(&self, by: &[By]) -> Result<String, String> {
        subject_confirmation(
            &self.certificate,
            &Terms { by, not_before: None, not_on_or_after: None },
        )
    }

    fn present(&self, confirmation: &str, trusted: &[&Self]) -> Result<By> {
        let trusted =
            TrustedIssuers::new(trusted.iter().map(|it| it.certificate.clone()).collect());
        let tree = xml::reparse(confirmation).unwrap();
        let bindings = Binding::all_in(tree.root().children().next().unwrap());
        Presenter::new(self.pem.as_bytes(), &trusted.unwrap(), now())?.confirm(&bindings)
    }
}

fn plain(_: &mut CertificateParams) {}

fn authority(params: &mut CertificateParams) {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
}

#[test]
fn each_binding_confirms_its_own_certificate_and_no_other() {
    let root = Holder::new("root", None, authority);
    let middle = Holder::new("middle", Some(&root), authority);
    let ann = Holder::new(" #ann+\"<\u{1}é ", Some(&middle), plain);
    let bob = Holder::new("bob", Some(&middle), |it| it.serial_number = Some(2.into()));
    for by in ALL {
        let confirmation = ann.confirmation(&[by]).unwrap();
        assert_eq!(ann.present(&confirmation, &[&root]), Ok(by));
        assert_refused(bob.present(&confirmation, &[&root]), Code::NotConfirmed, "not the one");
        let untrusted = ann.present(&confirmation, &[]);
        match by {
            By::Certificate | By::Ski => assert_eq!(untrusted, Ok(by)),
            _ => assert_refused(untrusted, Code::NotConfirmed, "assertion.trusted_issuers"),
        }
    }
}

#[test]
fn a_self_made_certificate_that_copies_ski_names_and_serial_is_not_confirmed() {
    let root = Holder::new("root", None, authority);
    let ann = Holder::new("ann", Some(&root), plain);
    let ski = ski_of(&parse(ann.certificate.der()).unwrap()).unwrap().to_vec();
    let false_root = Holder::new("root", None, authority);
    let copy = Holder::new("ann", Some(&false_root), |it| {
        it.key_identifier_method = KeyIdMethod::PreSpecified(ski);
    });
    for by in [By::Ski, By::SubjectName, By::IssuerSerial] {
        let outcome = copy.present(&ann.confirmation(&[by]).unwrap(), &[&root]);
        assert_refused(outcome, Code::NotConfirmed, "anyone could copy");
    }
}

#[test]
fn an_ski_that_is_no_hash_of_the_key_needs_a_trusted_issuer() {
    let root = Holder::new("root", None, authority);
    let ann = Holder::new("ann", Some(&root), |it| {
        it.key_identifier_method = KeyIdMethod::PreSpecified(vec![7; 20]);
    });
    let confirmation = ann.confirmation(&[By::Ski]).unwrap();
    assert_eq!(ann.present(&confirmation, &[&root]), Ok(By::Ski));
    assert_refused(ann.present(&confirmation, &[]), Code::NotConfirmed, "anyone could copy");
}

#[test]
fn an_ski_does_not_confirm_the_same_key_bits_on_a_curve_of_the_presenters_making() {
    const P_256: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";
    let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let ski = digest(Hash::Sha1.implementation(), key.public_key_raw()).as_ref().to_vec();
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_identifier_method = KeyIdMethod::PreSpecified(ski.clone());
    let mut der = params.self_signed(&key).unwrap().der().to_vec();
    let present = |der: &[u8]| {
        Presenter::new(der, &TrustedIssuers::default(), now())?
            .confirm(&[Binding::Ski(ski.clone())])
    };
    assert_eq!(present(&der), Ok(By::Ski));

    // Explicit parameters are a SEQUENCE where the curve's name was.
    let curve = der.windows(P_256.len()).position(|it| it == P_256).unwrap();
    der[curve] = 0x30;
    assert_refused(present(&der), Code::NotConfirmed, "anyone could copy");
}

#[test]
fn a_chain_must_respect_dates_and_constraints() {
    type Change = fn(&mut CertificateParams);
    let expired: Change = |it| it.not_after = date_time_ymd(2029, 1, 1);
    let cases: [(Change, Change, Change, &str); 8] = [
        (plain, plain, expired, "has expired"),
        (plain, plain, |it| it.not_before = date_time_ymd(2031, 1, 1), "not valid yet"),
        (plain, expired, plain, "has expired"),
        (expired, plain, plain, "has expired"),
        (plain, |it| it.is_ca = IsCa::ExplicitNoCa, plain, "EndEntityUsedAsCa"),
        (plain, |it| it.key_usages = vec![KeyUsagePurpose::CrlSign], plain, "EndEntityUsedAsCa"),
        (|it| it.is_ca = IsCa::Ca(BasicConstraints::Constrained(0)), plain, plain, "PathLen"),
        (
            plain,
            plain,
            |it| it.extended_key_usages = vec![ExtendedKeyUsagePurpose::CodeSigning],
            "client authentication",
        ),
    ];
    for (of_root, of_middle, of_ann, reason) in cases {
        let changed =
            |change: Change| move |it: &mut _| [authority, change].iter().for_each(|f| f(it));
        let root = Holder::new("root", None, changed(of_root));
        let middle = Holder::new("middle", Some(&root), changed(of_middle));
        let ann = Holder::new("ann", Some(&middle), of_ann);
        let outcome = ann.present(&ann.confirmation(&[By::SubjectName]).unwrap(), &[&root]);
        assert_refused(outcome, Code::NotConfirmed, reason);
    }
}

#[test]
fn only_an_authority_can_be_trusted_and_it_may_present_itself() {
    let problem = TrustedIssuers::new(vec![Holder::new("ann", None, plain).certificate]).err();
    assert!(problem.unwrap().contains("not a certificate authority"));
    let root = Holder::new("root", None, authority);
    let confirmation = root.confirmation(&[By::SubjectName]).unwrap();
    assert_eq!(root.present(&confirmation, &[&root]), Ok(By::SubjectName));
}

#[test]
fn serial_numbers_are_compared_as_big_integers() {
    let root = Holder::new("root", None, authority);
    let ann = Holder::new("ann", Some(&root), plain);
    let confirmation = ann.confirmation(&[By::IssuerSerial]).unwrap();
    let serial = "5708990770823839524233143877797980545530986496";
    for (text, is_equal) in [
        (format!(" +00{serial}\n"), true),
        (format!("-{serial}"), false),
        (serial.replace("496", "497"), false),
        (serial.replace("496", "_496"), false),
    ] {
        let outcome = ann.present(&edit(&confirmation, serial, &text), &[&root]);
        assert_eq!(outcome.is_ok(), is_equal, "{text}");
    }
}

#[test]
fn key_info_outside_the_profile_binds_nothing() {
    let ann = Holder::new("ann", None, plain);
    let confirmation = ann.confirmation(&ALL).unwrap();
    for end in ["<ds:X509CRL/></ds:X509Data>", "</ds:X509Data><ds:X509Data/>"] {
        let outcome = ann.present(&edit(&confirmation, "</ds:X509Data>", end), &[]);
        assert_refused(outcome, Code::NotConfirmed, "binds no X.509 data");
    }
    let junk = Presenter::new(b"junk", &TrustedIssuers::default(), now());
    assert_refused(junk.map(drop), Code::InvalidRequest, "the certificate");
}

#[test]
fn names_are_compared_as_distinguished_names() {
    for (one, other, is_equal) in [
        ("CN=Ann  Lee,O=X", " cn = ann\n lee ; o=x ", true),
        (r"CN=Lee\, Ann", r#"CN="Lee, Ann""#, true),
        (r"CN=\C3\89\2C", r"OID.2.5.4.3=é\,", true),
        ("CN=a+UID=b,O=X", "UID=b+CN=a,O=X", true),
        ("emailAddress=a@b", "1.2.840.113549.1.9.1=#1603614062", true),
        ("CN=ab", "CN=#1e0400610062", true),
        ("CN=a,O=X", "O=X,CN=a", false),
        ("CN=a,O=X", "CN=a+O=X", false),
        ("CN=a,O=X", r"CN=a\,O=X", false),
        ("CN=a,O=X", "CN=a", false),
        ("CN=a", "OU=a", false),
        ("CN=a", r"CN=a\00b", false),
        ("CN=a", "CN=#040161", false),
    ] {
        assert_eq!(Name::parse(one).unwrap() == Name::parse(other).unwrap(), is_equal, "{other}");
    }
    for text in ["", "CN", "CN=a,", "XX=a", r"CN=a\", r"CN=\q", r"CN=\ff", "CN=\"a", "CN=#0c0161ff"]
    {
        assert_eq!(Name::parse(text), None, "{text}");
    }
}

#[test]
fn an_issuer_binds_only_what_the_certificate_has_within_its_dates() {
    let bare = Holder::new("", None, |it| {
        it.is_ca = IsCa::NoCa;
        it.distinguished_name = DistinguishedName::new();
        (it.not_before, it.not_after) = (date_time_ymd(2030, 1, 1), date_time_ymd(2030, 1, 2));
    });
    assert!(bare.confirmation(&[By::Ski]).unwrap_err().contains("no Subject Key Identifier"));
    assert!(bare.confirmation(&[By::SubjectName]).unwrap_err().contains("empty name"));
    let between = |start: i64, end: i64| {
        let [not_before, not_on_or_after] = [start, end].map(|it| Some(now() + it.hours()));
        subject_confirmation(
            &bare.certificate,
            &Terms { by: &ALL[..1], not_before, not_on_or_after },
        )
    };
    let times = r#" NotBefore="2030-01-01T00:00:00Z" NotOnOrAfter="2030-01-02T00:00:00Z">"#;
    assert!(between(-12, 12).unwrap().contains(times));
    for (start, end, reason) in [(-13, 0, "within"), (0, 13, "within"), (1, 1, "earlier")] {
        assert!(between(start, end).unwrap_err().contains(reason));
    }
}
