//! What each word of a query may mean, and how much it tells.

use super::index::Index;
use super::vocabulary::{Likeness, Term};
use super::words;

/// A word that this many IdPs have is probably spelled as it was meant.
const KNOWN: usize = 4;

/// Groups of words that people type in place of one another.
const ALIKE: [&[&str]; 2] = [&["st", "saint", "sankt", "sint", "ste", "sainte"], &["mt", "mount"]];

/// Which words may hold a typo.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Typos {
    None,
    /// Those that hardly any IdP has. If no IdP then has every word, [`Self::Anywhere`] is tried.
    Likely,
    Anywhere,
}

pub struct Meaning {
    /// A term may come more than once.
    pub terms: Vec<(Term, Likeness)>,
    /// Such as "of" and "university", which alone tell no IdP from another.
    pub is_generic: bool,
}

/// One meaning, or two if `word` matches nothing and is two known words run together.
pub fn of(index: &Index, word: &str, typos: Typos) -> Vec<Meaning> {
    let vocabulary = &index.vocabulary;
    let mut terms = vocabulary.like(word);
    let alike =
        ALIKE.into_iter().filter(|all| all.contains(&word)).flatten().map(|it| it.to_string());
    // Umlauts as they are typed without the keys for them.
    let umlauted = word.replace("ae", "a").replace("oe", "o").replace("ue", "u");
    terms.extend(
        alike.chain([umlauted]).filter_map(|it| Some((vocabulary.get(&it)?, Likeness::Start))),
    );
    let is_generic = words::is_small(word) || words::is_university(word);
    if words::is_university(word) {
        terms.extend(index.universities.iter().map(|term| (*term, Likeness::Start)));
    }
    let letters = word.chars().filter(|it| it.is_alphabetic()).count();
    let having = vocabulary.get(word).map_or(0, |it| index.idps.get(it).len());
    let may_be_typo = match typos {
        Typos::None => false,
        Typos::Likely => letters >= 4 && having < KNOWN,
        Typos::Anywhere => letters >= 3 && !(is_generic && having > 0),
    };
    if may_be_typo && terms.is_empty() {
        // As in "unibo" and "usyd".
        let place = word.strip_prefix("uni").or(word.strip_prefix('u')).filter(|it| it.len() >= 3);
        terms.extend(
            place.iter().flat_map(|it| vocabulary.like(it)).map(|(term, _)| (term, Likeness::Typo)),
        );
    }
    if may_be_typo {
        terms.extend(vocabulary.near(word));
        terms.extend(vocabulary.akin(word));
    }
    if terms.is_empty() {
        for (first, second) in word.char_indices().skip(2).map(|(at, _)| word.split_at(at)) {
            if let [Some(first), Some(second)] = [first, second].map(|it| vocabulary.get(it)) {
                return [first, second]
                    .map(|term| Meaning { terms: vec![(term, Likeness::Same)], is_generic: false })
                    .into();
            }
        }
    }
    if may_be_typo && having == 0 && !is_generic {
        terms.extend(vocabulary.sounding_like(word));
    }
    vec![Meaning { terms, is_generic }]
}

/// The terms that all the words together may mean, as "Cal Tech" does Caltech, or a long name its
/// initials.
pub fn of_whole(index: &Index, words: &[String]) -> Vec<(Term, Likeness)> {
    let initials = |counts: fn(&&String) -> bool| -> String {
        words.iter().filter(counts).filter_map(|word| word.chars().next()).collect()
    };
    let initials = [initials(|word| !words::is_small(word)), initials(|_| true)];
    let initials = initials.into_iter().filter(|it| it.chars().count() >= 3 && it.is_ascii());
    let joined = (words.len() > 1).then(|| (words.concat(), Likeness::Same));
    let all = joined.into_iter().chain(initials.map(|it| (it, Likeness::Initials)));
    all.filter_map(|(word, likeness)| Some((index.vocabulary.get(&word)?, likeness))).collect()
}
