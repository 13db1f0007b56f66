//! The declarations in `grammar.txt`, which explains its own notation.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::value::Type;
use crate::xml::{Element, ns};

const PREFIXES: [(&str, &str); 14] = [
    ("alg", "urn:oasis:names:tc:SAML:metadata:algsupport"),
    ("ds", ns::DS),
    ("ds11", ns::DS11),
    ("idpdisc", "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol"),
    ("init", "urn:oasis:names:tc:SAML:profiles:SSO:request-init"),
    ("md", ns::MD),
    ("mdattr", ns::MDATTR),
    ("mdrpi", ns::MDRPI),
    ("mdui", ns::MDUI),
    ("saml", ns::SAML),
    ("shibmd", ns::SHIBMD),
    ("xenc", "http://www.w3.org/2001/04/xmlenc#"),
    ("xml", ns::XML),
    ("xsi", ns::XSI),
];

/// How the namespaces begin for which a SAML stack may have a schema.
const GOVERNED: [&str; 4] = [
    "urn:oasis:names:tc:",
    "urn:mace:shibboleth:",
    "http://www.w3.org/",
    "http://schemas.xmlsoap.org/soap/",
];

static DECLARATIONS: LazyLock<HashMap<Name<'static>, Declaration>> =
    LazyLock::new(|| read(include_str!("grammar.txt")).unwrap_or_default());

/// A namespace and a local name.
pub type Name<'a> = (&'a str, &'a str);

#[derive(Clone, Default)]
pub struct Declaration {
    pub attributes: Vec<Attribute>,
    pub takes_other_attributes: bool,
    pub text: Option<Type>,
    /// In the order in which they are filled.
    pub slots: Vec<Slot>,
    pub is_whole: bool,
}

#[derive(Clone)]
pub struct Attribute {
    pub name: Name<'static>,
    pub value: Type,
    pub is_required: bool,
}

/// A place for children.
#[derive(Clone)]
pub struct Slot {
    pub names: Vec<Name<'static>>,
    pub takes_others: bool,
    pub is_required: bool,
    pub repeats: bool,
}

pub fn declaration_of<'a>(element: Element<'a>) -> Option<&'a Declaration> {
    let declarations: &HashMap<Name<'a>, _> = &DECLARATIONS;
    declarations.get(&(element.namespace(), element.local_name()))
}

pub fn is_governed(namespace: &str) -> bool {
    GOVERNED.iter().any(|start| namespace.starts_with(start))
}

impl Slot {
    pub fn takes(&self, parent: Element<'_>, child: Element<'_>) -> bool {
        self.names.iter().any(|&(namespace, name)| child.is(namespace, name))
            || self.takes_others && !["", parent.namespace()].contains(&child.namespace())
    }
}

fn read(grammar: &'static str) -> Option<HashMap<Name<'static>, Declaration>> {
    let mut rules: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in grammar.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let mut words = line.split_ascii_whitespace();
        if !line.starts_with(' ') {
            rules.push((words.next()?, Vec::new()));
        }
        for word in words {
            let defined = rules.iter().find(|(name, _)| word.starts_with('%') && *name == word);
            let meaning = defined.map_or_else(|| vec![word], |(_, words)| words.clone());
            rules.last_mut()?.1.extend(meaning);
        }
    }
    let mut declarations = HashMap::new();
    for (names, words) in rules.into_iter().filter(|(name, _)| !name.starts_with('%')) {
        let declaration = read_declaration(words)?;
        for name in names.split('|') {
            declarations.insert(read_name(name)?, declaration.clone());
        }
    }
    Some(declarations)
}

fn read_declaration(words: Vec<&'static str>) -> Option<Declaration> {
    let mut declaration = Declaration::default();
    for word in words {
        match word.split_at_checked(1)? {
            _ if word == "mixed" => declaration.text = Some(Type::String),
            _ if word == "whole" => declaration.is_whole = true,
            ("=", name) => declaration.text = Some(Type::named(name)?),
            ("@", "*") => declaration.takes_other_attributes = true,
            ("@", attribute) => {
                let (name, value) = attribute.rsplit_once(':')?;
                declaration.attributes.push(Attribute {
                    name: read_name(name.trim_end_matches('?'))?,
                    value: Type::named(value)?,
                    is_required: !name.ends_with('?'),
                });
            }
            _ => {
                let names = || word.trim_end_matches(['?', '*', '+']).split('|');
                declaration.slots.push(Slot {
                    names: names()
                        .filter(|&it| it != "other")
                        .map(read_name)
                        .collect::<Option<_>>()?,
                    takes_others: names().any(|name| name == "other"),
                    is_required: !word.ends_with(['?', '*']),
                    repeats: word.ends_with(['*', '+']),
                });
            }
        }
    }
    Some(declaration)
}

fn read_name(name: &'static str) -> Option<Name<'static>> {
    let Some((prefix, local)) = name.split_once(':') else { return Some(("", name)) };
    PREFIXES.iter().find(|&&(known, _)| known == prefix).map(|&(_, uri)| (uri, local))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grammar_declares_every_child_but_those_that_it_cannot_check() {
        let slots = DECLARATIONS.values().flat_map(|declaration| &declaration.slots);
        let children = slots.flat_map(|slot| &slot.names);
        let mut undeclared: Vec<_> =
            children.filter(|name| !DECLARATIONS.contains_key(name)).map(|name| name.1).collect();
        undeclared.sort_unstable();
        assert_eq!(undeclared, ["Assertion", "RoleDescriptor"]);
    }
}
