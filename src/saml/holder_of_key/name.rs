//! Distinguished names: in a certificate, as RFC 4514 strings, and compared.

use std::fmt::Write;

use encoding_rs::UTF_16BE;
use x509_parser::asn1_rs::{Any, FromDer, Tag, ToDer};
use x509_parser::prelude::{AttributeTypeAndValue, X509Name};

/// Short names that are read and written: those of RFC 4514 §3, and the one that the profile uses.
const COMMON_TYPES: [(&str, &str); 10] = [
    ("CN", "2.5.4.3"),
    ("C", "2.5.4.6"),
    ("L", "2.5.4.7"),
    ("ST", "2.5.4.8"),
    ("STREET", "2.5.4.9"),
    ("O", "2.5.4.10"),
    ("OU", "2.5.4.11"),
    ("UID", "0.9.2342.19200300.100.1.1"),
    ("DC", "0.9.2342.19200300.100.1.25"),
    ("emailAddress", "1.2.840.113549.1.9.1"),
];

/// Short names that are only read, as OpenSSL, Java and Windows write them.
const OTHER_TYPES: [(&str, &str); 18] = [
    ("SN", "2.5.4.4"),
    ("surname", "2.5.4.4"),
    ("serialNumber", "2.5.4.5"),
    ("S", "2.5.4.8"),
    ("T", "2.5.4.12"),
    ("title", "2.5.4.12"),
    ("description", "2.5.4.13"),
    ("businessCategory", "2.5.4.15"),
    ("postalCode", "2.5.4.17"),
    ("G", "2.5.4.42"),
    ("GN", "2.5.4.42"),
    ("givenName", "2.5.4.42"),
    ("initials", "2.5.4.43"),
    ("generationQualifier", "2.5.4.44"),
    ("dnQualifier", "2.5.4.46"),
    ("pseudonym", "2.5.4.65"),
    ("organizationIdentifier", "2.5.4.97"),
    ("E", "1.2.840.113549.1.9.1"),
];

/// A name that is not empty, in a form where equal names are equal values (RFC 5280 §7.1): its
/// relative names in a certificate's order, each a sorted set of types and values.
#[derive(Debug, PartialEq, Eq)]
pub struct Name(Vec<Vec<(String, Value)>>);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Value {
    /// In lower case, with each run of white space as one space, and none at the ends.
    Text(String),
    Other {
        tag: u32,
        content: Vec<u8>,
    },
}

impl Name {
    pub fn of(name: &X509Name<'_>) -> Option<Self> {
        let pair = |it: &AttributeTypeAndValue<'_>| {
            (it.attr_type().to_id_string(), Value::of(it.attr_value()))
        };
        Self::new(name.iter().map(|relative| relative.iter().map(pair).collect()).collect())
    }

    /// Reads RFC 4514, and also the spaces, quotes and semicolons of RFC 2253 §4.
    pub fn parse(text: &str) -> Option<Self> {
        let mut relatives = Vec::new();
        for relative in split(text, &[',', ';'])?.into_iter().rev() {
            let pairs = split(relative, &['+'])?.into_iter().map(|pair| {
                let (kind, value) = pair.split_once('=')?;
                Some((oid_of(kind.trim())?, Value::parse(value.trim_ascii_start())?))
            });
            relatives.push(pairs.collect::<Option<_>>()?);
        }
        Self::new(relatives)
    }

    fn new(mut relatives: Vec<Vec<(String, Value)>>) -> Option<Self> {
        relatives.iter_mut().for_each(|relative| relative.sort());
        (!relatives.is_empty()).then_some(Self(relatives))
    }
}

