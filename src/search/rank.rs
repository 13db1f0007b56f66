//! Which IdPs a text means, the likeliest first.
//!
//! An IdP is a candidate if it has a rare word of the query, or all of them. It then scores for having
//! them in one text, for that text having little else, and for their order.

use super::index::{Field, Index, MOST_WORDS, rarity};
use super::meanings::{self, Meaning, Typos};
use super::vocabulary::{Likeness, Term};
use super::words;

/// A candidate has more than this share of the query, with words weighed by their rarity.
const LEAST_SHARE: f32 = 0.2;
/// It also has more than this part of the greatest share, if that is nearly the whole query.
const LEAST_OF_WHOLE: f32 = 0.7;
/// Likewise, if no IdP has nearly the whole query.
const LEAST_OF_PARTIAL: f32 = 0.55;
/// What scores less than this part of the best score is noise.
const LEAST_SCORE: f32 = 0.5;
/// The weight of "of" or "university". That of a word which one IdP in a thousand has is 18.
const GENERIC_WEIGHT: f32 = 2.0;
/// People begin with the name, and go on with where it is, or what they want of it. So each rare word
/// leaves the next this part of its weight.
const DECAY: f32 = 0.8;

/// The words of a query, as the index knows them.
struct Sought {
    /// Each word's share of the query. They add up to 1.
    weights: Vec<f32>,
    /// For each term, its row in `likenesses`. Row 0 is for the terms that no word resembles.
    rows: Vec<u32>,
    likenesses: Vec<[Likeness; MOST_WORDS]>,
    /// For each IdP, the share of the query that it has.
    shares: Vec<f32>,
    /// Whether any has every word but the generic ones.
    is_complete: bool,
}

/// What one IdP has of a query.
#[derive(Clone, Default)]
struct Share {
    weight: f32,
    /// How many of its words, not counting the generic ones.
    words: u8,
    has_rare_word: bool,
}

/// The numbers of all the IdPs that `text` may mean.
pub fn rank(index: &Index, text: &str, typos: Typos, is_offered: &dyn Fn(u32) -> bool) -> Vec<u32> {
    let words = words::of(text);
    let sought = Sought::of(index, words.iter().flat_map(|word| meanings::of(index, word, typos)));
    if !sought.is_complete && typos == Typos::Likely && words.len() > 1 {
        return rank(index, text, Typos::Anywhere, is_offered);
    }
    let whole = Meaning { terms: meanings::of_whole(index, &words), is_generic: false };
    let mut scored = sought.scored(index, is_offered);
    if !whole.terms.is_empty() {
        scored.extend(Sought::of(index, [whole].into_iter()).scored(index, is_offered));
        scored.sort_unstable_by(|a, b| a.1.cmp(&b.1).then(b.0.total_cmp(&a.0)));
        scored.dedup_by_key(|(_, idp)| *idp);
    }
    let best = scored.iter().map(|(score, _)| *score).fold(0.0, f32::max);
    scored.retain(|(score, _)| *score >= best * LEAST_SCORE);
    scored.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    let mut found: Vec<_> = scored.into_iter().map(|(_, idp)| idp).collect();
    // An IdP that is named in full is always found. Otherwise another could push it out by taking
    // the same name with one word more.
    let named =
        (0..).zip(&sought.shares).filter(|(idp, share)| **share > 0.0 && sought.names(index, *idp));
    let named: Vec<_> =
        named.map(|(idp, _)| idp).filter(|idp| is_offered(*idp) && !found.contains(idp)).collect();
    found.extend(named);
    found
}

impl Sought {
    fn of(index: &Index, words: impl Iterator<Item = Meaning>) -> Self {
        let all = index.fields.len();
        let (mut rows, mut likenesses) =
            (vec![0; index.vocabulary.len()], vec![Default::default()]);
        let (mut weights, mut shares) = (Vec::new(), vec![Share::default(); all]);
        let (mut count, mut emphasis) = (0, 1.0);
        for (word, Meaning { terms, is_generic }) in words.take(MOST_WORDS).enumerate() {
            let (mut having, mut credits) = (Vec::new(), vec![0.0; all]);
            for (term, likeness) in terms {
                let row = &mut rows[term as usize];
                if *row == 0 {
                    *row = likenesses.len() as u32;
                    likenesses.push([Likeness::None; MOST_WORDS]);
                }
                let known = &mut likenesses[*row as usize][word];
                if likeness > *known {
                    *known = likeness;
                    for idp in index.idps.get(term).iter().map(|&it| it as usize) {
                        having.extend((credits[idp] == 0.0).then_some(idp));
                        credits[idp] = credit(likeness).max(credits[idp]);
                    }
                }
            }
            // A typo's many matches do not make a rare word common.
            let closest = having.iter().map(|idp| credits[*idp]).fold(0.0, f32::max);
            let close = having.iter().filter(|idp| credits[**idp] >= closest * 0.8).count();
            let is_rare = !is_generic && close <= (all / 50).max(3);
            let weight = match close {
                _ if is_generic => GENERIC_WEIGHT,
                // A word that nobody has is no reason to pass the best over.
                0 => 0.5 * rarity(1, all).powf(1.5),
                _ => emphasis * closest * rarity(close, all).powf(1.5),
            };
            emphasis *= if is_rare && close > 0 { DECAY } else { 1.0 };
            for idp in having {
                let Share { weight: sum, words, has_rare_word } = &mut shares[idp];
                (*sum, *words) =
                    (*sum + weight * credits[idp] / closest, *words + u8::from(!is_generic));
                *has_rare_word |= is_rare;
            }
            count += u8::from(!is_generic);
            weights.push(weight);
        }
        let total = weights.iter().sum::<f32>().max(f32::EPSILON);
        weights.iter_mut().for_each(|weight| *weight /= total);
        let is_complete = shares.iter().any(|it| it.words == count && it.weight > 0.0);
        let shares = shares
            .iter()
            .map(|it| if it.has_rare_word || it.words == count { it.weight / total } else { 0.0 })
            .collect();
        Self { weights, rows, likenesses, shares, is_complete }
    }

