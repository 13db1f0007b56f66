//! Substitution expressions (RFC 3402 §3.2): `!ere!replacement!flags`.

use percent_encoding::percent_encode;
use regex::bytes::RegexBuilder;

use super::posix;
use crate::identifier::ESCAPED;

const MAX_COMPILED_SIZE: usize = 32 << 10;
const MAX_OUTPUT: usize = 4096;
/// No scheme, host or port can hold this.
const MASK: &[u8] = b"<local>";
/// Fits anywhere in a URL but its port, and nobody can register it.
const LABEL: &[u8] = b"_";

/// It is compiled for each use and then dropped, so that rules hold no memory.
pub struct Substitution {
    pattern: String,
    replacement: Vec<Piece>,
    ignore_case: bool,
}

pub struct Output {
    pub text: String,
    /// Where `text` holds some of a local part: the same with a mask in its place.
    pub masked: Option<String>,
    /// Where `text` holds some of the input: the same with a plain label in its place.
    pub template: Option<String>,
}

enum Piece {
    Byte(u8),
    Group(usize),
}

impl Substitution {
    pub fn parse(expression: &str) -> Result<Self, &'static str> {
        let (&delimiter, rest) = expression
            .as_bytes()
            .split_first()
            .filter(|(first, _)| first.is_ascii() && !matches!(first, b'0'..=b'9' | b'i' | b'\\'))
            .ok_or("the regexp does not begin with a delimiter such as !")?;
        let (ere, rest) = field(rest, delimiter)?;
        let (replacement, flags) = field(rest, delimiter)?;
        let ignore_case = match flags {
            b"" => false,
            b"i" => true,
            _ => return Err("only the flag i may follow the regexp's third delimiter"),
        };
        Self::of(ere, replacement, delimiter, ignore_case)
    }

    pub fn of(
        ere: &[u8],
        replacement: &[u8],
        delimiter: u8,
        ignore_case: bool,
    ) -> Result<Self, &'static str> {
        let (pattern, groups) = posix::translate(ere, delimiter)?;
        Ok(Self { pattern, replacement: pieces(replacement, groups)?, ignore_case })
    }

    /// The output is the replacement alone, not a splice, and an empty one is no match.
    /// Whatever is taken from the first `local_part` bytes of `input` is percent-encoded.
    pub fn apply(&self, input: &str, local_part: usize) -> Result<Option<Output>, &'static str> {
        let regex = RegexBuilder::new(&self.pattern)
            .unicode(false)
            .case_insensitive(self.ignore_case)
            .size_limit(MAX_COMPILED_SIZE)
            .dfa_size_limit(MAX_COMPILED_SIZE)
            .build()
            .map_err(|error| match error {
                regex::Error::CompiledTooBig(_) => "the regexp is too large once compiled",
                _ => "the regexp is no POSIX extended regular expression",
            })?;
        let Some(groups) = regex.captures(input.as_bytes()) else { return Ok(None) };

        let (mut text, mut masked) = (Vec::new(), Vec::new());
        let mut template = Vec::new();
        for piece in &self.replacement {
            let (private, public) = match piece {
                Piece::Byte(byte) => (&[][..], std::slice::from_ref(byte)),
                Piece::Group(number) => {
                    let Some(group) = groups.get(*number) else { continue };
                    let private = local_part.saturating_sub(group.start()).min(group.len());
                    group.as_bytes().split_at(private)
                }
            };
            if !private.is_empty() {
                text.extend(percent_encode(private, ESCAPED).flat_map(str::bytes));
                masked.extend(MASK);
            }
            text.extend(public);
            masked.extend(public);
            template.extend(if matches!(piece, Piece::Byte(_)) { public } else { LABEL });
            if text.len() > MAX_OUTPUT {
                return Err("the output is longer than 4096 bytes");
            }
        }
        let masked = (masked != text).then(|| String::from_utf8_lossy(&masked).into_owned());
        let has_group = self.replacement.iter().any(|piece| matches!(piece, Piece::Group(_)));
        let template = has_group.then(|| String::from_utf8_lossy(&template).into_owned());
        let text = String::from_utf8(text).map_err(|_| "the output is not UTF-8")?;
        Ok((!text.is_empty()).then_some(Output { text, masked, template }))
    }
}

/// Splits at the first delimiter that is not escaped.
fn field(text: &[u8], delimiter: u8) -> Result<(&[u8], &[u8]), &'static str> {
    let mut escaped = false;
    let mut parts = text.splitn(2, |&byte| {
        let is_end = byte == delimiter && !escaped;
        escaped = byte == b'\\' && !escaped;
        is_end
    });
    parts.next().zip(parts.next()).ok_or("the regexp lacks a delimiter; write !match!output!")
}

fn pieces(replacement: &[u8], groups: usize) -> Result<Vec<Piece>, &'static str> {
    let mut bytes = replacement.iter().copied();
    let mut pieces = Vec::new();
    while let Some(byte) = bytes.next() {
        pieces.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
            Some(digit @ b'0'..=b'9') => match usize::from(digit - b'0') {
                number if (1..=groups).contains(&number) => Piece::Group(number),
                _ => return Err("the output refers to a group that the regexp does not have"),
            },
            escaped => Piece::Byte(escaped.unwrap_or(byte)),
        });
    }
    Ok(pieces)
}
