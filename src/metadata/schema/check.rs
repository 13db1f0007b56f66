//! Finding what a validating consumer would refuse, and the least that must go for it not to.

use std::iter;

use super::grammar::{Declaration, declaration_of, is_governed};
use super::value::Type;
use crate::xml::ns::{MD, XML, XSI};
use crate::xml::{Element, NodeId, excerpt};

pub struct Breach {
    pub edit: Edit,
    /// The edit loses nothing that a consumer could have used.
    pub is_harmless: bool,
    pub problem: String,
}

pub enum Edit {
    Remove(NodeId),
    /// Holds the qualified name.
    RemoveAttribute(NodeId, String),
    RemoveText(NodeId),
    /// The children of one element, in their proper order.
    Reorder(Vec<NodeId>),
}

/// Adds the edits that make `element` valid, or says why none can. It recurses, which is safe
/// because an entity's depth is bounded when it is read.
pub fn check(element: Element<'_>, breaches: &mut Vec<Breach>) -> Result<(), String> {
    let Some(declaration) = declaration_of(element) else {
        if is_governed(element.namespace()) || element.attribute_in(XSI, "type").is_some() {
            return Err(format!("{} cannot be checked against a schema", name(element)));
        }
        for (qualified, attribute) in element.qualified_attributes() {
            check_other_attribute(
                element,
                qualified,
                attribute.namespace,
                attribute.value,
                breaches,
            );
        }
        element.children().for_each(|child| _ = keep_or_remove(child, breaches));
        return Ok(());
    };
    let attributes = check_attributes(element, declaration, breaches);
    let children = check_children(element, declaration, breaches);
    attributes.and(children).and(check_text(element, declaration, breaches))
}

fn keep_or_remove(element: Element<'_>, breaches: &mut Vec<Breach>) -> Result<(), String> {
    let first = breaches.len();
    check(element, breaches).inspect_err(|problem| {
        let within = breaches.split_off(first);
        breaches.extend(within.into_iter().filter(|breach| breach.is_harmless));
        breaches.push(lossy(Edit::Remove(element.id()), problem.clone()));
    })
}

/// A malformed value spoils its element: without its `use`, for one, a key would serve both.
fn check_attributes(
    element: Element<'_>,
    declaration: &Declaration,
    breaches: &mut Vec<Breach>,
) -> Result<(), String> {
    let mut outcome = Ok(());
    for (qualified, attribute) in element.qualified_attributes() {
        let (namespace, value) = (attribute.namespace, attribute.value);
        let remove = || Edit::RemoveAttribute(element.id(), qualified.into());
        let malformed =
            || format!("the {qualified} of {} cannot be {}", name(element), excerpt(value));
        match declaration.attributes.iter().find(|it| it.name == (namespace, attribute.local_name))
        {
            Some(declared) if declared.value.allows(value, element) => {}
            Some(declared) if declared.value == Type::Id => {
                breaches.push(harmless(remove(), malformed()));
            }
            Some(declared) if declared.value == Type::StringTypeName => {
                breaches.push(lossy(remove(), malformed()));
            }
            Some(_) => outcome = outcome.and(Err(malformed())),
            None if namespace == XSI
                || declaration.takes_other_attributes
                    && !["", element.namespace()].contains(&namespace) =>
            {
                check_other_attribute(element, qualified, namespace, value, breaches);
            }
            None => {
                let problem =
                    format!("{} takes no attribute {}", name(element), excerpt(qualified));
                let is_harmless = declaration.text.is_none();
                breaches.push(Breach { edit: remove(), is_harmless, problem });
            }
        }
    }
    let mut required = declaration.attributes.iter().filter(|it| it.is_required);
    match required.find(|it| element.attribute_in(it.name.0, it.name.1).is_none()) {
        Some(missing) => Err(format!("{} has no {}", name(element), missing.name.1)),
        None => outcome,
    }
}

