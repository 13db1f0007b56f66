//! Simple values, read strictly: what is malformed or could be read in two ways is refused.

use jiff::Timestamp;

use crate::error::{Code, Error, Result};
use crate::xml::{Element, datatype, excerpt};

pub fn malformed(problem: impl Into<String>) -> Error {
    Code::BadDocument.because(problem)
}

pub fn encrypted(element: Element<'_>) -> Error {
    malformed(format!(
        "the message holds an {}; samlmd has no decryption key, so it cannot read what is encrypted",
        element.local_name()
    ))
}

/// The child of this name, of which there may be at most one.
pub fn single<'a>(parent: Element<'a>, namespace: &str, name: &str) -> Result<Option<Element<'a>>> {
    let mut children = parent.children_named(namespace, name);
    match (children.next(), children.next()) {
        (child, None) => Ok(child),
        _ => Err(malformed(format!("the {} has more than one {name}", parent.local_name()))),
    }
}

/// The whole text, exactly. An element within it would let readers disagree on where it ends.
pub fn text(element: Element<'_>) -> Result<String> {
    match element.children().next() {
        None => Ok(element.text().into_owned()),
        Some(_) => Err(malformed(format!("the {} holds an element", element.local_name()))),
    }
}

pub fn uri(element: Element<'_>) -> Result<String> {
    Ok(text(element)?.trim_ascii().into())
}

pub fn uris(parent: Element<'_>, namespace: &str, name: &str) -> Result<Vec<String>> {
    parent.children_named(namespace, name).map(uri).collect()
}

pub fn optional(element: Element<'_>, name: &str) -> Option<String> {
    element.attribute(name).map(str::to_owned)
}

pub fn required(element: Element<'_>, name: &str) -> Result<String> {
    optional(element, name).filter(|value| !value.is_empty()).ok_or_else(|| missing(element, name))
}

pub fn time(element: Element<'_>, name: &str) -> Result<Option<Timestamp>> {
    let read = |text| {
        let problem = || malformed(format!("{name} is {}, which is no time", excerpt(text)));
        datatype::date_time(text).ok_or_else(problem)
    };
    element.attribute(name).map(read).transpose()
}

pub fn required_time(element: Element<'_>, name: &str) -> Result<Timestamp> {
    time(element, name)?.ok_or_else(|| missing(element, name))
}

pub fn missing(element: Element<'_>, name: &str) -> Error {
    malformed(format!("the {} has no {name}", element.local_name()))
}
