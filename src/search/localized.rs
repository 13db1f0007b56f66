//! A text in one language, and the choice among several.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Localized {
    pub lang: Option<String>,
    pub value: String,
}

impl Localized {
    /// The one in the first of `languages` that has one, else in English, else the first.
    pub fn best<'a>(all: &'a [Self], languages: &[String]) -> Option<&'a Self> {
        nearest(all, |it| it.lang.as_deref().unwrap_or_default(), languages).or(all.first())
    }
}

/// The item in the first of `languages` that has one, else in English. `de-CH` will take `de`, and
/// failing that `de-AT`.
pub fn nearest<'a, T>(
    all: &'a [T],
    language: impl Fn(&T) -> &str,
    languages: &[String],
) -> Option<&'a T> {
    languages.iter().map(String::as_str).chain(["en"]).find_map(|wanted| {
        let tagged = |tag: &str| all.iter().find(|it| language(it).eq_ignore_ascii_case(tag));
        let is_related = |it: &&T| primary(language(it)).eq_ignore_ascii_case(primary(wanted));
        tagged(wanted).or_else(|| tagged(primary(wanted))).or_else(|| all.iter().find(is_related))
    })
}

fn primary(language: &str) -> &str {
    language.split_once('-').map_or(language, |(primary, _)| primary)
}
