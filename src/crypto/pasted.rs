//! Certificates as they arrive after a console, a mail client or a script has had them.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use regex::Regex;
use x509_parser::asn1_rs::{Any, FromBer};

use super::certificate::{Certificate, file_text};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// How often base64 may have been applied.
const MOST_LAYERS: usize = 3;
/// Less than this after a certificate is filler, and not the start of another.
const LONGEST_FILLER: usize = 64;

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
}

impl Pasted {
    pub fn read(text: &str) -> Self {
        let mut pasted = Self::default();
        pasted.add_text(text, MOST_LAYERS);
        pasted
    }

    fn add_text(&mut self, text: &str, layers: usize) {
        for block in blocks(&unescaped(text)) {
            // A form that is decoded once too often has spaces where base64 has `+`.
            let lines = block.lines().map(|line| line.trim().replace(' ', "+"));
            let readings = [block.to_owned(), lines.collect()].into_iter();
            let mut readings = readings.map(|text| Self::decode(&text, layers));
            let first = readings.next().unwrap_or_default();
            let best = match first.certificates[..] {
                [] => readings.find(|other| !other.is_incomplete).unwrap_or(first),
                _ => first,
            };
            self.certificates.extend(best.certificates);
            self.is_incomplete |= best.is_incomplete;
        }
    }

    fn decode(block: &str, layers: usize) -> Self {
        let digits = digits(block);
        let mut found = Self::default();
        let mut rest = digits.as_slice();
        let decode = |digits: &[u8]| {
            let whole = digits.len() - usize::from(digits.len() % 4 == 1);
            LENIENT.decode(digits.get(..whole).unwrap_or_default()).unwrap_or_default()
        };
        let hex = hex::decode(&digits).ok().filter(|bytes| bytes.starts_with(b"\x30\x82"));
        let bytes = hex.unwrap_or_else(|| decode(rest));
        if found.add_der(&bytes).len() < LONGEST_FILLER && !found.certificates.is_empty() {
            return found;
        }
        if found.certificates.is_empty() && layers > 1 && !bytes.starts_with(b"\x30\x82") {
            found.add_text(&file_text(&bytes), layers - 1);
            found.is_incomplete |= found.certificates.is_empty();
            return found;
        }
        // Each was encoded alone, so the next starts at a digit, and not at a byte.
        let mut apart = Self::default();
        while let Some(length) = der_length(&decode(rest.get(..8).unwrap_or_default()))
            && let Some((one, after)) = rest.split_at_checked((length * 4).div_ceil(3))
            && apart.add_der(&decode(one)).is_empty()
        {
            rest = after;
        }
        if apart.certificates.len() > found.certificates.len() {
            return Self { is_incomplete: rest.len() >= LONGEST_FILLER, ..apart };
        }
        Self { is_incomplete: true, ..found }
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

/// What each `BEGIN` or `END` line encloses, or else the whole. Tools put remarks between blocks.
fn blocks(text: &str) -> Vec<&str> {
    static LINE: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(ARMOUR).ok());
    let may_be_certificate = |bare: &str| bare.trim_start().starts_with("MII");
    let (mut blocks, mut start, mut is_open) = (Vec::new(), 0, false);
    for line in LINE.iter().flat_map(|line| line.find_iter(text)) {
        let begins = line.as_str().to_ascii_uppercase().contains("BEGIN");
        let before = text.get(start..line.start());
        blocks.extend(before.filter(|it| is_open || !begins || may_be_certificate(it)));
        (start, is_open) = (line.end(), begins);
    }
    let last = text.get(start..);
    blocks.extend(last.filter(|last| is_open || blocks.is_empty() || may_be_certificate(last)));
    blocks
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