/// Writes a name as RFC 4514 §2 does. An empty one gives nothing.
pub fn to_rfc_4514(name: &X509Name<'_>) -> Option<String> {
    let pair = |pair: &AttributeTypeAndValue<'_>| {
        let oid = pair.attr_type().to_id_string();
        let short = COMMON_TYPES.iter().find(|(_, known)| *known == oid).map(|&(short, _)| short);
        Some(match (short, text_of(pair.attr_value())) {
            (Some(short), Some(text)) => format!("{short}={}", escape(&text)),
            _ => {
                let der = pair.attr_value().to_der_vec().ok()?;
                format!("{}=#{}", short.unwrap_or(&oid), hex::encode(der))
            }
        })
    };
    let relatives =
        name.iter().map(|it| Some(it.iter().map(pair).collect::<Option<Vec<_>>>()?.join("+")));
    let mut relatives = relatives.collect::<Option<Vec<_>>>()?;
    relatives.reverse();
    Some(relatives.join(",")).filter(|text| !text.is_empty())
}

impl Value {
    fn of(value: &Any<'_>) -> Self {
        match text_of(value) {
            Some(text) => Self::folded(&text),
            None => Self::Other { tag: value.tag().0, content: value.data.into() },
        }
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(digits) = text.strip_prefix('#') {
            let der = hex::decode(digits.trim_ascii_end()).ok()?;
            let Ok(([], value)) = Any::from_der(&der) else { return None };
            return Some(Self::of(&value));
        }
        let quoted = text.trim_ascii_end().strip_prefix('"').and_then(|it| it.strip_suffix('"'));
        let mut rest = quoted.unwrap_or(text).as_bytes();
        let mut bytes = Vec::new();
        loop {
            let (byte, after) = match rest {
                [] => return Some(Self::folded(&String::from_utf8(bytes).ok()?)),
                [b'\\', high, low, after @ ..] if high.is_ascii_hexdigit() => {
                    (hex::decode([*high, *low]).ok()?.pop()?, after)
                }
                [b'\\', special, after @ ..] if br##" "#+,;<=>\"##.contains(special) => {
                    (*special, after)
                }
                [b'\\' | b'"', ..] => return None,
                [byte, after @ ..] => (*byte, after),
            };
            bytes.push(byte);
            rest = after;
        }
    }

    fn folded(text: &str) -> Self {
        Self::Text(text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase())
    }
}

fn text_of(value: &Any<'_>) -> Option<String> {
    match value.tag() {
        Tag::Utf8String | Tag::PrintableString | Tag::Ia5String | Tag::NumericString => {
            str::from_utf8(value.data).ok().map(str::to_owned)
        }
        // In practice it holds Latin-1.
        Tag::TeletexString => Some(value.data.iter().copied().map(char::from).collect()),
        Tag::BmpString => {
            UTF_16BE.decode_without_bom_handling_and_without_replacement(value.data).map(Into::into)
        }
        _ => None,
    }
}

fn oid_of(kind: &str) -> Option<String> {
    let dotted = kind.strip_prefix("OID.").or(kind.strip_prefix("oid.")).unwrap_or(kind);
    if dotted.starts_with(|first: char| first.is_ascii_digit()) {
        return Some(dotted.into());
    }
    let mut types = COMMON_TYPES.iter().chain(&OTHER_TYPES);
    types.find(|(short, _)| short.eq_ignore_ascii_case(kind)).map(|&(_, oid)| oid.into())
}

/// Splits at each separator that is neither escaped nor quoted.
fn split<'a>(text: &'a str, separators: &[char]) -> Option<Vec<&'a str>> {
    let (mut escaped, mut quoted) = (false, false);
    let parts = text.split(|character| {
        let is_literal = escaped;
        escaped = !is_literal && character == '\\';
        quoted ^= !is_literal && character == '"';
        !is_literal && !quoted && separators.contains(&character)
    });
    let parts = parts.collect();
    (!quoted).then_some(parts)
}

/// XML Signature §4.4.4.1 adds to RFC 4514: control characters and a last space go in hex.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for (index, character) in text.char_indices() {
        let is_last_space = character == ' ' && index + 1 == text.len();
        if character.is_control() || is_last_space || matches!(character, '\u{fffe}' | '\u{ffff}') {
            for byte in character.to_string().bytes() {
                let _ = write!(escaped, "\\{byte:02X}");
            }
            continue;
        }
        if r#""+,;<>\"#.contains(character) || (index == 0 && matches!(character, ' ' | '#')) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}
