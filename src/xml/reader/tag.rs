//! Start tags: names, attributes (XML 1.0 §3.1, §3.3.3) and namespaces (Namespaces in XML 1.0).

use super::syntax::{malformed, resolve_reference};
use crate::error::{Code, Result};
use crate::xml::event::{Bindings, Field, Name, Span, Tag};
use crate::xml::text::{is_plain_value, name_length};
use crate::xml::{excerpt, ns};

// Far beyond any real document. They bound the memory of open elements and the cost of a look-up.
const LONGEST_NAME: usize = 1024;
const MOST_ATTRIBUTES: usize = 1024;
const MOST_BINDINGS: u32 = 256;
const MOST_BINDING_BYTES: usize = 32 << 10;

/// The open elements, and buffers for the latest start tag.
pub struct Tags {
    deepest: usize,
    /// For each open element, how many bindings were in scope before it.
    open: Vec<u32>,
    scope: Bindings,
    fields: Vec<Field>,
    /// A copy of the tag followed by normalised values; empty if no value needed that.
    rewritten: String,
}

/// An attribute as it is written, and what follows it.
pub struct Written<'a> {
    pub name: &'a str,
    pub value: &'a str,
    pub rest: &'a str,
    /// The white space before the name.
    indent: usize,
    local_offset: usize,
}

impl Tags {
    pub fn new(deepest: usize) -> Self {
        let (open, scope, fields, rewritten) = Default::default();
        Self { deepest, open, scope, fields, rewritten }
    }

    /// Takes what stands between `<` and `>` or `/>`.
    pub fn open<'a>(&'a mut self, content: &'a str) -> Result<Tag<'a>> {
        if self.open.len() >= self.deepest {
            let problem = format!("elements nest deeper than limits.nesting ({})", self.deepest);
            return Err(Code::TooLarge.because(problem));
        }
        let outer = self.scope.count();
        self.open.push(outer);
        self.fields.clear();
        self.rewritten.clear();

        let (qualified, local_offset, mut rest) = split_name(content)?;
        while !rest.trim_ascii_start().is_empty() {
            let written = split_attribute(rest)?;
            self.take_attribute(content, content.len() - rest.len(), &written, outer)?;
            rest = written.rest;
        }

        let strings = if self.rewritten.is_empty() { content } else { &self.rewritten };
        let scope = &self.scope;
        let mut name = unresolved(0, qualified, local_offset);
        name.binding = resolve(scope, name.prefix(strings))?;
        for field in self.fields.iter_mut().filter(|field| field.name.local_offset > 0) {
            field.name.binding = resolve(scope, field.name.prefix(strings))?;
        }
        sort_distinct(&mut self.fields, strings, scope)?;
        let declarations = Span { start: outer, end: scope.count() };
        Ok(Tag { strings, bindings: scope, name, fields: &self.fields, declarations, prolog: None })
    }

    /// Returns how many elements remain open.
    pub fn close(&mut self) -> usize {
        self.scope.truncate(self.open.pop().unwrap_or_default());
        self.open.len()
    }

    fn take_attribute(
        &mut self,
        content: &str,
        offset: usize,
        written: &Written<'_>,
        outer: u32,
    ) -> Result<()> {
        let plain = is_plain_value(written.value);
        let value = if plain {
            let closing_quote = content.len() - written.rest.len() - 1;
            Span::new(closing_quote - written.value.len()..closing_quote)
        } else {
            if self.rewritten.is_empty() {
                self.rewritten.push_str(content);
            }
            normalise(written.value, &mut self.rewritten)?
        };

        let declared = written.name.strip_prefix("xmlns");
        if let Some(prefix) =
            declared.and_then(|p| p.strip_prefix(':').or(p.is_empty().then_some(p)))
        {
            let uri = if plain { written.value } else { value.of(&self.rewritten) };
            return declare(&mut self.scope, outer, prefix, uri);
        }
        if self.fields.len() >= MOST_ATTRIBUTES {
            let problem = format!("an element has more than {MOST_ATTRIBUTES} attributes");
            return Err(Code::TooLarge.because(problem));
        }
        let name = unresolved(offset + written.indent, written.name, written.local_offset);
        self.fields.push(Field { name, value, plain });
        Ok(())
    }
}

/// Reads ` name="value"` from the start of `text`.
#[inline]
pub fn split_attribute(text: &str) -> Result<Written<'_>> {
    let bad = || {
        let has_curly_quotes = text.contains(['“', '”', '„', '‘', '’']);
        let remedy = if has_curly_quotes { "; make its curly quotes straight" } else { "" };
        malformed(format!("{} is no attribute{remedy}", excerpt(text.trim_ascii())))
    };
    let trimmed = text.trim_ascii_start();
    let indent = text.len() - trimmed.len();
    if indent == 0 {
        return Err(malformed(format!("a space must precede {}", excerpt(text))));
    }
    let (name, local_offset, rest) = split_name(trimmed)?;
    let quoted = rest.trim_ascii_start().strip_prefix('=').ok_or_else(bad)?.trim_ascii_start();
    let [quote @ (b'"' | b'\''), inner @ ..] = quoted.as_bytes() else { return Err(bad()) };
    let end = memchr::memchr(*quote, inner).ok_or_else(bad)? + 1;
    let (value, rest) = quoted.get(1..end).zip(quoted.get(end + 1..)).ok_or_else(bad)?;
    Ok(Written { name, value, rest, indent, local_offset })
}

