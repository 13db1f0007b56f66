//! What somebody typed, and the IdPs that it may mean. It is text, and never query syntax.

use std::collections::HashSet;

use url::Url;

use super::index::Index;
use super::meanings::Typos;
use super::rank::rank;
use crate::error::{Code, Result};
use crate::identifier::{Domain, pasted};

/// Room for the longest email address (RFC 5321 §4.5.3.1).
const MOST_CHARACTERS: usize = 320;

/// It may be the start of an address, so it has no `Debug` or `Display`, and no error quotes it.
#[derive(Clone)]
pub enum Query {
    Name(String),
    /// One word with a dot in it: a domain, the start of one, or a name such as "St.Gallen".
    Dotted(String),
    /// What follows the `@`.
    Address(String),
    /// The host of a pasted URL.
    Site(String),
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        if text.chars().nth(MOST_CHARACTERS).is_some() {
            let problem = format!("the search text is over {MOST_CHARACTERS} characters");
            return Err(Code::InvalidRequest.because(problem));
        }
        let text = &*pasted::address(text);
        let is_one_word = |text: &str| !text.contains(char::is_whitespace);
        Ok(match text.rsplit_once('@') {
            _ if let Some(host) = host_in(text) => Self::Site(host),
            Some((local, domain)) if is_one_word(local) || domain.contains('.') => {
                Self::Address(tidied(domain))
            }
            _ if is_one_word(text) && text.contains('.') => Self::Dotted(text.to_lowercase()),
            _ => Self::Name(text.into()),
        })
    }

    /// Whether only the index can answer it, and not DNS or an unlisted partner.
    pub fn is_for_the_index(&self) -> bool {
        matches!(self, Self::Name(_) | Self::Site(_))
    }

    pub fn domain(&self) -> Option<Domain> {
        match self {
            Self::Name(_) => None,
            Self::Dotted(text) | Self::Address(text) | Self::Site(text) => text.parse().ok(),
        }
    }

    /// The numbers of the IdPs, the likeliest first. Those that are not offered hide no others.
    pub fn find(&self, index: &Index, is_offered: &dyn Fn(u32) -> bool) -> Vec<u32> {
        let rank = |text: &str, typos| rank(index, text, typos, is_offered);
        let mut found = match self {
            Self::Name(name) => return rank(name, Typos::Likely),
            Self::Dotted(text) | Self::Address(text) | Self::Site(text) => {
                by_domain(index, text, is_offered)
            }
        };
        match self {
            Self::Dotted(text) | Self::Site(text) => {
                // Where it is no IdP's domain, its own label may be the name.
                let owner = self.domain().and_then(|it| it.registrable());
                let label = owner.as_ref().and_then(|it| it.as_str().split('.').next());
                let is_site = matches!(self, Self::Site(_)) || text.starts_with("www.");
                found.extend(rank(label.filter(|_| is_site).unwrap_or(text), Typos::None));
            }
            // Some names hold an @.
            Self::Address(text) if !text.contains('.') => {
                found.extend(rank(text, Typos::None));
            }
            Self::Address(_) | Self::Name(_) => {}
        }
        let mut seen = HashSet::new();
        found.retain(|idp| seen.insert(*idp));
        found
    }
}

/// A mail domain and then each parent, down to the registrable one. Never a public suffix above it.
pub fn with_parents(domain: &Domain) -> Vec<Domain> {
    let last = domain.registrable().unwrap_or_else(|| domain.clone());
    let parent = |child: &Domain| child.as_str().split_once('.')?.1.parse().ok();
    std::iter::successors(Some(domain.clone()), |it| parent(it).filter(|_| *it != last)).collect()
}

/// Phone keyboards add capitals, and a space after each dot.
pub fn tidied(typed: &str) -> String {
    let (mut tidy, mut is_whole) = (String::new(), false);
    for word in typed.split_whitespace() {
        // Joined up, "a.com b.org" would be a name under comb.org.
        if is_whole && !word.starts_with(['.', '@']) {
            tidy.push(' ');
        }
        let is_dotted = word.rsplit('@').next().is_some_and(|it| it.contains('.'));
        is_whole = (is_dotted || tidy.ends_with('.')) && !word.ends_with(['.', '@']);
        tidy.push_str(word);
    }
    tidy.to_lowercase()
}

/// The host of a URL such as `https://uni.example/library`. The scheme may be missing, unless the
/// text could then be an email address.
fn host_in(text: &str) -> Option<String> {
    let may_lack_scheme = text.contains('/') && !text.contains(['@', ' ']);
    let url = if text.contains("://") {
        text.into()
    } else {
        may_lack_scheme.then(|| format!("https://{text}"))?
    };
    Url::parse(&url).ok()?.domain().filter(|host| host.contains('.')).map(Into::into)
}

/// The IdPs that claim the domain or a parent, or else those with a domain below it. If none claims
/// it, those that nearly do follow.
fn by_domain(index: &Index, typed: &str, is_offered: &dyn Fn(u32) -> bool) -> Vec<u32> {
    let domains = typed.parse().map(|domain| with_parents(&domain)).unwrap_or_default();
    let claiming = domains.iter().map(|it| index.claiming(it.as_str()));
    let related = domains.last().map(|it| index.related_to(it.as_str()));
    let mut found = claiming
        .chain(related)
        .find(|idps| idps.iter().any(|it| is_offered(*it)))
        .unwrap_or_default()
        .to_vec();
    let plainness = |idp: &u32| index.plainness.get(*idp as usize).copied().unwrap_or_default();
    found.sort_by(|a, b| plainness(b).total_cmp(&plainness(a)));
    if domains.iter().all(|it| index.claiming(it.as_str()).is_empty()) && typed.len() >= 2 {
        found.extend(index.nearly_claiming(typed));
    }
    found
}