/// For one that a wildcard lets in, and that a schema of its own may yet refuse.
fn check_other_attribute(
    element: Element<'_>,
    qualified: &str,
    namespace: &str,
    value: &str,
    breaches: &mut Vec<Breach>,
) {
    let is_sound = match (namespace, qualified.rsplit(':').next().unwrap_or_default()) {
        (XML, "lang") => Type::Language.allows(value, element),
        (XSI, "schemaLocation") => {
            Type::Uris.allows(value, element)
                && value.split_ascii_whitespace().count().is_multiple_of(2)
        }
        _ => !is_governed(namespace),
    };
    if !is_sound {
        let problem =
            format!("the attribute {} cannot be checked against a schema", excerpt(qualified));
        breaches.push(lossy(Edit::RemoveAttribute(element.id(), qualified.into()), problem));
    }
}

fn check_children(
    element: Element<'_>,
    declaration: &Declaration,
    breaches: &mut Vec<Breach>,
) -> Result<(), String> {
    let slots = &declaration.slots;
    // For each slot: nothing was offered, or the first child's flaw, or it is filled.
    let mut filled: Vec<Option<Result<(), String>>> = vec![None; slots.len()];
    // An entity is either one affiliation or any number of roles.
    let descriptors =
        element.children().filter(|it| it.local_name().ends_with("Descriptor")).count();
    let mut placed = Vec::new();
    let first = breaches.len();
    for child in element.children() {
        let remove = Edit::Remove(child.id());
        let mut places = slots.iter().zip(&mut filled).enumerate();
        let Some((index, (slot, state))) = places.find(|(_, (it, _))| it.takes(element, child))
        else {
            let problem = format!("{} takes no {}", name(element), name(child));
            let is_harmless = !declaration.is_whole && !may_be_used(child);
            breaches.push(Breach { edit: remove, is_harmless, problem });
            continue;
        };
        placed.push((index, child.id()));
        if !slot.repeats && state == &Some(Ok(()))
            || descriptors > 1 && child.is(MD, "AffiliationDescriptor")
        {
            let problem = format!("{} takes no further {}", name(element), name(child));
            breaches.push(lossy(remove, problem));
            continue;
        }
        let outcome = keep_or_remove(child, breaches);
        if state.is_none() || outcome.is_ok() {
            *state = Some(outcome);
        }
    }
    if let Some(breach) = breaches.get(first).filter(|_| declaration.is_whole) {
        return Err(breach.problem.clone());
    }
    if !placed.is_sorted_by_key(|&(slot, _)| slot) {
        placed.sort_by_key(|&(slot, _)| slot);
        let order = placed.into_iter().map(|(_, child)| child).collect();
        let problem = format!("the children of {} are out of order", name(element));
        breaches.push(harmless(Edit::Reorder(order), problem));
    }
    slots.iter().zip(filled).filter(|(slot, _)| slot.is_required).try_for_each(|(slot, state)| {
        let wanted = slot.names.first().map_or("content", |name| name.1);
        state.unwrap_or_else(|| Err(format!("{} has no {wanted}", name(element))))
    })
}

fn check_text(
    element: Element<'_>,
    declaration: &Declaration,
    breaches: &mut Vec<Breach>,
) -> Result<(), String> {
    // An element that takes no children takes no white space either.
    let is_stray = |text: &str| declaration.slots.is_empty() || !text.trim_ascii().is_empty();
    match declaration.text {
        Some(kind) if !kind.allows(&element.text(), element) => {
            return Err(format!("{} cannot hold {}", name(element), excerpt(&element.text())));
        }
        None if element.texts().any(is_stray) => {
            let problem = format!("{} takes no text", name(element));
            breaches.push(harmless(Edit::RemoveText(element.id()), problem));
        }
        _ => {}
    }
    Ok(())
}

/// Whether a lenient consumer might take a key, an endpoint or a value from a misplaced element.
fn may_be_used(misplaced: Element<'_>) -> bool {
    misplaced.parent().is_some_and(|parent| parent.local_name() == "AttributeValue")
        || iter::once(misplaced).chain(misplaced.descendants()).any(|it| {
            it.attribute("Location").is_some()
                || ["Descriptor", "KeyValue", "X509Certificate"]
                    .iter()
                    .any(|end| it.local_name().ends_with(end))
        })
}

fn name(element: Element<'_>) -> String {
    excerpt(element.local_name())
}

fn harmless(edit: Edit, problem: String) -> Breach {
    Breach { edit, is_harmless: true, problem }
}

fn lossy(edit: Edit, problem: String) -> Breach {
    Breach { edit, is_harmless: false, problem }
}
