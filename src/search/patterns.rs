//! Scopes that are regular expressions. A feed's members write them, so each is kept within bounds.

use regex::bytes::{Regex, RegexBuilder};

use crate::identifier::Domain;

const MOST: usize = 512;
const LONGEST: usize = 256;
const COMPILED_SIZE: usize = 32 << 10;

/// Each with its IdP's number. Matching takes linear time.
#[derive(Default)]
pub struct Patterns(Vec<(Regex, u32)>);

impl Patterns {
    /// Leaves out what is too large or cannot be compiled, and all but an IdP's first few.
    pub fn add(&mut self, patterns: &[String], idp: u32) {
        let compile = |pattern: &String| {
            // On its own first, or `a)|(b` would get out of the anchors.
            let built = |text: &str| {
                let mut builder = RegexBuilder::new(text);
                builder.unicode(false).case_insensitive(true).size_limit(COMPILED_SIZE).build().ok()
            };
            built(pattern).and_then(|_| built(&format!("^(?:{pattern})$")))
        };
        let room = MOST.saturating_sub(self.0.len()).min(16);
        let short = patterns.iter().take(room).filter(|pattern| pattern.len() <= LONGEST);
        self.0.extend(short.filter_map(compile).map(|pattern| (pattern, idp)));
    }

    /// A pattern that fits a stranger's domain as well, such as `.*\.edu`, claims nobody.
    pub fn matching(&self, domain: &Domain) -> Vec<u32> {
        let Some(strangers) = strangers(domain) else { return Vec::new() };
        let claims = |pattern: &Regex| {
            pattern.is_match(domain.as_str().as_bytes())
                && !strangers.iter().any(|it| pattern.is_match(it.as_bytes()))
                && !is_caught_by_its_ending(pattern, domain)
        };
        let mut idps: Vec<_> = self.0.iter().filter(|it| claims(&it.0)).map(|it| it.1).collect();
        idps.dedup();
        idps
    }
}

/// A dot is often forgotten: `.*ox\.example` means `ox.example`, and not `firefox.example`.
fn is_caught_by_its_ending(pattern: &Regex, domain: &Domain) -> bool {
    let Some(registrable) = domain.registrable() else { return true };
    let below = domain.as_str().strip_suffix(registrable.as_str()).unwrap_or_default();
    let label = registrable.as_str().split('.').next().unwrap_or_default();
    pattern.is_match(format!("{below}q{registrable}").as_bytes())
        && !pattern.as_str().replace('\\', "").to_lowercase().contains(label)
}

/// The same name under other registrable domains of that suffix.
fn strangers(domain: &Domain) -> Option<[String; 2]> {
    let registrable = domain.registrable()?;
    let below = domain.as_str().strip_suffix(registrable.as_str())?;
    let (label, suffix) = registrable.as_str().split_once('.')?;
    let other = "q".repeat(label.len());
    Some([format!("{below}{other}.{suffix}"), format!("{below}{other}q.{suffix}")])
}
