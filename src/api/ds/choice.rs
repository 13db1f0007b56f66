//! One IdP, as the page and its script show it.

use std::collections::HashMap;

use serde::Serialize;

use crate::search::Card;

const LONGEST_NAME: usize = 140;

#[derive(Serialize)]
pub struct Choice {
    pub id: String,
    pub name: String,
    /// The name's language, for a screen reader's voice.
    pub lang: Option<String>,
    /// Its domain or host. An IdP can choose any display name, so this is shown beside it.
    pub whereabouts: String,
    pub logo: Option<String>,
}

impl Choice {
    /// Choices that would look alike show their whole entityID in place of a domain.
    pub fn all_of(cards: &[Card], languages: &[String], with_logos: bool) -> Vec<Self> {
        let mut choices: Vec<_> =
            cards.iter().map(|it| Self::of(it, languages, with_logos)).collect();
        let look = |choice: &Self| (choice.name.to_lowercase(), choice.whereabouts.clone());
        let mut counts = HashMap::new();
        choices.iter().for_each(|choice| *counts.entry(look(choice)).or_insert(0) += 1);
        for choice in &mut choices {
            if counts.get(&look(choice)) > Some(&1) {
                choice.whereabouts.clone_from(&choice.id);
            }
        }
        choices
    }

    fn of(card: &Card, languages: &[String], with_logo: bool) -> Self {
        let host = card.host().map_or_else(|| card.id.clone(), |host| host.to_string());
        let name = card.name(languages);
        // The logo is shown in a small square, so the one nearest to 64 by 64 pixels is taken.
        let logos = card.logos.iter().filter(|it| with_logo && !it.url.starts_with("http:"));
        let logo = logos.min_by_key(|it| {
            let [width, height] = [it.width, it.height].map(|side| side.unwrap_or(0).abs_diff(64));
            width.saturating_add(height)
        });
        Self {
            id: card.id.clone(),
            name: name.map_or(&host, |it| &it.value).chars().take(LONGEST_NAME).collect(),
            lang: name.and_then(|it| it.lang.clone()),
            whereabouts: card.home.clone().unwrap_or(host),
            logo: logo.map(|it| it.url.clone()),
        }
    }
}
