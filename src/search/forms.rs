//! A card in the forms that existing choosers read.

use std::collections::BTreeMap;

use super::card::{Card, Logo};
use super::localized::{Localized, nearest};
use crate::identifier::sha1;
use crate::wire::{DiscoFeedEntry, DiscoFeedValue, DiscoIcon, DiscoJson, DiscoPlace};

pub fn disco_json(card: Card) -> DiscoJson {
    let english = |all: &[Localized]| Localized::best(all, &[]).map(|it| it.value.clone());
    let logo = nearest(&card.logos, |it| it.lang.as_deref().unwrap_or("en"), &[]);
    let domain = card.scopes.first().filter(|_| card.scopes.len() == 1);
    DiscoJson {
        id: format!("{{sha1}}{}", hex::encode(sha1(&card.id))),
        title: card.name(&[]).map_or(&card.id, |name| &name.value).clone(),
        title_langs: by_language(&card.names()),
        descr: english(&card.descriptions).or(english(&card.organization_urls)).unwrap_or_default(),
        descr_langs: by_language(&[&card.descriptions, &card.organization_urls]),
        auth: "saml".into(),
        kind: "idp".into(),
        hidden: "false".into(),
        scope: Some(card.scopes.join(",")).filter(|scope| !scope.is_empty()),
        name_tag: domain.and_then(|it| it.split('.').next()).map(str::to_uppercase),
        domain: domain.cloned(),
        entity_icon_url: logo.or(card.logos.first()).map(|logo| DiscoIcon {
            url: logo.url.clone(),
            width: logo.width.map(|it| it.to_string()),
            height: logo.height.map(|it| it.to_string()),
        }),
        keywords: english(&card.keywords),
        privacy_statement_url: english(&card.privacy_statement_urls),
        geo: card.location.map(|(lat, long)| DiscoPlace { lat, long }),
        registration_authority: card.registration_authority,
        entity_category: card.categories,
        entity_category_support: card.supported_categories,
        assurance_certification: card.certifications,
        saml_entity_id: card.id.clone(),
        entity_id: card.id,
    }
}

pub fn disco_feed_entry(card: Card) -> DiscoFeedEntry {
    let text = |it: &Localized| DiscoFeedValue {
        value: it.value.clone(),
        // Shibboleth's chooser expects one on every text.
        lang: Some(it.lang.as_deref().unwrap_or("en").into()),
        height: None,
        width: None,
    };
    let logo = |it: Logo| DiscoFeedValue {
        value: it.url,
        lang: it.lang,
        height: it.height.map(|it| it.to_string()),
        width: it.width.map(|it| it.to_string()),
    };
    let texts = |all: &[Localized]| all.iter().map(text).collect();
    let names = card.names().into_iter().find(|it| !it.is_empty()).unwrap_or_default();
    DiscoFeedEntry {
        display_names: texts(names),
        descriptions: texts(&card.descriptions),
        keywords: texts(&card.keywords),
        information_urls: texts(&card.information_urls),
        privacy_statement_urls: texts(&card.privacy_statement_urls),
        logos: card.logos.into_iter().map(logo).collect(),
        entity_id: card.id,
    }
}

/// For each language, the text of the first kind that has one.
fn by_language(kinds: &[&[Localized]]) -> BTreeMap<String, String> {
    let texts = kinds.iter().rev().copied().flatten();
    texts.map(|it| (it.lang.as_deref().unwrap_or("en").into(), it.value.clone())).collect()
}
