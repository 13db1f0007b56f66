//! The service field: §4.2.1.5 and, for URNs, RFC 3404 §4.4.

use super::{Protocol, Question, Verdict};
use crate::role::Role;

/// What a rule offers to the question at hand.
#[derive(Debug, PartialEq)]
pub struct Service {
    pub protocol: Protocol,
    /// One entry for each service type, which is `None` where the type names no role.
    pub types: Vec<Option<Role>>,
    /// The resolution service, such as `I2R`, where the field offers one by `thttp`.
    pub thttp: Option<&'static str>,
}

impl Service {
    const ANY: Self = Self { protocol: Protocol::Https, types: Vec::new(), thttp: None };

    /// A non-terminal rule may say less than a terminal one, or nothing (RFC 3404 §4.4).
    pub fn parse(field: &str, terminal: bool, question: Question<'_>) -> Result<Self, Verdict> {
        let field = field.to_ascii_lowercase();
        let (head, tail) = field.split_once('+').unwrap_or((&field, ""));
        let (application, is_urn) = match question {
            Question::Entity(id, _) => ("pid2u", id.urn_registry().is_some()),
            Question::Email(_) => ("nid2u", false),
        };
        let is_open = !terminal && tail.is_empty();
        if is_open && (head.is_empty() || head == application || is_urn && head == "thttp") {
            Ok(Self::ANY)
        } else if head == application {
            Self::of_saml(tail)
        } else if is_urn {
            Self::of_urn(head, tail).ok_or(Verdict::OtherService)
        } else {
            Err(Verdict::OtherService)
        }
    }

    fn of_saml(text: &str) -> Result<Self, Verdict> {
        // One of the standard's examples ends in a colon.
        let words = text.strip_suffix(':').unwrap_or(text).split(':');
        if !words.clone().all(is_word) {
            return Err(Verdict::Malformed("the service is not like PID2U+https:entity:idpsso"));
        }
        let mut words = words.peekable();
        let mut protocol = match words.next() {
            Some("https") => Protocol::Https,
            Some("uddi") => Protocol::Uddi,
            _ => return Err(Verdict::Unsupported("the protocol is neither https nor uddi")),
        };
        let mut types = Vec::new();
        while let Some(word) = words.next() {
            match word {
                "entity" | "entitygroup" => {}
                "si" => {
                    // The next word names the instance, even if it looks like a role.
                    words.next_if(|word| *word != "endpoint");
                    if words.next_if_eq(&"endpoint").is_some() && protocol == Protocol::Https {
                        protocol = Protocol::Soap;
                    }
                    types.push(None);
                }
                _ => types.push(word.parse().ok()),
            }
        }
        Ok(Self { protocol, types, thttp: None })
    }

    /// I2R gives the resource and I2L redirects to it (RFC 2483). N2R and N2L are their old names.
    fn of_urn(protocol: &str, offered: &str) -> Option<Self> {
        let service = ["I2R", "I2L", "N2R", "N2L"]
            .into_iter()
            .find(|known| offered.split('+').any(|word| word.eq_ignore_ascii_case(known)))?;
        Some(Self { thttp: (protocol == "thttp").then_some(service), ..Self::ANY })
    }
}

fn is_word(word: &str) -> bool {
    (1..=32).contains(&word.len()) && word.bytes().all(|b| b.is_ascii_alphanumeric())
}
