//! Domain names, in the one spelling that is compared.

use std::fmt;
use std::str::FromStr;

use idna::AsciiDenyList;
use serde::{Deserialize, Serialize};

use crate::error::{Code, Error, Result};

/// Lower-case A-labels without a trailing dot. Never an IP address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Domain(Box<str>);

impl Domain {
    /// The registrable domain of a URL's host. None for an address or a public suffix.
    pub fn owning(url: &url::Url) -> Option<Self> {
        url.domain()?.parse::<Self>().ok()?.registrable()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name that somebody registered, by the Public Suffix List. A public suffix has none.
    pub fn registrable(&self) -> Option<Self> {
        psl::domain_str(&self.0).map(|name| Self(name.into()))
    }

    /// Whether this is `parent` or a name below it.
    pub fn is_within(&self, parent: &Self) -> bool {
        self.0.strip_suffix(parent.as_str()).is_some_and(|s| s.is_empty() || s.ends_with('.'))
    }

    pub fn is_single_label(&self) -> bool {
        !self.0.contains('.')
    }
}

impl FromStr for Domain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refuse = || Code::InvalidIdentifier.because(format!("{text:?} is no domain name"));
        let ascii =
            idna::domain_to_ascii_cow(text.as_bytes(), AsciiDenyList::URL).map_err(|_| refuse())?;
        let name = ascii.strip_suffix('.').unwrap_or(&ascii);
        if name.len() > 253 || !name.split('.').all(is_label) || ends_in_a_number(name) {
            return Err(refuse());
        }
        Ok(Self(name.into()))
    }
}

impl TryFrom<String> for Domain {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Host names may not hold underscores, but real ones do.
fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_')
}

/// URL parsers read such a name as an IPv4 address.
fn ends_in_a_number(name: &str) -> bool {
    let last = name.rsplit('.').next().unwrap_or(name);
    match last.strip_prefix("0x") {
        Some(digits) => digits.bytes().all(|b| b.is_ascii_hexdigit()),
        None => last.bytes().all(|b| b.is_ascii_digit()),
    }
}
