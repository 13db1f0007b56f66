//! Finding a document's encoding (XML 1.0 §4.3.3 and appendix F), and decoding it.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::{memchr, memmem};

use super::repair::{Repair, Strictness};
use super::syntax::malformed;
use super::tag::split_attribute;
use crate::error::Result;
use crate::xml::excerpt;

/// How many bytes [`Charset::detect`] wants. The XML declaration must end within them.
pub const HEAD: usize = 1024;

pub struct Charset {
    pub name: String,
    /// Bytes that are not UTF-8 have been read as windows-1252.
    pub has_guessed: bool,
    encoding: &'static Encoding,
    strictness: Strictness,
    decoding: Decoding,
}

enum Decoding {
    Web(Decoder),
    /// UTF-8, or else windows-1252. Holds the start of a character that the last block ended in.
    Mixed(Vec<u8>),
    /// The character for each byte.
    Table(Vec<Option<char>>),
}

impl Charset {
    /// A byte-order mark or the width of the characters decides, and otherwise the label.
    pub fn detect(head: &[u8], strictness: Strictness) -> Result<Self> {
        let evident = Encoding::for_bom(head).map(|(encoding, _)| encoding).or(match head {
            [b'<' | b' ' | b'\t' | b'\r' | b'\n', 0, ..] => Some(UTF_16LE),
            [0, b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => Some(UTF_16BE),
            _ => None,
        });
        if let Some(encoding) = evident {
            return Ok(Self::web(encoding, strictness));
        }
        let Some(content) = declaration_in(head, strictness) else {
            return Ok(Self::web(UTF_8, strictness));
        };
        let content = String::from_utf8_lossy(content);
        let (declaration, _) = content
            .split_once("?>")
            .ok_or_else(|| malformed("the XML declaration does not end"))?;
        match declared_encoding(declaration)? {
            Some(label) => Self::labelled(label, strictness),
            None => Ok(Self::web(UTF_8, strictness)),
        }
    }

    /// Another parser may go by the label, and find other markup in the same bytes. So a label
    /// must name the encoding in use or, in a saved file, at least one that hides no markup.
    pub fn check_label(&self, label: &str) -> Result<Option<Repair>> {
        let declared = known(label)?;
        let is_utf_16 = |encoding| [UTF_16LE, UTF_16BE].contains(&encoding);
        let is_either_order = label.eq_ignore_ascii_case("utf-16") && is_utf_16(self.encoding);
        if declared == self.encoding || is_either_order {
            return Ok(None);
        }
        if self.strictness == Strictness::AsSaved {
            if is_ascii_label(label) && self.encoding == UTF_8 {
                return Ok(None);
            }
            if declared.is_single_byte() || declared.output_encoding() == UTF_8 {
                return Ok(Some(Repair::WrongLabel {
                    label: label.into(),
                    encoding: self.name.clone(),
                }));
            }
        }
        let (label, name) = (excerpt(label), &self.name);
        Err(malformed(format!("the document is in {name} but declares the encoding {label}")))
    }

    /// Appends to `out`. On malformed input, returns false with all that precedes it appended.
    pub fn decode(&mut self, bytes: &[u8], is_last: bool, out: &mut String) -> bool {
        match &mut self.decoding {
            Decoding::Web(decoder) => {
                let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
                out.reserve(room.unwrap_or_default());
                let (result, _) = decoder.decode_to_string_without_replacement(bytes, out, is_last);
                result == DecoderResult::InputEmpty
            }
            Decoding::Mixed(pending) => {
                let joined;
                let bytes = if pending.is_empty() {
                    bytes
                } else {
                    joined = [pending, bytes].concat();
                    &joined
                };
                let whole = if is_last { bytes.len() } else { whole_characters(bytes) };
                let (whole, rest) = bytes.split_at_checked(whole).unwrap_or_default();
                self.has_guessed |= decode_mixed(whole, out);
                *pending = rest.to_vec();
                true
            }
            Decoding::Table(table) => bytes.iter().all(|&byte| {
                let decoded = table.get(usize::from(byte)).copied().flatten();
                out.extend(decoded);
                decoded.is_some()
            }),
        }
    }

    /// Whether half a character at the very end is filler: a byte that a tool added to UTF-16.
    pub fn ignores_last_byte(&self) -> bool {
        self.strictness == Strictness::AsSaved && [UTF_16LE, UTF_16BE].contains(&self.encoding)
    }

    fn web(encoding: &'static Encoding, strictness: Strictness) -> Self {
        let decoding = match strictness {
            Strictness::AsSaved if encoding == UTF_8 => Decoding::Mixed(Vec::new()),
            _ => Decoding::Web(encoding.new_decoder_with_bom_removal()),
        };
        Self { name: encoding.name().into(), has_guessed: false, encoding, strictness, decoding }
    }

    fn labelled(label: &str, strictness: Strictness) -> Result<Self> {
        let lower = label.to_ascii_lowercase();
        // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        let encoding = known(label)?.output_encoding();
        match strictness {
            Strictness::AsSaved if is_ascii_label(label) => {
                return Ok(Self::web(UTF_8, strictness));
            }
            Strictness::Exact if !encoding.is_ascii_compatible() => {
                let label = excerpt(label);
                return Err(malformed(format!(
                    "parsers disagree on the encoding {label}; use UTF-8"
                )));
            }
            _ => {}
        }
        // Browsers, and so encoding_rs, read ASCII and ISO 8859-1, -9 and -11 as the Windows code
        // pages that extend them. XML does not, and a signature depends on the difference.
        let code_page = encoding.name().strip_prefix("windows-");
        if code_page.is_none_or(|number| lower.ends_with(number)) {
            return Ok(Self::web(encoding, strictness));
        }
        let is_ascii = is_ascii_label(label);
        let character = |byte: u8| match byte {
            0x80.. if is_ascii => None,
            ..0xA0 => Some(char::from(byte)),
            _ => encoding
                .decode_without_bom_handling_and_without_replacement(&[byte])
                .and_then(|text| text.chars().next()),
        };
        let decoding = Decoding::Table((0..=u8::MAX).map(character).collect());
        Ok(Self { name: label.into(), decoding, ..Self::web(encoding, strictness) })
    }
}

/// What follows the `<?` of the XML declaration.
fn declaration_in(head: &[u8], strictness: Strictness) -> Option<&[u8]> {
    let mut rest = head;
    if strictness == Strictness::AsSaved {
        rest = rest.get(memchr(b'<', rest)?..)?;
        while let Some(comment) = rest.strip_prefix(b"<!--") {
            rest = comment.get(memmem::find(comment, b"-->")?..)?;
            rest = rest.get(memchr(b'<', rest)?..)?;
        }
    }
    rest.strip_prefix(b"<?").filter(|content| {
        content.starts_with(b"xml") && content.get(3).is_some_and(u8::is_ascii_whitespace)
    })
}

fn known(label: &str) -> Result<&'static Encoding> {
    let encoding = Encoding::for_label_no_replacement(label.as_bytes());
    encoding
        .filter(|&it| it != encoding_rs::X_USER_DEFINED)
        .ok_or_else(|| malformed(format!("the encoding {} is unknown; use UTF-8", excerpt(label))))
}

