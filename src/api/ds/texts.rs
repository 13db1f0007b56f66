//! The page's own words, in each language: those built in, and the operator's changes to them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::Deserialize;
use toml::Table;

use crate::error::SettingsError;
use crate::search::nearest;
use crate::setting::read_text;

const SETTING: &str = "discovery.texts";
const ENGLISH: &str = include_str!("texts/en.toml");
const TRANSLATIONS: [(&str, &str); 9] = [
    ("de", include_str!("texts/de.toml")),
    ("es", include_str!("texts/es.toml")),
    ("fr", include_str!("texts/fr.toml")),
    ("it", include_str!("texts/it.toml")),
    ("ja", include_str!("texts/ja.toml")),
    ("nl", include_str!("texts/nl.toml")),
    ("pt", include_str!("texts/pt.toml")),
    ("sv", include_str!("texts/sv.toml")),
    ("zh", include_str!("texts/zh.toml")),
];

pub struct Languages {
    english: Texts,
    all: Vec<Texts>,
}

/// See `texts/en.toml`.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Texts {
    #[serde(skip)]
    pub language: String,
    pub title: String,
    pub continue_to: String,
    pub label: String,
    pub hint: String,
    pub example: String,
    pub submit: String,
    pub last_one: String,
    pub last_many: String,
    pub recent_one: String,
    pub recent_many: String,
    pub forget_one: String,
    pub forget_many: String,
    pub suggested: String,
    pub help: String,
    pub choose: String,
    pub several: String,
    pub matches: String,
    pub perhaps: String,
    pub some_unavailable: String,
    pub range: String,
    pub previous: String,
    pub next: String,
    pub suggestions: String,
    pub count: String,
    pub count_more: String,
    pub none: String,
    pub enter_something: String,
    pub no_name: String,
    pub no_domain: String,
    pub not_offered: String,
    pub outage: String,
    pub unverified: String,
    pub error_title: String,
    pub unavailable_title: String,
    pub unavailable_text: String,
    pub bad_link_title: String,
    pub bad_link_text: String,
    pub too_many_title: String,
    pub too_many_text: String,
    pub not_found_title: String,
    pub not_found_text: String,
}

impl Languages {
    /// `title` replaces the built-in ones. `folder` holds a `LANGUAGE.toml` for each language that
    /// it changes or adds. What that leaves out comes from `de` for `de-CH`, and else from English.
    pub fn load(title: Option<&str>, folder: Option<&Path>) -> Result<Self, SettingsError> {
        let mut tables = BTreeMap::new();
        for (language, text) in TRANSLATIONS.into_iter().chain([("en", ENGLISH)]) {
            let mut table: Table = text.parse().map_err(|it| SettingsError::new(SETTING, it))?;
            table.extend(title.map(|title| ("title".into(), title.into())));
            tables.insert(language.to_owned(), table);
        }
        let mut supplied = folder.map(supplied).transpose()?.unwrap_or_default();
        // English first, since any other may fall back on it.
        for (language, changes) in supplied.remove_entry("en").into_iter().chain(supplied) {
            let primary = primary_subtag(&language);
            let base = [&language, primary, "en"].into_iter().find_map(|it| tables.get(it));
            let mut table = base.cloned().unwrap_or_default();
            table.extend(changes);
            tables.insert(language, table);
        }
        let texts = |(language, table): (String, Table)| match table.try_into::<Texts>() {
            Ok(texts) => Ok(Texts { language, ..texts }),
            Err(it) => {
                Err(SettingsError::new(SETTING, format!("{language}.toml: {}", it.message())))
            }
        };
        let english = texts(("en".into(), tables.get("en").cloned().unwrap_or_default()))?;
        Ok(Self { english, all: tables.into_iter().map(texts).collect::<Result<_, _>>()? })
    }

    /// For a reader of `languages`, the most wanted first.
    pub fn best(&self, languages: &[String]) -> &Texts {
        nearest(&self.all, |texts| &texts.language, languages).unwrap_or(&self.english)
    }
}

impl Texts {
    pub fn direction(&self) -> &'static str {
        let primary = primary_subtag(&self.language);
        if ["ar", "fa", "he", "ur"].contains(&primary) { "rtl" } else { "ltr" }
    }
}

/// Puts each value in place of its `{name}`. Braces in a value stay as they are.
pub fn fill(text: &str, values: &[(&str, &str)]) -> String {
    let mut pieces = text.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let known = piece.split_once('}').and_then(|(name, rest)| {
            values.iter().find(|(it, _)| *it == name).map(|(_, value)| [*value, rest])
        });
        filled.extend(known.unwrap_or(["{", piece]));
    }
    filled
}

/// `de` for `de-CH` (RFC 5646 §2.2.1).
fn primary_subtag(language: &str) -> &str {
    language.split('-').next().unwrap_or_default()
}

/// In the order of their names, so `de` comes before `de-CH`.
fn supplied(folder: &Path) -> Result<BTreeMap<String, Table>, SettingsError> {
    let mut tables = BTreeMap::new();
    let unreadable = |error| SettingsError::in_file(SETTING, folder, error);
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        let path = entry.map_err(unreadable)?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let Some(language) = name.strip_suffix(".toml").filter(|it| !it.starts_with('.')) else {
            continue;
        };
        let refuse = |problem: String| SettingsError::in_file(SETTING, &path, problem);
        let is_tag = language.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        if !is_tag || !(2..=3).contains(&primary_subtag(language).len()) {
            return Err(refuse("name the file after its language, such as de-CH.toml".into()));
        }
        let text = read_text(&path).map_err(refuse)?;
        let table = text.parse::<Table>().map_err(|it| refuse(it.to_string()))?;
        tables.insert(language.to_ascii_lowercase(), table);
    }
    Ok(tables)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_translation_has_every_text_with_the_same_blanks() {
        let blank = regex::Regex::new(r"\{[a-z]+\}").unwrap();
        let blanks = |text: &str| -> BTreeMap<String, Vec<String>> {
            let of_text = |(key, value): (String, toml::Value)| {
                let found = blank.find_iter(value.as_str().unwrap());
                let mut names: Vec<String> = found.map(|it| it.as_str().into()).collect();
                names.sort();
                (key, names)
            };
            text.parse::<Table>().unwrap().into_iter().map(of_text).collect()
        };
        for (language, text) in TRANSLATIONS {
            assert_eq!(blanks(text), blanks(ENGLISH), "{language}");
        }
    }

    #[test]
    fn a_new_language_falls_back_on_the_operators_english_whatever_its_name() {
        let folder = tempfile::tempdir().unwrap();
        for (language, text) in [("da", ""), ("en", "not_found_title = 'Ours'"), ("fi", "")] {
            fs::write(folder.path().join(format!("{language}.toml")), text).unwrap();
        }
        let languages = Languages::load(None, Some(folder.path())).unwrap();
        for language in ["da", "fi"] {
            assert_eq!(languages.best(&[language.into()]).not_found_title, "Ours");
        }
    }

    #[test]
    fn a_value_is_not_filled_in_turn() {
        assert_eq!(fill("{a}, {b} {c} {", &[("a", "{b}"), ("b", "2")]), "{b}, 2 {c} {");
    }
}
