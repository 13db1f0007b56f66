//! What a chooser shows of an entity, read from its metadata.
//!
//! Choosers put these values into pages, so a URL is kept only if it is harmless there.

use std::iter;

use serde::{Deserialize, Serialize};
use url::Url;

use super::index::Field;
use super::localized::Localized;
use super::words;
use crate::error::Result;
use crate::identifier::{Domain, EntityId};
use crate::metadata::Entity;
use crate::role::Role;
use crate::xml::ns::{MD, MDATTR, MDUI, SAML, SHIBMD, XML};
use crate::xml::{Element, datatype};

const CATEGORY: &str = "http://macedir.org/entity-category";
const CATEGORY_SUPPORT: &str = "http://macedir.org/entity-category-support";
const CERTIFICATION: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
const HIDDEN: &str = "http://refeds.org/category/hide-from-discovery";

/// The most languages of one text, and the most values of one attribute.
const MOST_VALUES: usize = 32;
const MOST_LOGOS: usize = 8;
const MOST_DOMAINS: usize = 4096;
const LONGEST_NAME: usize = 256;
const LONGEST_TEXT: usize = 2048;
const LARGEST_LOGO: usize = 64 << 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Card {
    pub id: String,
    pub display_names: Vec<Localized>,
    pub organization_display_names: Vec<Localized>,
    pub organization_names: Vec<Localized>,
    pub organization_urls: Vec<Localized>,
    pub descriptions: Vec<Localized>,
    pub keywords: Vec<Localized>,
    pub information_urls: Vec<Localized>,
    pub privacy_statement_urls: Vec<Localized>,
    pub logos: Vec<Logo>,
    /// The literal ones.
    pub scopes: Vec<String>,
    pub scope_patterns: Vec<String>,
    /// The mail domains that lead to it, as lower-case A-labels.
    pub domains: Vec<String>,
    /// Latitude and longitude.
    pub location: Option<(String, String)>,
    pub registration_authority: Option<String>,
    pub categories: Vec<String>,
    pub supported_categories: Vec<String>,
    pub certifications: Vec<String>,
    pub is_hidden: bool,
    /// The domain that its users know it by, if somebody vouches for that.
    pub home: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Logo {
    pub lang: Option<String>,
    /// `http`, `https`, or the `data` of an image.
    pub url: String,
    pub width: Option<u32>,
    pub height: Option<u32>,
}

impl Card {
    pub fn of(entity: &Entity, role: Role) -> Result<Self> {
        let tree = entity.tree()?;
        let root = tree.root();
        let roles: Vec<_> = root.children_named(MD, role.element()).collect();
        let owners: Vec<_> = roles.iter().copied().chain([root]).collect();
        let ui = extensions(&roles, MDUI, "UIInfo");
        let organization = children(&owners, MD, "Organization");
        let texts = |parents: &[Element<'_>], namespace, name, longest| {
            localized(&children(parents, namespace, name), |text| Some(plain(text, longest)))
        };
        let links = |parents: &[Element<'_>], namespace, name| {
            localized(&children(parents, namespace, name), web_address)
        };
        let (scopes, scope_patterns) = scopes(&owners);
        let hints = children(&extensions(&roles, MDUI, "DiscoHints"), MDUI, "GeolocationHint");
        let few = |name| attribute_values(root, name).take(MOST_VALUES).collect();
        Ok(Self {
            id: entity.id.clone(),
            display_names: texts(&ui, MDUI, "DisplayName", LONGEST_NAME),
            organization_display_names: texts(
                &organization,
                MD,
                "OrganizationDisplayName",
                LONGEST_NAME,
            ),
            organization_names: texts(&organization, MD, "OrganizationName", LONGEST_NAME),
            organization_urls: links(&organization, MD, "OrganizationURL"),
            descriptions: texts(&ui, MDUI, "Description", LONGEST_TEXT),
            keywords: texts(&ui, MDUI, "Keywords", LONGEST_TEXT),
            information_urls: links(&ui, MDUI, "InformationURL"),
            privacy_statement_urls: links(&ui, MDUI, "PrivacyStatementURL"),
            logos: children(&ui, MDUI, "Logo")
                .into_iter()
                .filter_map(logo)
                .take(MOST_LOGOS)
                .collect(),
            scopes,
            scope_patterns,
            domains: entity.outline.idp_domains.iter().take(MOST_DOMAINS).cloned().collect(),
            location: hints.into_iter().find_map(|hint| location(&hint.text())),
            registration_authority: entity.outline.registration_authority.clone(),
            categories: few(CATEGORY),
            supported_categories: few(CATEGORY_SUPPORT),
            certifications: few(CERTIFICATION),
            is_hidden: attribute_values(root, CATEGORY).any(|category| category == HIDDEN),
            home: None,
        })
    }

    /// Its names of each kind, the most fitting kind first.
    pub fn names(&self) -> [&[Localized]; 3] {
        [&self.display_names, &self.organization_display_names, &self.organization_names]
    }

    /// What to call it for a reader of `languages`, the most wanted first.
    pub fn name(&self, languages: &[String]) -> Option<&Localized> {
        self.names().into_iter().find_map(|names| Localized::best(names, languages))
    }

    /// Sorts cards by name, whatever its case and accents.
    pub fn sort_key(&self, languages: &[String]) -> Vec<String> {
        words::of(self.name(languages).map_or(&self.id, |name| &name.value))
    }

    pub fn host(&self) -> Option<Domain> {
        EntityId::parse(&self.id, usize::MAX).ok()?.host().cloned()
    }

    /// The scope that is its web site's domain, or else the first with the fewest labels. Only a
    /// scope will do, since federations check neither domain hints nor web sites.
    pub fn best_known_domain(&self) -> Option<String> {
        let sites: Vec<_> = self.sites().collect();
        let order = |domain: &String| (!sites.contains(domain), domain.matches('.').count());
        let scopes = self.scopes.iter().map(|it| it.to_ascii_lowercase());
        scopes.filter(|it| self.domains.contains(it)).min_by_key(order)
    }

    fn sites(&self) -> impl Iterator<Item = String> {
        let urls = self.organization_urls.iter().chain(&self.information_urls);
        urls.filter_map(|it| {
            Some(Url::parse(&it.value).ok()?.domain()?.trim_start_matches("www.").into())
        })
    }

    /// All that it can be found by.
    pub fn texts(&self) -> Vec<(Field, String)> {
        let mut texts = Vec::new();
        // The names that are shown count most, whichever kind they are.
        let fields = iter::once(Field::Name).chain(iter::repeat(Field::Organization));
        let kinds = fields.zip(self.names().into_iter().filter(|names| !names.is_empty()));
        for (field, all) in kinds.chain([(Field::Keyword, &self.keywords[..])]) {
            texts.extend(all.iter().map(|it| (field, it.value.clone())));
        }
        for domain in &self.domains {
            texts.push((Field::Domain, domain.clone()));
            if domain.contains("xn--") {
                texts.push((Field::Domain, idna::domain_to_unicode(domain).0));
            }
        }
        texts.extend(self.sites().map(|site| (Field::Site, site)));
        let host = self.host().map(|host| host.to_string());
        texts.push((Field::Hint, host.unwrap_or_else(|| self.id.clone())));
        texts
    }
}

fn children<'a>(parents: &[Element<'a>], namespace: &str, name: &str) -> Vec<Element<'a>> {
    parents.iter().flat_map(|parent| parent.children_named(namespace, name)).collect()
}

