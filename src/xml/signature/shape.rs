//! Reading a `ds:Signature`, and refusing every shape but one.

use super::algorithms::{self, ENVELOPED};
use super::error::broken;
use crate::crypto::{Algorithm, Hash};
use crate::error::Result;
use crate::xml::canonical::{Canonicaliser, Form};
use crate::xml::{Element, datatype, ns};

const LONGEST_SIGNED_INFO: usize = 64 << 10;
/// Twice what the largest key makes, in base64 with line ends and indentation.
const LONGEST_VALUE: usize = 4 << 10;

pub struct Shape<'a> {
    /// In canonical form.
    pub signed_info: String,
    pub algorithm: Algorithm,
    pub value: Vec<u8>,
    pub key_info: Option<Element<'a>>,
    pub uri: &'a str,
    /// How the signed element is canonicalised.
    pub form: Form,
    pub digest_hash: Hash,
    pub digest: Vec<u8>,
}

impl<'a> Shape<'a> {
    pub fn of(signature: Element<'a>) -> Result<Self> {
        let ([signed_info, value], rest) = leading(signature, ["SignedInfo", "SignatureValue"])?;
        let mut rest = rest.peekable();
        let key_info = rest.next_if(|child| child.is(ns::DS, "KeyInfo"));
        expect_no_more(signature, rest.filter(|child| !child.is(ns::DS, "Object")))?;

        let references = signed_info.children_named(ns::DS, "Reference").count();
        if references != 1 {
            return Err(broken(format!(
                "the signature has {references} References; SAML allows exactly one Reference"
            )));
        }
        let [canonicalisation, method, reference] =
            exactly(signed_info, ["CanonicalizationMethod", "SignatureMethod", "Reference"])?;
        let [transforms, digest_method, digest] =
            exactly(reference, ["Transforms", "DigestMethod", "DigestValue"])?;

        Ok(Self {
            signed_info: canonical(signed_info, canonicalisation)?,
            algorithm: algorithms::signature(method)?,
            value: binary(value)?,
            key_info,
            uri: reference.attribute("URI").ok_or_else(|| broken("the Reference has no URI"))?,
            form: transformed(transforms)?,
            digest_hash: algorithms::digest(digest_method)?,
            digest: binary(digest)?,
        })
    }
}

/// Allows the enveloped-signature transform, then at most one canonicalisation.
fn transformed(transforms: Element<'_>) -> Result<Form> {
    let ([first], rest) = leading(transforms, ["Transform"])?;
    if algorithms::named_by(first) != ENVELOPED {
        let mut error = algorithms::not_allowed(first);
        error.detail.push_str(" in first place, where enveloped-signature must stand");
        return Err(error);
    }
    let mut rest = rest.peekable();
    // A same-document Reference drops comments before any transform (XML Signature §4.4.3.3).
    let form = match rest.next_if(|second| second.is(ns::DS, "Transform")) {
        Some(second) => algorithms::canonical_form(second)?.0,
        None => Form::Inclusive,
    };
    expect_no_more(transforms, rest)?;
    Ok(form)
}

fn canonical(signed_info: Element<'_>, method: Element<'_>) -> Result<String> {
    let (form, comments) = algorithms::canonical_form(method)?;
    let mut writer = Canonicaliser::open(signed_info, form, comments)?;
    for (_, event) in signed_info.events().skip(1) {
        writer.feed(&event)?;
        if writer.out.len() > LONGEST_SIGNED_INFO {
            return Err(broken("SignedInfo is larger than 64 KiB"));
        }
    }
    Ok(writer.out)
}

fn binary(element: Element<'_>) -> Result<Vec<u8>> {
    expect_no_more(element, element.children())?;
    let text = Some(element.text()).filter(|text| text.len() <= LONGEST_VALUE);
    let bytes = text.and_then(|text| datatype::base64(&text)).filter(|bytes| !bytes.is_empty());
    bytes
        .ok_or_else(|| broken(format!("{} is empty, too long or not base64", element.local_name())))
}

fn exactly<'a, const N: usize>(parent: Element<'a>, names: [&str; N]) -> Result<[Element<'a>; N]> {
    let (found, rest) = leading(parent, names)?;
    expect_no_more(parent, rest)?;
    Ok(found)
}

/// The first children of `parent`, which must have these names, and the others.
fn leading<'a, const N: usize>(
    parent: Element<'a>,
    names: [&str; N],
) -> Result<([Element<'a>; N], impl Iterator<Item = Element<'a>> + use<'a, N>)> {
    let mut children = parent.children();
    let mut found = [parent; N];
    for (slot, name) in found.iter_mut().zip(names) {
        *slot = children.next().filter(|child| child.is(ns::DS, name)).ok_or_else(|| {
            broken(format!("{} has no {name} where one belongs", parent.local_name()))
        })?;
    }
    Ok((found, children))
}

fn expect_no_more<'a>(
    parent: Element<'a>,
    mut rest: impl Iterator<Item = Element<'a>>,
) -> Result<()> {
    rest.next().map_or(Ok(()), |extra| {
        Err(broken(format!("{} holds an unexpected {}", parent.local_name(), extra.local_name())))
    })
}
