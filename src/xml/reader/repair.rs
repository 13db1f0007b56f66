//! What editors, mail clients and wikis do to a file, and how it is undone.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::xml::text::{excerpt, is_invisible};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strictness {
    /// For a message, which its recipient will read again with another parser.
    Exact,
    /// For metadata, which samlmd writes anew. Each [`Repair`] is made and reported.
    AsSaved,
}

/// A breach of XML 1.0 that was read past.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Repair {
    LateDeclaration,
    /// Invisible characters, or the filler of a fixed-size buffer, outside the root.
    Padding,
    WrongLabel {
        label: String,
        encoding: String,
    },
    Windows1252,
    /// Non-breaking or zero-width spaces within a tag, or `&nbsp;`.
    OddSpaces,
}

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LateDeclaration => f.write_str(
                "the XML declaration is not the very first thing; remove what precedes it",
            ),
            Self::Padding => f.write_str(
                "invisible characters around the root element were ignored; save the file as UTF-8",
            ),
            Self::WrongLabel { label, encoding } => write!(
                f,
                "the document declares the encoding {}, but is in {encoding} and was read so; \
                 correct the declaration",
                excerpt(label)
            ),
            Self::Windows1252 => f.write_str(
                "bytes that are not UTF-8 were read as windows-1252, so accented letters may be \
                 wrong; save the file as UTF-8, or declare its encoding",
            ),
            Self::OddSpaces => f.write_str(
                "non-breaking or invisible spaces in the markup were read as spaces; save the file \
                 itself, not a copy from a page or a mail",
            ),
        }
    }
}

/// Whether text outside the root shows nothing, or only a byte-order mark that was misread once.
pub fn is_padding(text: &str) -> bool {
    text.split("ï»¿").flat_map(str::chars).all(|c| c.is_ascii_whitespace() || is_invisible(c))
}

/// A start tag with plain spaces between its attributes, if it has others there.
pub fn with_plain_spaces(tag: &str) -> Option<String> {
    if tag.is_ascii() {
        return None;
    }
    let mut quote = None;
    let plain = tag.chars().map(|c| {
        match (quote, c) {
            (None, '"' | '\'') => quote = Some(c),
            // XML allows some invisible characters in names, which must stay as they are.
            (None, '\u{A0}' | '\u{2000}'..='\u{200B}' | '\u{202F}' | '\u{3000}') => return ' ',
            (Some(open), _) if open == c => quote = None,
            _ => {}
        }
        c
    });
    Some(plain.collect()).filter(|plain| plain != tag)
}
