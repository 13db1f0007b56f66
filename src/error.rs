//! Why a request was refused: a stable code for programs, and a sentence for people.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A refusal or a failure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    /// The kind of refusal.
    pub code: Code,
    /// The cause and, where there is one, the setting that changes it.
    pub detail: String,
    /// Every location that was tried. `code` is that of the most informative: a failure before a miss,
    /// and a location that DNS named before the well-known one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) attempts: Vec<Attempt>,
    /// A source that may have the entity has no copy for now, whatever `code` says of the reason.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) unavailable: bool,
    /// The operator has blocked this very entity, so no other source may answer for it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) blocked: bool,
    /// For a posted Response that is no success.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) saml_status: Option<Box<SamlStatus>>,
    #[serde(skip)]
    pub(crate) cause: Option<Cause>,
    /// The URL with which `detail` begins, if it begins with one.
    #[serde(skip)]
    pub(crate) url: Option<Box<str>>,
}

/// A finer cause than the [`Code`], for code that must act on it. Nothing decides by `detail`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The server was reached, and said no with a lasting 4xx status.
    Refused,
    /// The server says that the document is gone for good.
    Gone,
    /// A partner has published a signing key that is not approved.
    HeldKey,
    /// DNS, which is not validated for addresses, says that the host has none.
    NoSuchHost,
    /// Even the root's keys came without signatures, so the nameserver drops them.
    SignaturesStripped,
    /// No signature of the root is in date by this host's clock.
    WrongClock,
    /// The root's keys do not validate under the trust anchor.
    WrongAnchor,
    /// The data is from a zone that the chain of trust does not lead to, as an in-house one is.
    OutsideTheChain,
    /// The nameservers gave no answer for a link of the chain of trust, below the root.
    ChainUnanswered,
    /// The nameservers gave no answer for the root's keys.
    RootUnanswered,
    /// An upstream has itself refused the entity.
    RefusedAbove,
    /// The server asks to be left alone for so many seconds.
    RetryAfter(u32),
    /// A parent domain's rule names a document that does not hold the entity.
    AboutOthers,
    /// An upstream has signed a group with no members, as its way to say that it has none.
    EmptyGroup,
    /// The disk could not take what was fetched.
    NoRoom,
    /// A feed has no copy at all, so the error is the same for every entity.
    NoCopy,
    /// A source has not finished its first load.
    Loading,
    /// The sources that were asked do not have the entity, and the others were not to be asked.
    Unasked,
}

/// Why an IdP did not sign a user on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) struct SamlStatus {
    /// The most general first.
    pub codes: Vec<String>,
    pub message: Option<String>,
    /// Whether a key of its issuer signed it. If not, anyone may have written it.
    pub signed: bool,
}

/// One location that was tried in vain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Attempt {
    pub location: String,
    pub code: Code,
    pub detail: String,
}

/// The stable `code` of a problem object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    /// The entityID or email address is malformed.
    InvalidIdentifier,
    /// The request is malformed: for one, a parameter is missing, wrong or given twice.
    InvalidRequest,
    /// The partner is disabled, or `[trust]` or the address guard forbids the look-up.
    Denied,
    /// Nothing is published: each location gave a 404 or 410, or the entityID serves a web page, names
    /// no host that exists, or is plain http and unpinned. Never used for a failure.
    NotFound,
    /// DNS data failed validation.
    DnssecBogus,
    /// The document is malformed, or is not the one asked for.
    BadDocument,
    /// A signature is broken, or made by the wrong key.
    BadSignature,
    /// The document rests on no accepted ground, or a pinned entity's is unsigned.
    Untrusted,
    /// The document is outside its validity.
    Expired,
    /// A limit was exceeded.
    TooLarge,
    /// DNS gave no usable reply, or its rules loop or take too many steps.
    DnsFailure,
    /// A publisher, feed or upstream gave no usable reply.
    FetchFailure,
    /// Too much work is in flight. `Retry-After` is set.
    Overloaded,
    /// The answer was not ready in time.
    Timeout,
    /// An assertion is addressed to someone else.
    WrongAudience,
    /// The issuer is not the one expected, or does not speak for the domain.
    WrongIssuer,
    /// The presenter of an assertion does not hold its key.
    NotConfirmed,
}

