//! Two documents of one entity.

use mocks::metadata::{Entity as Mock, Signer};

use super::*;
use crate::metadata::Signature;
use crate::metadata::model::Model;

#[test]
fn like_roles_gain_the_keys_that_they_lack_on_the_weaker_terms() {
    let keys = [Signer::ecdsa(), Signer::ecdsa(), Signer::ecdsa()];
    let read = |mock: Mock| verified(&mock.xml(), &[]).unwrap();
    let first = Mock::idp("urn:a").scope("a.example").signing_key(&keys[0]).signed_by(&keys[0]);
    let first = read(first.valid_until("2040-01-01T00:00:00Z").cache_duration("PT1H"));
    let second = Mock::idp("urn:a").signing_key(&keys[1]).signing_key(&keys[0]);
    let second = read(second.valid_until("2035-01-01T00:00:00Z").cache_duration("PT2H"));
    let other_role = read(Mock::sp("urn:a").signing_key(&keys[2]));

    let merged = first.with_keys_of(&second).unwrap().with_keys_of(&other_role).unwrap();
    let model = Model::of(merged.entity()).unwrap();
    let held: Vec<_> =
        model.roles[0].keys.iter().map(|it| it.certificate.clone().unwrap()).collect();
    assert_eq!(held, [keys[0].certificate_base64(), keys[1].certificate_base64()]);
    let tree = merged.entity().tree().unwrap();
    let role = tree.root().child(MD, "IDPSSODescriptor").unwrap();
    let order: Vec<_> = role.children().map(|it| it.local_name()).collect();
    assert_eq!(order, ["Extensions", "KeyDescriptor", "KeyDescriptor", "SingleSignOnService"]);
    assert_eq!(merged.entity().outline.valid_until, second.entity().outline.valid_until);
    assert_eq!(merged.entity().outline.cache_duration, first.entity().outline.cache_duration);
    assert_eq!((first.signature(), merged.signature()), (Signature::Own, Signature::None));

    let stranger = crate::metadata::testing::verified(&sp("urn:b"));
    assert_eq!(first.with_keys_of(&stranger).unwrap_err().code, Code::BadDocument);
}
