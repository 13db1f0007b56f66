//! Finding a document's encoding (XML 1.0 §4.3.3 and appendix F), and decoding it.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::syntax::malformed;
use super::tag::split_attribute;
use crate::error::Result;
use crate::xml::excerpt;

/// How many bytes [`Charset::detect`] wants. The XML declaration must end within them.
pub const HEAD: usize = 1024;

pub struct Charset {
    pub name: String,
    /// A byte-order mark or the width of the characters settled it.
    pub self_evident: bool,
    decoding: Decoding,
}

enum Decoding {
    Web(Decoder),
    /// The character for each byte.
    Table(Vec<Option<char>>),
}

impl Charset {
    pub fn detect(head: &[u8]) -> Result<Self> {
        if head.starts_with(b"\x1f\x8b") {
            return Err(malformed("the document is compressed with gzip; unpack it first"));
        }
        let evident = Encoding::for_bom(head).map(|(encoding, _)| encoding).or(match head {
            [b'<', 0, ..] => Some(UTF_16LE),
            [0, b'<', ..] => Some(UTF_16BE),
            _ => None,
        });
        if let Some(encoding) = evident {
            return Ok(Self { self_evident: true, ..Self::web(encoding) });
        }
        let content = head.strip_prefix(b"<?").filter(|content| {
            content.starts_with(b"xml") && content.get(3).is_some_and(u8::is_ascii_whitespace)
        });
        let Some(content) = content else { return Ok(Self::web(UTF_8)) };
        let content = String::from_utf8_lossy(content);
        let (declaration, _) = content
            .split_once("?>")
            .ok_or_else(|| malformed("the XML declaration does not end"))?;
        declared_encoding(declaration)?.map_or_else(|| Ok(Self::web(UTF_8)), Self::labelled)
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
            Decoding::Table(table) => bytes.iter().all(|&byte| {
                let decoded = table.get(usize::from(byte)).copied().flatten();
                out.extend(decoded);
                decoded.is_some()
            }),
        }
    }

    fn web(encoding: &'static Encoding) -> Self {
        let decoding = Decoding::Web(encoding.new_decoder_with_bom_removal());
        Self { name: encoding.name().into(), self_evident: false, decoding }
    }

    fn labelled(label: &str) -> Result<Self> {
        let lower = label.to_ascii_lowercase();
        let encoding = match Encoding::for_label_no_replacement(label.as_bytes()) {
            Some(encoding) if encoding == UTF_16LE || encoding == UTF_16BE => {
                return Err(malformed("the document declares UTF-16 but is not written in it"));
            }
            Some(encoding) if encoding != encoding_rs::X_USER_DEFINED => encoding,
            _ => return Err(malformed(format!("the encoding {} is unknown", excerpt(label)))),
        };
        // Browsers, and so encoding_rs, read ASCII and ISO 8859-1, -9 and -11 as the Windows code
        // pages that extend them. XML does not, and a signature depends on the difference.
        let code_page = encoding.name().strip_prefix("windows-");
        if code_page.is_none_or(|number| lower.ends_with(number)) {
            return Ok(Self::web(encoding));
        }
        let is_ascii = lower.ends_with("ascii") || lower.starts_with("ansi");
        let character = |byte: u8| match byte {
            0x80.. if is_ascii => None,
            ..0xA0 => Some(char::from(byte)),
            _ => encoding
                .decode_without_bom_handling_and_without_replacement(&[byte])
                .and_then(|text| text.chars().next()),
        };
        let decoding = Decoding::Table((0..=u8::MAX).map(character).collect());
        Ok(Self { name: label.into(), self_evident: false, decoding })
    }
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
