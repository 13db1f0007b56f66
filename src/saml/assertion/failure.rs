//! A Response whose status is not Success, read only far enough to tell whether its issuer signed it.

use super::dialect::Dialect;
use super::encoding;
use super::envelope::issuer_of;
use crate::limits::Limits;
use crate::metadata::model::Model;
use crate::role::Role;
use crate::xml;
use crate::xml::signature::CheckedSignature;

pub struct SignedFailure {
    /// Before SAML 2.0, a Response names none.
    pub issuer: Option<String>,
    dialect: Dialect,
    signature: CheckedSignature,
}

impl SignedFailure {
    /// None unless it has an intact signature.
    pub fn read(posted: &[u8], limits: &Limits) -> Option<Self> {
        let tree = xml::parse(&encoding::decode(posted).ok()?, limits).ok()?;
        let (response, dialect) = (tree.root(), Dialect::of(tree.root())?);
        let signature = CheckedSignature::of(response, dialect.response_id()).ok()??;
        Some(Self { issuer: issuer_of(response).ok()?, dialect, signature })
    }

    pub fn is_by(&self, issuer: &Model, allow_weak: bool) -> bool {
        let mut keys =
            self.dialect.protocols().iter().flat_map(|it| issuer.signing_keys(Role::Idp, it));
        keys.any(|key| {
            self.signature.is_by(key) && (allow_weak || !self.signature.is_weak() && !key.is_weak())
        })
    }
}