impl Error {
    /// Says where it happened, in front of what happened.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.detail = format!("{place}: {}", self.detail);
        self.url = None;
        self
    }

    /// As [`Self::at`], for the URL that was being fetched.
    pub(crate) fn at_url(self, url: &str) -> Self {
        Self { url: Some(url.into()), ..self.at(url) }
    }

    pub(crate) fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// The detail, for a reader who knows that it is about `url`.
    pub(crate) fn detail_at(&self, url: &str) -> &str {
        let is_repeated = self.url.as_deref() == Some(url);
        self.detail.get(url.len() + ": ".len()..).filter(|_| is_repeated).unwrap_or(&self.detail)
    }

    /// Whether nameservers that know only in-house zones would fail in this way.
    pub(crate) fn is_lack_of_public_dns(&self) -> bool {
        use Cause::{OutsideTheChain, SignaturesStripped};
        self.code == Code::DnsFailure
            || matches!(self.cause, Some(OutsideTheChain | SignaturesStripped))
    }

    /// Whether the entity may well be as it was, so that a reader should keep what it has.
    pub(crate) fn is_outage(&self) -> bool {
        self.unavailable || self.code.is_outage()
    }

    /// Marks the entity as unavailable for this reason. What has expired counts as refused instead.
    pub(crate) fn leaving_no_copy(self) -> Self {
        Self { unavailable: self.code != Code::Expired, ..self }
    }

    pub(crate) fn blocking(self) -> Self {
        Self { blocked: true, ..self }
    }

    pub(crate) fn caused_by(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }
}

impl Code {
    /// Whether there is no such entity to be had here, as opposed to something having failed.
    pub(crate) fn is_absence(self) -> bool {
        matches!(self, Self::NotFound | Self::Denied | Self::InvalidIdentifier)
    }

    /// Makes an error of this kind.
    pub(crate) fn because(self, detail: impl Into<String>) -> Error {
        let (detail, attempts) = (detail.into(), Vec::new());
        Error {
            code: self,
            detail,
            attempts,
            unavailable: false,
            blocked: false,
            saml_status: None,
            cause: None,
            url: None,
        }
    }

    /// The code as it appears in a problem object.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidIdentifier => "invalid-identifier",
            Self::InvalidRequest => "invalid-request",
            Self::Denied => "denied",
            Self::NotFound => "not-found",
            Self::DnssecBogus => "dnssec-bogus",
            Self::BadDocument => "bad-document",
            Self::BadSignature => "bad-signature",
            Self::Untrusted => "untrusted",
            Self::Expired => "expired",
            Self::TooLarge => "too-large",
            Self::DnsFailure => "dns-failure",
            Self::FetchFailure => "fetch-failure",
            Self::Overloaded => "overloaded",
            Self::Timeout => "timeout",
            Self::WrongAudience => "wrong-audience",
            Self::WrongIssuer => "wrong-issuer",
            Self::NotConfirmed => "not-confirmed",
        }
    }

    /// Whether nobody could be asked, as opposed to somebody giving a bad answer.
    pub(crate) fn is_outage(self) -> bool {
        matches!(self, Self::DnsFailure | Self::FetchFailure | Self::Overloaded | Self::Timeout)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A setting, or a file that it names, cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct SettingsError {
    setting: String,
    problem: String,
}

impl SettingsError {
    pub(crate) fn new(setting: impl Into<String>, problem: impl fmt::Display) -> Self {
        Self { setting: setting.into(), problem: problem.to_string() }
    }

    pub(crate) fn in_file(setting: &str, path: &Path, problem: impl fmt::Display) -> Self {
        Self::new(setting, format_args!("{}: {problem}", path.display()))
    }
}
