//! Certificates as they arrive after a console, a mail client or a script has had them.

use std::collections::HashSet;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use regex::Regex;
use x509_parser::asn1_rs::{Any, FromBer};

use super::certificate::Certificate;
use super::file::file_text;

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// How often base64 may have been applied.
const MOST_LAYERS: usize = 3;
/// Fewer digits than this are a remark, unless they begin as a certificate does.
const LONGEST_REMARK: usize = 44;

/// What stands for a character of base64, or for a line end, in JSON, HTML, a URL or a script.
const ESCAPES: [(&str, &str); 6] = [
    (r"(?i-u)_x000[ad]_|`[nr]|&amp;#1[03];|^\s*b'|data:[\w/.+-]*;base64,", "\n"),
    (r"(?i-u)\\+u002b|&#43;|&#x2b;|%2b", "+"),
    (r"(?i-u)\\+u002f|&#47;|&#x2f;|%2f", "/"),
    (r"(?i-u)\\+u003d|&#61;|&#x3d;|%3d", "="),
    (r"(?i-u)&nbsp;|%20", " "),
    (r#"(?-u)\\+[nrt]|&#1[03];|&#x0?[aAdD];|%0[aAdD]|</?(?:br|BR|p) ?/?>|\^M|"\s*\+\s*""#, "\n"),
];
const ARMOUR: &str = concat!(
    r"[-–—]+ ?(BEGIN|END)[ +][A-Z0-9 +]+[-–—]+|",
    r"[-–—]*(?i-u:begin|end)[ \t\r\n\u{A0}]*(?i-u:certificate)[-–—]*"
);

/// What was found in a pasted text.
#[derive(Default)]
pub struct Pasted {
    /// In the order of the text.
    pub certificates: Vec<Certificate>,
    /// Something else was there too, which may have been a certificate.
    pub is_incomplete: bool,
    /// The key's own certificate may be missing: a request, a public key or a stray text was found.
    pub has_stand_in: bool,
    /// Not all of it was plain base64 of one certificate.
    is_repaired: bool,
    /// There was a `BEGIN` or an `END` line.
    pub(super) has_armour: bool,
    /// A certificate lacked its `BEGIN` line, its `END` line, or both.
    pub(super) has_bare: bool,
}

/// A stretch of the text that may hold certificates.
struct Block<'a> {
    text: &'a str,
    armour: Armour,
}

#[derive(Clone, Copy, PartialEq)]
enum Armour {
    /// The `BEGIN` line, the `END` line, or both are missing.
    Missing,
    Certificate,
    /// That of a request or a public key, which people mistake for their certificate.
    StandIn,
    /// That of a private key or a revocation list.
    Other,
}

impl Pasted {
    pub fn read(text: &str) -> Self {
        let mut pasted = Self { is_repaired: true, ..Self::default() };
        pasted.add_text(text, MOST_LAYERS);
        pasted
    }

    pub(super) fn read_der(bytes: &[u8]) -> Self {
        let mut pasted = Self::default();
        pasted.is_incomplete |= !is_filler(pasted.add_der(bytes));
        pasted
    }

    pub fn is_empty(&self) -> bool {
        self.certificates.is_empty()
    }

    pub fn append(&mut self, more: Self) {
        self.certificates.extend(more.certificates);
        self.is_incomplete |= more.is_incomplete;
        self.has_stand_in |= more.has_stand_in;
        self.is_repaired |= more.is_repaired;
    }

    /// The one whose key is meant. XML Signature §4.5.4 implies no order, so that is the first
    /// which issued none of the others.
    ///
    /// If part of the chain may be lost, an issuer can look like that too, so then only a
    /// certificate that cannot issue will do. An intermediate whose text needed repair is never
    /// taken for the key.
    pub fn own(&self) -> Option<&Certificate> {
        let mut leaves = Certificate::leaves(&self.certificates);
        let first = leaves.next()?;
        let may_lack_a_link = self.is_incomplete
            || self.has_stand_in
            || leaves.any(|it| it.issuer().is_some())
            || (self.has_namesakes() || self.is_repaired && first.issuer().is_some())
                && first.is_authority();
        (!may_lack_a_link || !first.may_issue()).then_some(first)
    }

    /// Whether some of them may be mere issuers.
    pub fn may_be_chain(&self) -> bool {
        self.certificates.iter().any(|it| it.issuer().is_some()) || self.has_namesakes()
    }

    /// Whether an authority shares its name with a certificate that is none. One that it issued
    /// under that name looks self-signed.
    fn has_namesakes(&self) -> bool {
        if self.certificates.len() < 2 {
            return false;
        }
        let (authorities, others): (Vec<_>, Vec<_>) =
            self.certificates.iter().partition(|it| it.is_authority());
        let names: HashSet<_> = authorities.into_iter().map(Certificate::subject).collect();
        others.iter().any(|it| names.contains(it.subject()))
    }

