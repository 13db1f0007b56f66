//! Which IdPs a text means, the likeliest first.
//!
//! An IdP is a candidate if it has the telling words of the query. It then scores for having them
//! in one text, for that text having little else, and for their order.

use super::index::{Field, Index, MOST_WORDS, rarity};
use super::vocabulary::{Likeness, Term};
use super::words;

/// A candidate has more than this share of the query, with words weighed by their rarity,
const LEAST_SHARE: f32 = 0.55;
/// and at most this much less than any other: enough to do without an "of" or a "the".
const SHARE_BEHIND: f32 = 0.22;
/// What scores less than this part of the best score is noise.
const LEAST_SCORE: f32 = 0.5;
/// A word that this many IdPs have is probably spelled as it was meant.
const KNOWN: usize = 4;

/// The words of a query, as the index knows them.
struct Sought {
    /// Each word's share of the query. They add up to 1.
    weights: Vec<f32>,
    /// For each term, its row in `likenesses`. Row 0 is for the terms that no word resembles.
    rows: Vec<u32>,
    likenesses: Vec<[Likeness; MOST_WORDS]>,
    /// For each IdP, the share of the query that it has.
    shares: Vec<f32>,
}

/// Which words may hold a typo.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Typos {
    None,
    /// Those that hardly any IdP has. If no IdP then has every word, [`Self::Anywhere`] is tried.
    Likely,
    Anywhere,
}

/// The numbers of all the IdPs that `text` may mean.
pub fn rank(index: &Index, text: &str, typos: Typos) -> Vec<u32> {
    let words = words::of(text);
    let sought = Sought::of(index, &words, typos);
    let most = sought.shares.iter().copied().fold(0.0, f32::max);
    if most < 0.999 && typos == Typos::Likely && words.len() > 1 {
        return rank(index, text, Typos::Anywhere);
    }
    let least = LEAST_SHARE.max(most - SHARE_BEHIND);
    let candidates = (0..).zip(&sought.shares).filter(|(_, share)| **share > least);
    let mut scored: Vec<_> = candidates.map(|(idp, _)| (sought.score(index, idp), idp)).collect();
    let best = scored.iter().map(|(score, _)| *score).fold(0.0, f32::max);
    scored.retain(|(score, _)| *score >= best * LEAST_SCORE);
    scored.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    scored.into_iter().map(|(_, idp)| idp).collect()
}

impl Sought {
    fn of(index: &Index, words: &[String], typos: Typos) -> Self {
        let all = index.fields.len();
        let (mut rows, mut likenesses) =
            (vec![0; index.vocabulary.len()], vec![Default::default()]);
        let (mut weights, mut shares) = (Vec::new(), vec![0.0; all]);
        let words = words.iter().flat_map(|word| meanings(index, word, typos));
        for (word, terms) in words.take(MOST_WORDS).enumerate() {
            let mut having = Vec::new();
            let mut is_counted = vec![false; all];
            for (term, likeness) in terms {
                let row = &mut rows[term as usize];
                if *row == 0 {
                    *row = likenesses.len() as u32;
                    likenesses.push([Likeness::None; MOST_WORDS]);
                }
                let known = &mut likenesses[*row as usize][word];
                if *known == Likeness::None {
                    let is_new = |idp: &usize| !std::mem::replace(&mut is_counted[*idp], true);
                    having
                        .extend(index.idps.get(term).iter().map(|&it| it as usize).filter(is_new));
                }
                *known = likeness.max(*known);
            }
            let weight = rarity(having.len(), all);
            having.into_iter().for_each(|idp| shares[idp] += weight);
            weights.push(weight);
        }
        let total = weights.iter().sum::<f32>().max(f32::EPSILON);
        weights.iter_mut().chain(&mut shares).for_each(|weight| *weight /= total);
        Self { weights, rows, likenesses, shares }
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
        0.35 * found + 0.65 * best + 0.2 * agreement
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
                covered += rarity(&terms[place]) * credit;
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

/// The terms that a word may mean. One that means none may be two words that lack their space.
fn meanings(index: &Index, word: &str, typos: Typos) -> Vec<Vec<(Term, Likeness)>> {
    let mut whole = index.vocabulary.like(word);
    let letters = word.chars().filter(|it| it.is_alphabetic()).count();
    let is_known = index.vocabulary.get(word).is_some_and(|it| index.idps.get(it).len() >= KNOWN);
    let may_be_typo = match typos {
        Typos::None => false,
        Typos::Likely => letters >= 4 && !is_known,
        Typos::Anywhere => letters >= 3,
    };
    if may_be_typo {
        whole.extend(index.vocabulary.near(word));
    }
    if whole.is_empty() {
        for (first, second) in word.char_indices().skip(2).map(|(at, _)| word.split_at(at)) {
            if let [Some(first), Some(second)] = [first, second].map(|it| index.vocabulary.get(it))
            {
                return vec![vec![(first, Likeness::Same)], vec![(second, Likeness::Same)]];
            }
        }
    }
    vec![whole]
}

fn credit(likeness: Likeness) -> f32 {
    match likeness {
        Likeness::Same => 1.0,
        Likeness::Start => 0.85,
        Likeness::Typo => 0.7,
        Likeness::Part => 0.6,
        Likeness::StartWithTypo => 0.5,
        Likeness::None => 0.0,
    }
}

fn worth(field: Field) -> f32 {
    match field {
        Field::Name => 1.0,
        Field::Organization | Field::Domain => 0.88,
        Field::Acronym => 0.8,
        Field::Keyword => 0.75,
        Field::Hint => 0.6,
    }
}
