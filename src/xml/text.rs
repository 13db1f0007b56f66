//! Characters, names and escaping (XML 1.0 §2.2 to §2.4).

use std::borrow::Cow;

/// Java's parser refuses a longer name or namespace name.
pub(super) const LONGEST_PORTABLE_NAME: usize = 1000;

/// Makes any string safe as text or as an attribute value. A character that XML cannot hold
/// becomes U+FFFD.
pub fn escape(text: &str) -> Cow<'_, str> {
    let is_special =
        |c| matches!(c, '&' | '<' | '>' | '"' | '\'' | ..' ' | '\u{FFFE}' | '\u{FFFF}');
    if !text.contains(is_special) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 16);
    push_escaped(&mut escaped, &legal(text), b"&<>\"'\t\n\r");
    Cow::Owned(escaped)
}

/// Quotes outside text for a message, cut to a sensible length.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(120).and_then(|(end, _)| text.get(..end)) {
        Some(start) => format!("{start:?}..."),
        None => format!("{text:?}"),
    }
}

/// Whether this looks like a space or like nothing, and is not white space to XML.
pub fn is_invisible(c: char) -> bool {
    matches!(c,
        '\u{A0}' | '\u{AD}' | '\u{2000}'..='\u{200F}' | '\u{2028}'..='\u{202F}' | '\u{2060}'
        | '\u{3000}' | '\u{FEFF}')
}

/// Whether a name that the reader took is one in the fourth edition of XML 1.0 too, which expat
/// and Java follow. Of its appendix B, only the common alphabets are taken.
#[inline]
pub(super) fn is_portable_name(name: &str) -> bool {
    let is_portable = |c| {
        matches!(c,
            '\0'..='\u{7F}' | 'À'..='\u{131}' | '\u{134}'..='\u{13E}' | '\u{141}'..='\u{148}'
            | '\u{14A}'..='\u{17E}' | 'α'..='ω' | 'А'..='я' | '\u{3041}'..='\u{3094}'
            | '\u{30A1}'..='\u{30FA}' | '\u{4E00}'..='\u{9FA5}' | '\u{AC00}'..='\u{D7A3}')
    };
    name.len() <= LONGEST_PORTABLE_NAME && (name.is_ascii() || name.chars().all(is_portable))
}

/// The prefixes in a `PrefixList` attribute.
pub(super) fn prefix_list(value: &str) -> impl Iterator<Item = &str> {
    value.split_ascii_whitespace().map(|prefix| if prefix == "#default" { "" } else { prefix })
}

/// Escapes text as Canonical XML §2.3 does.
pub(super) fn push_text(out: &mut String, text: &str, plain: bool) {
    if plain { out.push_str(text) } else { push_escaped(out, text, b"&<>\r") }
}

/// Writes ` name="value"`, escaped as Canonical XML §2.3 does.
pub(super) fn push_attribute(out: &mut String, name: &str, value: &str, plain: bool) {
    out.push(' ');
    out.push_str(name);
    push_value(out, value, plain);
}

pub(super) fn push_declaration(out: &mut String, prefix: &str, uri: &str) {
    out.push_str(if prefix.is_empty() { " xmlns" } else { " xmlns:" });
    out.push_str(prefix);
    push_value(out, uri, is_plain_value(uri));
}

/// Whether an attribute value reads and writes as it stands.
pub(super) fn is_plain_value(value: &str) -> bool {
    // With no early exit, this compiles to vector instructions.
    !value.bytes().fold(false, |any, b| any | (b < b' ') | (b == b'&') | (b == b'<') | (b == b'"'))
}

/// Replaces what XML cannot hold with U+FFFD.
pub(super) fn legal(text: &str) -> Cow<'_, str> {
    if text.chars().all(is_char) {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.replace(|c| !is_char(c), "\u{FFFD}"))
    }
}

pub(super) fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// The length in bytes of the NCName that `text` starts with; 0 if there is none.
pub(super) fn name_length(text: &str) -> usize {
    const IN_NAME: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0u8;
        while byte < 128 {
            table[byte as usize] = is_name_char(byte as char);
            byte += 1;
        }
        table
    };
    if !text.starts_with(is_name_start) {
        return 0;
    }
    match text.bytes().enumerate().find(|&(_, byte)| !IN_NAME[usize::from(byte)]) {
        Some((length, byte)) if byte.is_ascii() => length,
        Some(_) => text.find(|c| !is_name_char(c)).unwrap_or(text.len()),
        None => text.len(),
    }
}

pub(super) const fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}' | '\u{2040}')
}

const fn is_name_start(c: char) -> bool {
    matches!(c,
        'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}'
        | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

fn push_value(out: &mut String, value: &str, plain: bool) {
    out.push_str("=\"");
    if plain {
        out.push_str(value);
    } else {
        push_escaped(out, value, b"&<\"\t\n\r");
    }
    out.push('"');
}

fn push_escaped(out: &mut String, text: &str, special: &[u8]) {
    let mut done = 0;
    for (at, byte) in text.bytes().enumerate() {
        let reference = match byte {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\'' => "&#x27;",
            b'\t' => "&#x9;",
            b'\n' => "&#xA;",
            b'\r' => "&#xD;",
            _ => continue,
        };
        if special.contains(&byte) {
            out.push_str(text.get(done..at).unwrap_or_default());
            out.push_str(reference);
            done = at + 1;
        }
    }
    out.push_str(text.get(done..).unwrap_or_default());
}