    fn add_text(&mut self, text: &str, layers: usize) {
        let text = unescaped(text);
        let (blocks, has_armour) = blocks(&text);
        self.has_armour |= has_armour;
        for Block { text, armour } in blocks {
            // A form that is decoded once too often has spaces where base64 has `+`.
            let lines = text.lines().map(|line| line.trim().replace(' ', "+"));
            let readings = [text.to_owned(), lines.collect()].into_iter();
            let mut readings = readings.map(|text| Self::decode(&text, layers));
            let first = readings.next().unwrap_or_default();
            let best = match first.is_incomplete {
                true => readings.find(|other| !other.is_incomplete).unwrap_or(first),
                false => first,
            };
            self.has_bare |= armour == Armour::Missing && !best.is_empty();
            self.has_stand_in |= armour == Armour::StandIn && best.is_empty();
            if matches!(armour, Armour::Missing | Armour::Certificate) || !best.is_empty() {
                self.append(best);
            }
        }
    }

    fn decode(block: &str, layers: usize) -> Self {
        let digits = digits(block);
        let decode = |digits: &[u8]| {
            let whole = digits.len() - usize::from(digits.len() % 4 == 1);
            LENIENT.decode(digits.get(..whole).unwrap_or_default()).unwrap_or_default()
        };
        if let Some(bytes) = hex::decode(&digits).ok().filter(|it| it.starts_with(b"\x30\x82")) {
            return Self::read_der(&bytes);
        }
        let (mut found, mut rest) = (Self::default(), digits.as_slice());
        // Certificates that were encoded one by one must be split before decoding, not after.
        while let Some(length) = der_length(&decode(rest.get(..8).unwrap_or_default()))
            && let Some((one, after)) = rest.split_at_checked((length * 4).div_ceil(3))
            && found.add_der(&decode(one)).is_empty()
        {
            rest = after;
        }
        if !found.is_empty() && rest.is_empty() {
            return found;
        }
        let bytes = decode(&digits);
        let mut together = Self::read_der(&bytes);
        if together.is_empty() && layers > 1 && !bytes.starts_with(b"\x30\x82") {
            together = Self::default();
            together.add_text(&file_text(&bytes), layers - 1);
        }
        if together.certificates.len() > found.certificates.len() {
            return together;
        }
        let is_rest_lost = together.is_incomplete || rest.starts_with(b"MI") || rest == b"M";
        found.is_incomplete |= found.is_empty() || is_rest_lost;
        found
    }

    /// Takes certificates and PKCS#7 bundles from the front, and gives the rest.
    fn add_der<'a>(&mut self, mut bytes: &'a [u8]) -> &'a [u8] {
        loop {
            if let Ok(certificate) = Certificate::from_der(bytes) {
                bytes = bytes.get(certificate.der().len()..).unwrap_or_default();
                self.certificates.push(certificate);
            } else if let Some((mut bundle, rest)) = pkcs7_certificates(bytes) {
                while let Ok(certificate) = Certificate::from_der(bundle) {
                    bundle = bundle.get(certificate.der().len()..).unwrap_or_default();
                    self.certificates.push(certificate);
                }
                self.is_incomplete |= !bundle.is_empty();
                bytes = rest;
            } else {
                return bytes;
            }
        }
    }
}

/// Whether this is plain base64 of exactly one DER sequence. It decodes only the first bytes,
/// and allocates nothing, so it can be asked of every certificate of a feed.
pub fn looks_like_one_certificate(text: &str) -> bool {
    let text = text.trim_ascii().as_bytes();
    let mut head = [0; 9];
    let is_decoded = text.get(..12).is_some_and(|it| LENIENT.decode_slice(it, &mut head).is_ok());
    let Some(length) = der_length(&head).filter(|_| is_decoded) else { return false };
    let padding = b"==".get(..length.next_multiple_of(3) - length).unwrap_or_default();
    let Some(digits) = text.strip_suffix(padding) else { return false };
    // The bits of the last digit that no byte needs must be zero.
    let ends_evenly = match (padding.len(), digits.trim_ascii_end().last()) {
        (1, Some(last)) => b"AEIMQUYcgkosw048".contains(last),
        (2, Some(last)) => b"AQgw".contains(last),
        _ => true,
    };
    let (mut spaces, mut others) = (0, 0);
    // Counts that fit in a byte, and no early exit, let this compile to vector instructions.
    for chunk in digits.chunks(128) {
        let is_other =
            |b: u8| !(b.is_ascii_alphanumeric() | (b == b'+') | (b == b'/') | (b <= b' '));
        spaces +=
            usize::from(chunk.iter().fold(0u8, |sum, &b| sum.wrapping_add(u8::from(b <= b' '))));
        others |= chunk.iter().fold(0, |any, &b| any | u8::from(is_other(b)));
    }
    ends_evenly && others == 0 && digits.len() - spaces == (length * 4).div_ceil(3)
}

