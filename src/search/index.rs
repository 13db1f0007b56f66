//! The inverted index. It knows an IdP only by its number, and by the texts that it was given.

use std::collections::HashMap;

use super::lists::Lists;
use super::vocabulary::{self, Term, Vocabulary};
use super::words;
use crate::identifier::Domain;

/// The most words of a query that are sought. A longer text is indexed in pieces of this size.
pub const MOST_WORDS: usize = 32;

/// What a text is to its IdP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Field {
    /// A name that the operator has added.
    Given,
    Name,
    Organization,
    Domain,
    Acronym,
    Keyword,
    /// The host of its organisation's web site.
    Site,
    /// The entityID's host, or the first initials of a name, as in "TU Delft".
    #[default]
    Hint,
}

pub struct Index {
    pub(super) vocabulary: Vocabulary,
    /// For each term, the IdPs that have it.
    pub(super) idps: Lists<u32>,
    /// For each term, what [`rarity`] gives.
    pub(super) rarities: Vec<f32>,
    /// For each IdP, the field of each of its texts.
    pub(super) fields: Lists<Field>,
    /// For each text, its words.
    pub(super) texts: Lists<Term>,
    /// The terms that mean "university".
    pub(super) universities: Vec<Term>,
    /// For each IdP, from 0 to 1: highest for a university with a short name, so that it ranks
    /// above its own hospital or library.
    pub(super) plainness: Vec<f32>,
}

#[derive(Default)]
pub struct IndexBuilder {
    terms: HashMap<String, Term>,
    occurrences: Vec<(Term, u32)>,
    fields: Lists<Field>,
    texts: Lists<Term>,
    plainness: Vec<f32>,
}

impl Index {
    /// The IdPs that were given exactly this [`Field::Domain`].
    pub fn claiming(&self, domain: &str) -> &[u32] {
        self.vocabulary.get(&vocabulary::domain(domain)).map_or(&[], |term| self.idps.get(term))
    }

    /// The IdPs that have a domain below this one, or their web site there.
    pub fn related_to(&self, domain: &str) -> &[u32] {
        self.vocabulary.get(&vocabulary::related(domain)).map_or(&[], |term| self.idps.get(term))
    }

    /// The IdPs of the domains that `typed` may be the start of, or a slip for.
    pub fn nearly_claiming(&self, typed: &str) -> impl Iterator<Item = u32> {
        self.vocabulary.domains_like(typed).into_iter().flat_map(|it| self.idps.get(it)).copied()
    }
}

impl IndexBuilder {
    /// Adds the next IdP. They are numbered from 0.
    pub fn add<'a>(&mut self, texts: impl IntoIterator<Item = (Field, &'a str)>) {
        let idp = self.fields.len() as u32;
        let (mut all, mut plainest) = (Vec::new(), 0.0);
        for (field, text) in texts {
            let registrable = || text.parse::<Domain>().ok()?.registrable();
            if field == Field::Site {
                let Some(site) = registrable() else { continue };
                self.note(vocabulary::related(site.as_str()), idp);
                all.push((field, site.as_str().split('.').take(1).map(Into::into).collect()));
                continue;
            }
            let words = words::of(text);
            all.extend(words.chunks(MOST_WORDS).map(|words| (field, words.to_vec())));
            if field == Field::Domain {
                self.note(vocabulary::domain(text), idp);
                if let Some(above) = registrable().filter(|it| it.as_str() != text) {
                    self.note(vocabulary::related(above.as_str()), idp);
                }
            } else if field == Field::Name {
                plainest = plainness(&words).max(plainest);
                // Such as "UCL (University College London)", which is two names.
                let parts = text
                    .split(['(', ')', '（', '）'])
                    .flat_map(|it| it.split(" - "))
                    .map(words::of);
                all.extend(
                    parts
                        .filter(|it| (1..=MOST_WORDS).contains(&it.len()))
                        .map(|it| (Field::Organization, it)),
                );
                for acronym in words::acronyms(text) {
                    let starts = acronym.char_indices().skip(2).take(2).map(|(end, _)| end);
                    let until = |end| vec![vocabulary::acronym(&acronym[..end])];
                    all.extend(starts.map(|end| (Field::Hint, until(end))));
                    all.push((Field::Acronym, until(acronym.len())));
                }
            }
        }
        self.plainness.push(plainest);
        // Of equal texts, the one in the field that counts most is kept.
        all.sort_by(|a, b| a.1.cmp(&b.1).then((a.0 as u8).cmp(&(b.0 as u8))));
        all.dedup_by(|a, b| a.1 == b.1);
        self.fields.push(all.iter().map(|(field, _)| *field));
        for (_, words) in all {
            let terms: Vec<_> = words.into_iter().map(|word| self.note(word, idp)).collect();
            self.texts.push(terms);
        }
    }

    pub fn finish(mut self) -> Index {
        let mut words: Vec<_> = self.terms.into_iter().collect();
        words.sort_unstable();
        self.occurrences.sort_unstable();
        self.occurrences.dedup();
        let (mut idps, mut rarities) = (Lists::default(), Vec::with_capacity(words.len()));
        for of_term in self.occurrences.chunk_by(|a, b| a.0 == b.0) {
            idps.push(of_term.iter().map(|&(_, idp)| idp));
            rarities.push(rarity(of_term.len(), self.fields.len()));
        }
        let is_university = |word: &str| word.len() > 1 && words::is_university(word);
        let universities = words.iter().filter(|it| is_university(&it.0)).map(|it| it.1).collect();
        // These say next to nothing, however few IdPs happen to have them.
        for (_, term) in words.iter().filter(|it| is_university(&it.0) || words::is_small(&it.0)) {
            if let Some(rarity) = rarities.get_mut(*term as usize) {
                *rarity = 0.7;
            }
        }
        Index {
            universities,
            plainness: self.plainness,
            vocabulary: Vocabulary::new(&words),
            idps: idps.shrunk(),
            rarities,
            fields: self.fields.shrunk(),
            texts: self.texts.shrunk(),
        }
    }

    fn note(&mut self, word: String, idp: u32) -> Term {
        let next = self.terms.len() as Term;
        let term = *self.terms.entry(word).or_insert(next);
        self.occurrences.push((term, idp));
        term
    }
}

fn plainness(name: &[String]) -> f32 {
    let is_university = name.iter().any(|it| words::is_university(it))
        || name.ends_with(&["大".into(), "学".into()]);
    let others = name.iter().filter(|it| !words::is_university(it) && !words::is_small(it)).count();
    0.7 * f32::from(is_university) + 0.3 / others.max(1) as f32
}

/// How much a word tells, if `having` of `all` IdPs have it: its inverse document frequency.
pub fn rarity(having: usize, all: usize) -> f32 {
    (1.0 + all as f32 / (having as f32).max(0.5)).ln()
}