/// Gives the qualified name that `text` starts with, where its local part starts, and the rest.
#[inline]
fn split_name(text: &str) -> Result<(&str, usize, &str)> {
    let first = name_length(text);
    let (local_offset, local) = match text.get(first..).and_then(|rest| rest.strip_prefix(':')) {
        Some(rest) => (first + 1, name_length(rest)),
        None => (0, first),
    };
    let (name, rest) = text.split_at_checked(local_offset + local).unwrap_or_default();
    let is_whole = rest.bytes().next().is_none_or(|next| next == b'=' || next <= b' ');
    if first == 0 || local == 0 || !is_whole {
        let word = text.split([' ', '\t', '\n', '=']).next().unwrap_or(text);
        return Err(malformed(format!("{} is not a valid name", excerpt(word))));
    }
    if name.len() > LONGEST_NAME {
        return Err(Code::TooLarge.because(format!("a name is longer than {LONGEST_NAME} bytes")));
    }
    Ok((name, local_offset, rest))
}

fn unresolved(start: usize, qualified: &str, local_offset: usize) -> Name {
    let qualified = Span::new(start..start + qualified.len());
    Name { qualified, local_offset: local_offset as u32, binding: Bindings::NONE }
}

/// Appends the normalised form of an attribute value.
fn normalise(mut value: &str, out: &mut String) -> Result<Span> {
    let start = out.len();
    while let Some(at) = value.find(['&', '<', '\t', '\n']) {
        let (before, rest) = value.split_at_checked(at).unwrap_or_default();
        out.push_str(before);
        value = rest.get(1..).unwrap_or_default();
        if rest.starts_with('<') {
            return Err(malformed("\"<\" is not allowed in an attribute value"));
        } else if rest.starts_with('&') {
            let unended = || malformed("an \"&\" in an attribute value must be written \"&amp;\"");
            let (name, after) = value.split_once(';').ok_or_else(unended)?;
            out.push(resolve_reference(name)?);
            value = after;
        } else {
            out.push(' ');
        }
    }
    out.push_str(value);
    Ok(Span::new(start..out.len()))
}

fn declare(scope: &mut Bindings, outer: u32, prefix: &str, uri: &str) -> Result<()> {
    let refuse = |why| Err(malformed(format!("the prefix {} {why}", excerpt(prefix))));
    if prefix == "xmlns" || uri == ns::XMLNS || (prefix == "xml") != (uri == ns::XML) {
        return refuse("is bound against the rules for the reserved xml and xmlns");
    }
    if uri.is_empty() && !prefix.is_empty() {
        return refuse("is bound to an empty namespace name");
    }
    if scope.find(prefix).is_some_and(|binding| binding >= outer) {
        return refuse("is declared twice in one tag");
    }
    if uri.len() > LONGEST_NAME {
        let problem = format!("a namespace name is longer than {LONGEST_NAME} bytes");
        return Err(Code::TooLarge.because(problem));
    }
    scope.push(prefix, uri);
    if scope.count() > MOST_BINDINGS || scope.bytes() > MOST_BINDING_BYTES {
        return Err(Code::TooLarge.because(format!(
            "the namespace declarations in scope number over {MOST_BINDINGS} or exceed 32 KiB"
        )));
    }
    Ok(())
}

fn resolve(scope: &Bindings, prefix: &str) -> Result<u32> {
    if prefix == "xml" {
        return Ok(Bindings::XML);
    }
    let binding = scope.find(prefix).or(prefix.is_empty().then_some(Bindings::NONE));
    binding.ok_or_else(|| malformed(format!("the prefix {} is not declared", excerpt(prefix))))
}

fn sort_distinct(fields: &mut [Field], strings: &str, scope: &Bindings) -> Result<()> {
    let order = |a: &Field, b: &Field| a.name.compare(b.name, strings, scope);
    if fields.is_sorted_by(|a, b| order(a, b).is_lt()) {
        return Ok(());
    }
    fields.sort_unstable_by(order);
    match fields.array_windows().find(|[a, b]| order(a, b).is_eq()) {
        Some([_, repeated]) => {
            let name = excerpt(repeated.name.qualified.of(strings));
            Err(malformed(format!("the attribute {name} is given twice")))
        }
        None => Ok(()),
    }
}