fn is_ascii_label(label: &str) -> bool {
    ["ascii", "us-ascii", "ansi_x3.4-1968"].iter().any(|it| label.eq_ignore_ascii_case(it))
}

/// How many bytes precede a last character of UTF-8 that may go on in the next block.
fn whole_characters(bytes: &[u8]) -> usize {
    let tail = bytes.iter().enumerate().rev().take(3);
    let start = tail.take_while(|(_, byte)| !byte.is_ascii()).find(|&(_, &byte)| byte >= 0xC0);
    start.map_or(bytes.len(), |(at, _)| at)
}

/// Returns whether any byte was not UTF-8.
fn decode_mixed(bytes: &[u8], out: &mut String) -> bool {
    if let Some(text) = UTF_8.decode_without_bom_handling_and_without_replacement(bytes) {
        out.push_str(&text);
        return false;
    }
    for chunk in bytes.utf8_chunks() {
        out.extend([chunk.valid(), &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
    }
    true
}

/// Checks what stands between `<?` and `?>` in an XML declaration, and gives its encoding.
pub fn declared_encoding(declaration: &str) -> Result<Option<&str>> {
    let mut rest = declaration.strip_prefix("xml").unwrap_or(declaration);
    let mut take = |wanted| {
        let attribute = split_attribute(rest).ok().filter(|found| found.name == wanted)?;
        rest = attribute.rest;
        Some(attribute.value)
    };
    let (version, encoding, standalone) = (take("version"), take("encoding"), take("standalone"));
    let is_label = |label: &str| {
        label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    let is_sound = rest.trim_ascii().is_empty()
        && encoding.is_none_or(is_label)
        && matches!(standalone, None | Some("yes" | "no"));
    match version {
        Some("1.0") if is_sound => Ok(encoding),
        Some(other) if is_sound => {
            Err(malformed(format!("the XML version is {}; only 1.0 is read", excerpt(other))))
        }
        _ => Err(malformed("the XML declaration is malformed")),
    }
}