/// The whole length of a DER sequence of 128 bytes to 64 KiB, from its first bytes.
fn der_length(head: &[u8]) -> Option<usize> {
    match *head {
        [0x30, 0x81, length, ..] => Some(3 + usize::from(length)),
        [0x30, 0x82, high, low, ..] => Some(4 + usize::from(u16::from_be_bytes([high, low]))),
        _ => None,
    }
}

/// The `certificates` of a `SignedData` (RFC 2315 §9.1), and what follows the whole.
fn pkcs7_certificates(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    fn content(mut bytes: &[u8], index: usize) -> Option<&[u8]> {
        for _ in 0..index {
            bytes = Any::from_ber(bytes).ok()?.0;
        }
        Some(Any::from_ber(bytes).ok()?.1.data)
    }
    const SIGNED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
    let (rest, info) = Any::from_ber(bytes).ok()?;
    content(info.data, 0).filter(|&kind| kind == SIGNED_DATA)?;
    Some((content(content(content(info.data, 1)?, 0)?, 3)?, rest))
}

fn unescaped(text: &str) -> String {
    static PATTERNS: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
        ESCAPES.iter().filter_map(|&(from, to)| Some((Regex::new(from).ok()?, to))).collect()
    });
    PATTERNS.iter().fold(text.into(), |text, (from, to)| from.replace_all(&text, *to).into())
}

/// Whether what follows a certificate is too little to be another, and does not begin as one.
fn is_filler(rest: &[u8]) -> bool {
    rest.len() < LONGEST_REMARK && !matches!(rest, [0x30] | [0x30, 0x81 | 0x82, ..])
        || is_trust_settings(rest)
}

/// What OpenSSL appends in a `TRUSTED CERTIFICATE`: allowed uses, forbidden ones, or an alias first.
fn is_trust_settings(bytes: &[u8]) -> bool {
    Any::from_ber(bytes).is_ok_and(|(after, settings)| {
        after.is_empty() && matches!(settings.data, [0x30, _, 0x06, ..] | [0xa0 | 0x0c, ..])
    })
}

/// What each `BEGIN` or `END` line encloses, or else the whole; and whether there is such a line.
fn blocks(text: &str) -> (Vec<Block<'_>>, bool) {
    static LINE: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(ARMOUR).ok());
    let (mut blocks, mut start, mut open) = (Vec::new(), 0, None);
    for line in LINE.iter().flat_map(|line| line.find_iter(text)) {
        let label = line.as_str().to_ascii_uppercase();
        let says = |words: &[&str]| words.iter().any(|it| label.contains(it));
        let kind = if says(&["REQUEST", "PUBLIC"]) {
            Armour::StandIn
        } else if says(&["KEY", "PARAMETERS", "CRL"]) {
            Armour::Other
        } else {
            Armour::Certificate
        };
        let begins = label.contains("BEGIN");
        let text = text.get(start..line.start()).unwrap_or_default();
        if open.is_some() || !begins || !is_remark(text) {
            let armour = if !begins && open == Some(kind) { kind } else { Armour::Missing };
            blocks.push(Block { text, armour });
        }
        (start, open) = (line.end(), begins.then_some(kind));
    }
    let (last, has_armour) = (text.get(start..).unwrap_or_default(), start > 0);
    if open.is_some() || !has_armour || !is_remark(last) {
        blocks.push(Block { text: last, armour: Armour::Missing });
    }
    (blocks, has_armour)
}

/// Tools put names, fingerprints and dumps between blocks. None has a line of base64, and none
/// begins as a certificate or ends in the middle of a `BEGIN` line.
fn is_remark(text: &str) -> bool {
    let is_digit = |it: char| it.is_ascii_alphanumeric() || it == '+' || it == '/';
    let is_base64 = |word: &str| {
        let has = |kind: fn(&u8) -> bool| word.bytes().any(|byte| kind(&byte));
        word.len() >= LONGEST_REMARK && has(u8::is_ascii_lowercase) && has(u8::is_ascii_uppercase)
    };
    let is_cut = text.trim_start().starts_with("MII") || text.contains("--BEGIN");
    let words = text.split_whitespace().filter(|word| !word.contains("://"));
    !is_cut && !words.flat_map(|word| word.split(|it| !is_digit(it))).any(is_base64)
}

/// The digits of either alphabet of base64, without padding. Whether all else was mere decoration
/// shows in whether they decode to a certificate.
fn digits(block: &str) -> Vec<u8> {
    let digit = |byte| match byte {
        b'-' | b'+' => Some(b'+'),
        b'_' | b'/' => Some(b'/'),
        _ => Some(byte).filter(u8::is_ascii_alphanumeric),
    };
    block.bytes().filter_map(digit).collect()
}
