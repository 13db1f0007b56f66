//! Fields that a publisher's form left empty, such as AD FS's `<EmailAddress/>`.
//!
//! The schemas allow most of them, but Shibboleth SP refuses the whole entity for one.

use super::check::Edit;
use super::grammar::{Declaration, declaration_of};
use crate::xml::ns::{DS, MD, SAML};
use crate::xml::{Element, excerpt};

/// These stay even if empty. Without `use` a key serves both uses, and without `regexp` a pattern
/// is read as a domain.
const RESTRICTING: [&str; 2] = ["use", "regexp"];

pub struct Blank {
    pub edit: Edit,
    /// What the edit removes, and why, in words.
    pub what: String,
}

/// The entity and its roles stay, whatever they lose.
pub fn blanks(entity: Element<'_>) -> Vec<Blank> {
    let mut blanks = Vec::new();
    collect(entity, &mut blanks);
    blanks
}

/// Returns whether `element` itself goes. It recurses, which is safe because an entity's depth is
/// bounded when it is read.
fn collect(element: Element<'_>, blanks: &mut Vec<Blank>) -> bool {
    let Some(declaration) = declaration_of(element) else {
        // Other unknown elements have rules of their own, and may be signed.
        if element.is(MD, "RoleDescriptor") {
            element.children().for_each(|child| _ = collect(child, blanks));
        }
        return false;
    };
    // An empty value is a value. Certificates are the business of `keys`, since their order counts.
    if element.is(SAML, "AttributeValue") || element.is(DS, "X509Certificate") {
        return false;
    }
    // `drop_empty_extensions` removes it, which is worth no warning.
    if element.is(MD, "Extensions") && element.children().next().is_none() {
        return false;
    }
    let first = blanks.len();
    let gone: Vec<_> = element.children().filter(|&child| collect(child, blanks)).collect();
    let name = || excerpt(element.local_name());
    let is_entity_or_role = element.parent().is_none_or(|parent| parent.parent().is_none())
        && element.local_name().ends_with("Descriptor");
    if let Some(lack) = lack(element, declaration, &gone).filter(|_| !is_entity_or_role) {
        blanks.truncate(first);
        let what = format!("{}, whose {lack} is empty", name());
        blanks.push(Blank { edit: Edit::Remove(element.id()), what });
        return true;
    }
    for (qualified, attribute) in element.qualified_attributes() {
        let is_optional = || {
            let mut optional = declaration.attributes.iter().filter(|it| !it.is_required);
            optional.any(|it| it.name == (attribute.namespace, attribute.local_name))
        };
        if is_blank(attribute.value) && is_optional() && !RESTRICTING.contains(&qualified) {
            let what = format!("the empty {} of {}", excerpt(qualified), name());
            blanks
                .push(Blank { edit: Edit::RemoveAttribute(element.id(), qualified.into()), what });
        }
    }
    false
}

/// The name of an empty part that `element` cannot do without. `gone` are its children that go.
fn lack(
    element: Element<'_>,
    declaration: &Declaration,
    gone: &[Element<'_>],
) -> Option<&'static str> {
    let mut required = declaration.attributes.iter().filter(|it| it.is_required);
    if let Some(attribute) =
        required.find(|it| element.attribute_in(it.name.0, it.name.1).is_some_and(is_blank))
    {
        return Some(attribute.name.1);
    }
    let holds_text = declaration.text.is_some() && declaration.slots.is_empty();
    let needs_content = holds_text || declaration.slots.iter().any(|slot| slot.is_required);
    if needs_content && element.children().count() == gone.len() && element.texts().all(is_blank) {
        return Some("content");
    }
    let emptied = declaration.slots.iter().filter(|slot| slot.is_required).find(|slot| {
        let lost = gone.iter().filter(|&&child| slot.takes(element, child)).count();
        lost > 0 && lost == element.children().filter(|&child| slot.takes(element, child)).count()
    })?;
    Some(emptied.names.first().map_or("content", |name| name.1))
}

fn is_blank(value: &str) -> bool {
    value.trim_ascii().is_empty()
}
