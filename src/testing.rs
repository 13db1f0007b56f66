//! What the unit tests of several rooms share.

use mocks::metadata::Signer;

use crate::crypto::SigningKey;
use crate::error::{Code, Result};

pub fn signing_key(signer: &Signer) -> SigningKey {
    SigningKey::new(signer.key_pem().as_bytes(), signer.certificate_pem().as_bytes()).unwrap()
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T>, code: Code, cause: &str) {
    let error = outcome.map(drop).expect_err(cause);
    assert!(error.code == code && error.detail.contains(cause), "{cause}: {error:?}");
}
