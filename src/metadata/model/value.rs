//! Simple values, read leniently: white space is trimmed, and what is empty or malformed is absent.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::xml::{Element, datatype, ns};

/// A name or URL in one language.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Localized {
    pub lang: Option<String>,
    pub value: String,
}

/// The lifetime attributes of one descriptor.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Lifetime {
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    /// In seconds.
    pub cache_duration: Option<u64>,
}

impl Localized {
    /// The value in the first of `languages` that has one (`de-CH` will take `de` or `de-AT`),
    /// else in English, else the first.
    pub fn best<'a>(all: &'a [Self], languages: &[impl AsRef<str>]) -> Option<&'a str> {
        let tagged = || all.iter().filter_map(|one| Some((one.lang.as_deref()?, one)));
        let nearest = |wanted: &str| {
            let exact = tagged().find(|(lang, _)| lang.eq_ignore_ascii_case(wanted));
            let related = |lang| primary(lang).eq_ignore_ascii_case(primary(wanted));
            exact.or_else(|| tagged().find(|&(lang, _)| related(lang))).map(|(_, one)| one)
        };
        let best = languages.iter().map(AsRef::as_ref).chain(["en"]).find_map(nearest);
        Some(&best.or(all.first())?.value)
    }

    pub fn all_of(parent: Element<'_>, namespace: &str, name: &str) -> Vec<Self> {
        each(parent, namespace, name, |e| Some(Self { lang: language(e), value: text(e)? }))
    }
}

impl Lifetime {
    pub fn read(descriptor: Element<'_>) -> Self {
        let cache_duration = descriptor.attribute("cacheDuration").and_then(datatype::duration);
        Self {
            valid_until: instant(descriptor, "validUntil"),
            cache_duration: cache_duration.map(|duration| duration.as_secs()),
        }
    }
}

/// Reads each child of this name.
pub fn each<'a, T>(
    parent: Element<'a>,
    namespace: &str,
    name: &str,
    read: impl FnMut(Element<'a>) -> Option<T>,
) -> Vec<T> {
    parent.children_named(namespace, name).filter_map(read).collect()
}

pub fn text(element: Element<'_>) -> Option<String> {
    trimmed(&element.text())
}

pub fn attribute(element: Element<'_>, name: &str) -> Option<String> {
    trimmed(element.attribute(name)?)
}

pub fn language(element: Element<'_>) -> Option<String> {
    trimmed(element.attribute_in(ns::XML, "lang")?)
}

pub fn boolean(element: Element<'_>, name: &str) -> Option<bool> {
    datatype::boolean(element.attribute(name)?)
}

pub fn number<T: std::str::FromStr>(element: Element<'_>, name: &str) -> Option<T> {
    element.attribute(name)?.trim_ascii().parse().ok()
}

pub fn instant(element: Element<'_>, name: &str) -> Option<Timestamp> {
    datatype::date_time(element.attribute(name)?)
}

fn trimmed(text: &str) -> Option<String> {
    Some(text.trim_ascii()).filter(|text| !text.is_empty()).map(str::to_owned)
}

fn primary(language: &str) -> &str {
    language.split_once('-').map_or(language, |(primary, _)| primary)
}