    fn scored(&self, index: &Index, is_offered: &dyn Fn(u32) -> bool) -> Vec<(f32, u32)> {
        let shares =
            || (0..).zip(&self.shares).filter(|(idp, share)| **share > 0.0 && is_offered(*idp));
        let most = shares().map(|(_, share)| *share).fold(0.0, f32::max);
        let part = if most < 0.95 { LEAST_OF_PARTIAL } else { LEAST_OF_WHOLE };
        let least = LEAST_SHARE.max(most * part);
        let candidates = shares().filter(|(_, share)| **share > least);
        candidates.map(|(idp, _)| (self.score(index, idp), idp)).collect()
    }

    /// Whether the query holds the whole of one of its names.
    fn names(&self, index: &Index, idp: u32) -> bool {
        let is_typed = |term: &Term| {
            self.likenesses[self.rows[*term as usize] as usize].contains(&Likeness::Same)
        };
        let texts = index.fields.places(idp).zip(index.fields.get(idp));
        let mut names = texts.filter(|(_, field)| matches!(field, Field::Given | Field::Name));
        names.any(|(text, _)| index.texts.get(text as u32).iter().all(is_typed))
    }

    fn score(&self, index: &Index, idp: u32) -> f32 {
        let mut anywhere = [0.0; MOST_WORDS];
        let mut by_field = [0.0; Field::Hint as usize + 1];
        for (text, &field) in index.fields.places(idp).zip(index.fields.get(idp)) {
            let terms = index.texts.get(text as u32);
            if terms.iter().any(|&term| self.rows[term as usize] != 0) {
                let fit = self.fit(index, terms, worth(field), &mut anywhere);
                by_field[field as usize] = fit.max(by_field[field as usize]);
            }
        }
        let found: f32 = self.weights.iter().zip(anywhere).map(|(weight, it)| weight * it).sum();
        let best = by_field.into_iter().fold(0.0, f32::max);
        // "MIT" is more likely the institute at mit.edu than another with these initials.
        let agreement = by_field[Field::Domain as usize].min(by_field[Field::Acronym as usize]);
        let plainness = index.plainness.get(idp as usize).copied().unwrap_or_default();
        (0.35 * found + 0.65 * best + 0.2 * agreement) * (1.0 + 0.1 * plainness)
    }

    /// How well one text fits the whole query. Raises each word's credit in `anywhere`.
    fn fit(&self, index: &Index, terms: &[Term], worth: f32, anywhere: &mut [f32]) -> f32 {
        let rarity = |term: &Term| index.rarities[*term as usize];
        let (mut found, mut covered, mut in_order) = (0.0, 0.0, 0.0);
        let (mut taken, mut next) = ([false; MOST_WORDS], 0);
        for (word, weight) in self.weights.iter().enumerate() {
            let mut best = (0.0, 0);
            for (place, &term) in terms.iter().enumerate().filter(|(place, _)| !taken[*place]) {
                let credit = credit(self.likenesses[self.rows[term as usize] as usize][word]);
                if credit > best.0 || (credit == best.0 && place == next) {
                    best = (credit, place);
                }
            }
            let (credit, place) = best;
            if credit > 0.0 {
                found += weight * credit;
                covered += rarity(&terms[place]) * credit.max(0.85);
                in_order += f32::from(place == next) * if word == 0 { 0.5 } else { 1.0 };
                (taken[place], next) = (true, place + 1);
                anywhere[word] = anywhere[word].max(credit * worth);
            }
        }
        let covered = covered / terms.iter().map(rarity).sum::<f32>();
        let in_order = in_order / self.weights.len() as f32;
        worth * found * (0.55 + 0.33 * covered + 0.12 * in_order)
    }
}

fn credit(likeness: Likeness) -> f32 {
    match likeness {
        Likeness::Same => 1.0,
        Likeness::Start => 0.85,
        Likeness::Typo => 0.7,
        Likeness::Akin => 0.65,
        Likeness::Part => 0.6,
        Likeness::Sound => 0.6,
        Likeness::Initials => 0.5,
        Likeness::StartWithTypo => 0.5,
        Likeness::None => 0.0,
    }
}

fn worth(field: Field) -> f32 {
    match field {
        Field::Given => 1.2,
        Field::Name => 1.0,
        Field::Organization | Field::Domain => 0.88,
        Field::Acronym => 0.8,
        Field::Keyword => 0.75,
        Field::Site | Field::Hint => 0.6,
    }
}
