//! Key descriptors as people paste them: repaired where the meaning is plain, and never lost
//! without a warning.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::warnings::{KeyFlaw, Warning, Warnings};
use crate::crypto::{Certificate, Pasted, looks_like_one_certificate};
use crate::xml::ns::{DS, MD};
use crate::xml::signature::keys_in;
use crate::xml::{Element, NodeId, Place, Tree, datatype, excerpt};

/// How closely a certificate is looked at.
#[derive(Clone, Copy, PartialEq)]
pub enum Scrutiny {
    /// One whose base64 and length are right is taken to be sound.
    Length,
    Parse,
}

/// A `ds:X509Certificate` that is not one readable certificate in plain base64.
struct Damaged {
    element: NodeId,
    pasted: Pasted,
    /// Others may be able to read what samlmd cannot, and it spoils nothing.
    is_base64: bool,
}

pub fn repair_keys(tree: &mut Tree, scrutiny: Scrutiny, warnings: &mut Warnings) {
    let roles = tree.root().children().filter(|it| it.local_name().ends_with("Descriptor"));
    for role in roles.filter(|role| role.child(DS, "KeyInfo").is_some()) {
        warnings.push(Warning::Key { owner: role.local_name().into(), flaw: KeyFlaw::Misplaced });
    }
    let descriptors =
        tree.elements().filter(|it| it.local_name().eq_ignore_ascii_case("KeyDescriptor"));
    let suspect: Vec<_> =
        descriptors.filter(|&it| !is_plain(it, scrutiny)).map(Element::id).collect();
    for descriptor in suspect {
        if tree.holds(descriptor) {
            repair(tree, descriptor, warnings);
        }
    }
}

/// The usual descriptor: in its place, with one sound certificate.
fn is_plain(descriptor: Element<'_>, scrutiny: Scrutiny) -> bool {
    let mut all = descriptor.descendants().filter(|it| it.local_name() == "X509Certificate");
    misfit(descriptor).is_none()
        && all.nth(1).is_none()
        && certificates(descriptor).next().is_some_and(|only| is_sound(only, scrutiny))
}

fn is_sound(certificate: Element<'_>, scrutiny: Scrutiny) -> bool {
    let text = certificate.text();
    certificate.children().next().is_none()
        && looks_like_one_certificate(&text)
        && (scrutiny == Scrutiny::Length || Certificate::from_base64(&text).is_ok())
}

/// Why no consumer would take a key from this descriptor, whatever it holds.
fn misfit(descriptor: Element<'_>) -> Option<KeyFlaw> {
    let is_in_role = descriptor.parent().and_then(Element::parent).is_some();
    match descriptor.attribute("use").map(str::trim_ascii) {
        _ if !is_in_role || !descriptor.is(MD, "KeyDescriptor") => Some(KeyFlaw::Misplaced),
        None | Some("signing" | "encryption") => None,
        Some(other) => Some(KeyFlaw::UnknownUse(excerpt(other))),
    }
}

/// Those that stand where the schema puts them.
fn certificates(descriptor: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    let data = descriptor.child(DS, "KeyInfo").into_iter();
    let data = data.flat_map(|key_info| key_info.children_named(DS, "X509Data"));
    data.flat_map(|data| data.children_named(DS, "X509Certificate"))
}

fn repair(tree: &mut Tree, id: NodeId, warnings: &mut Warnings) {
    let descriptor = tree.element(id);
    let owner = descriptor.parent().map_or("", Element::local_name).to_owned();
    let mut warn = |flaw| warnings.push(Warning::Key { owner: owner.clone(), flaw });
    misfit(descriptor).into_iter().for_each(&mut warn);
    shortfall(descriptor).into_iter().for_each(&mut warn);

    let (mut readable, mut damaged, mut is_first_lost) = (Vec::new(), Vec::new(), false);
    for (index, element) in certificates(descriptor).enumerate() {
        let text = element.text();
        let pasted = Pasted::read(&text);
        readable.extend(pasted.certificates.iter().cloned());
        is_first_lost |= index == 0 && pasted.certificates.is_empty();
        if !is_sound(element, Scrutiny::Parse) {
            let is_base64 = datatype::is_base64(&text) && !text.trim_ascii().is_empty();
            damaged.push(Damaged { element: element.id(), pasted, is_base64 });
        }
    }
    if Certificate::leaves(&readable).nth(1).is_some() {
        warn(KeyFlaw::SeveralKeys);
    }
    let mut is_ruined = false;
    for Damaged { element, pasted, is_base64 } in damaged {
        if pasted.is_incomplete || pasted.certificates.is_empty() {
            warn(KeyFlaw::Unreadable);
        }
        if !pasted.certificates.is_empty() {
            warn(KeyFlaw::Repaired);
            rewrite(tree, element, &pasted.certificates);
        } else if !is_base64 {
            is_ruined |= is_first_lost;
            remove_with_emptied(tree, element, id);
        }
    }
    // An issuer must not take the place of the certificate that was lost.
    if is_ruined {
        let rest: Vec<_> = certificates(tree.element(id)).map(Element::id).collect();
        rest.into_iter().for_each(|element| remove_with_emptied(tree, element, id));
    }
}

/// What a descriptor holds, apart from the text of its certificates, that gives no key.
fn shortfall(descriptor: Element<'_>) -> Option<KeyFlaw> {
    let named = |name| descriptor.descendants().filter(move |it| it.local_name() == name).count();
    let placed = certificates(descriptor).count();
    let key_info = descriptor.child(DS, "KeyInfo");
    let has_key = placed > 0 || key_info.is_some_and(|it| !keys_in(it).is_empty());
    if named("X509Certificate") > placed {
        Some(KeyFlaw::Misplaced)
    } else if has_key || (named("KeyName") > 0 && named("KeyValue") == 0) {
        None
    } else {
        Some(KeyFlaw::NoKey)
    }
}

/// Gives each certificate an element of its own, the key's own first.
fn rewrite(tree: &mut Tree, element: NodeId, certificates: &[Certificate]) {
    let leaf = Certificate::leaves(certificates).next();
    let others = certificates.iter().filter(|&it| Some(it) != leaf);
    let prefix = tree.element(element).prefix().to_owned();
    let mut last = element;
    for certificate in leaf.into_iter().chain(others) {
        last = tree.add(Place::After(last), &prefix, DS, "X509Certificate");
        tree.add_text(last, &BASE64_STANDARD.encode(certificate.der()));
    }
    tree.remove(element);
}

/// The schema allows no empty `X509Data` or `KeyInfo`, and no descriptor without the latter.
fn remove_with_emptied(tree: &mut Tree, certificate: NodeId, descriptor: NodeId) {
    let mut doomed = tree.element(certificate);
    while let Some(parent) = doomed.parent().filter(|_| doomed.id() != descriptor)
        && (parent.id() == descriptor || parent.children().nth(1).is_none())
    {
        doomed = parent;
    }
    tree.remove(doomed.id());
}