fn extensions<'a>(owners: &[Element<'a>], namespace: &str, name: &str) -> Vec<Element<'a>> {
    children(&children(owners, MD, "Extensions"), namespace, name)
}

fn localized(elements: &[Element<'_>], read: impl Fn(&str) -> Option<String>) -> Vec<Localized> {
    let one = |element: &Element<'_>| {
        let value = read(&element.text()).filter(|value| !value.is_empty())?;
        Some(Localized { lang: language(*element), value })
    };
    elements.iter().filter_map(one).take(MOST_VALUES).collect()
}

fn language(element: Element<'_>) -> Option<String> {
    let tag = element.attribute_in(XML, "lang")?.trim_ascii();
    let is_tag = tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    (is_tag && (1..=35).contains(&tag.len())).then(|| tag.into())
}

/// On one line, and without the bidirectional controls, which could reverse the text around it.
fn plain(text: &str, longest: usize) -> String {
    let is_control = |it: char| {
        it.is_control() || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    line.chars().filter(|it| !is_control(*it)).take(longest).collect()
}

fn web_address(text: &str) -> Option<String> {
    let url = text.trim_ascii();
    let is_web = url.starts_with("https://") || url.starts_with("http://");
    let is_plain = !url.contains(|it: char| it.is_control() || "\"<>\\`".contains(it));
    (is_web && is_plain && url.len() <= LONGEST_TEXT)
        .then(|| url.replace(' ', "%20").replace('\'', "%27"))
}

fn image_data(text: &str) -> Option<String> {
    let url: String = text.split_ascii_whitespace().collect();
    let is_plain =
        url.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=:;,.-".contains(&byte));
    (url.starts_with("data:image/") && is_plain && url.len() <= LARGEST_LOGO).then_some(url)
}

fn logo(element: Element<'_>) -> Option<Logo> {
    let text = element.text();
    let number = |name| element.attribute(name)?.trim_ascii().parse().ok();
    let url = web_address(&text).or_else(|| image_data(&text))?;
    Some(Logo { lang: language(element), url, width: number("width"), height: number("height") })
}

/// The literal ones, and the regular expressions.
fn scopes(owners: &[Element<'_>]) -> (Vec<String>, Vec<String>) {
    let (mut literals, mut patterns) = (Vec::new(), Vec::new());
    for scope in extensions(owners, SHIBMD, "Scope").into_iter().take(MOST_DOMAINS) {
        let is_pattern = scope.attribute("regexp").and_then(datatype::boolean) == Some(true);
        let list = if is_pattern { &mut patterns } else { &mut literals };
        let value = scope.text().trim_ascii().to_owned();
        if (1..=LONGEST_NAME).contains(&value.len()) && !list.contains(&value) {
            list.push(value);
        }
    }
    (literals, patterns)
}

/// Of a `geo:` URI (RFC 5870).
fn location(uri: &str) -> Option<(String, String)> {
    let numbers = uri.trim_ascii().strip_prefix("geo:")?.split([',', ';']).map(str::trim_ascii);
    let mut numbers = numbers.map(|it| it.parse::<f64>().is_ok().then(|| it.to_owned()));
    Some((numbers.next()??, numbers.next()??))
}

fn attribute_values(entity: Element<'_>, name: &str) -> impl Iterator<Item = String> {
    let mut attributes =
        children(&extensions(&[entity], MDATTR, "EntityAttributes"), SAML, "Attribute");
    attributes.retain(|it| it.attribute("Name").map(str::trim_ascii) == Some(name));
    children(&attributes, SAML, "AttributeValue")
        .into_iter()
        .map(|it| plain(&it.text(), LONGEST_NAME))
}
