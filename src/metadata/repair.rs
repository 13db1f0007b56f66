//! Making an entity fit to be served, once its signatures have been judged.
//!
//! The stacks behind samlmd forgive less than it does, and one entity that they cannot read would
//! cost them a whole listing. A sound entity passes each step here without an allocation.

use std::iter;

use super::keys::{Scrutiny, repair_keys};
use super::warnings::{Warning, Warnings};
use crate::error::{Code, Result};
use crate::xml::ns::{DS, MD};
use crate::xml::{self, Element, Oddity, Tree, Unportable, excerpt, is_invisible};

pub fn repair(tree: &mut Tree, scrutiny: Scrutiny, warnings: &mut Warnings) -> Result<()> {
    drop_unportable(tree, warnings)?;
    repair_keys(tree, scrutiny, warnings);
    drop_odd_indentation(tree, warnings);
    if scrutiny == Scrutiny::Parse {
        trim_attributes(tree, warnings);
    }
    if tree.root().attribute("entityID").is_some_and(|id| id.contains(is_invisible)) {
        warnings.push(Warning::InvisibleInEntityId);
    }
    Ok(())
}

/// An extension can go. Without an element of the standard, the entity would mean something else.
fn drop_unportable(tree: &mut Tree, warnings: &mut Warnings) -> Result<()> {
    let is_standard = |element: &Element<'_>| [MD, DS].contains(&element.namespace());
    for Unportable { element, attribute, oddity } in xml::unportable(tree) {
        if !tree.holds(element) {
            continue;
        }
        let mut odd = tree.element(element);
        if let Some(name) = attribute {
            tree.remove_attribute(element, &name);
            let what = format!("the attribute {}", excerpt(&name));
            warnings.push(Warning::Unportable { what, oddity });
            continue;
        }
        if oddity == Oddity::Depth {
            let outwards = iter::successors(Some(odd), |inner| inner.parent());
            let is_extension = |it: &Element<'_>| {
                !is_standard(it) || it.parent().is_some_and(|parent| parent.is(MD, "Extensions"))
            };
            odd = outwards.filter(is_extension).last().unwrap_or(odd);
        }
        let what = format!("the element {}", excerpt(odd.local_name()));
        if is_standard(&odd) {
            return Err(Code::BadDocument.because(format!("{what} cannot be served: {oddity}")));
        }
        tree.remove(odd.id());
        warnings.push(Warning::Unportable { what, oddity });
    }
    Ok(())
}

/// samlmd reads these without the white space around them, and some stacks do not.
fn trim_attributes(tree: &mut Tree, warnings: &mut Warnings) {
    let mut spaced = Vec::new();
    for element in tree.elements().filter(|it| it.namespace() == MD) {
        for name in ["use", "Binding", "Location", "ResponseLocation"] {
            let value = element.attribute(name).filter(|value| value.trim_ascii() != *value);
            spaced.extend(value.map(|value| (element.id(), name, value.trim_ascii().to_owned())));
        }
    }
    for (element, name, value) in spaced {
        tree.set_attribute(element, name, &value);
        warnings.push(Warning::SpacedAttribute { name: name.into() });
    }
}

/// Wikis and mail clients indent with non-breaking spaces, which a schema takes for text.
fn drop_odd_indentation(tree: &mut Tree, warnings: &mut Warnings) {
    if !tree.has_invisible_characters() {
        return;
    }
    let is_indented_oddly = |element: &Element<'_>| {
        element.children().next().is_some()
            && element.texts().any(|text| !text.is_ascii())
            && element.texts().flat_map(str::chars).all(|c| c <= ' ' || is_invisible(c))
    };
    let indented: Vec<_> = tree.elements().filter(is_indented_oddly).map(Element::id).collect();
    if !indented.is_empty() {
        warnings.push(Warning::OddIndentation);
    }
    indented.into_iter().for_each(|element| tree.remove_text(element));
}
