//! What the reader reports and a tree replays. Both lend their own buffers, so no event allocates.

use std::cmp::Ordering;
use std::ops::Range;

use super::ns;
use super::text::push_attribute;

/// One step through an element. Line ends are normalised and references are resolved.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    Start(Tag<'a>),
    /// Holds the qualified name.
    End(&'a str),
    /// A piece of text; several may follow each other. `plain` promises that it needs no escaping.
    Text {
        text: &'a str,
        plain: bool,
    },
    Comment(&'a str),
    /// A processing instruction: the target and, after one space, any data.
    Instruction(&'a str),
}

/// A start tag, with its names resolved.
#[derive(Clone, Copy)]
pub struct Tag<'a> {
    pub(super) strings: &'a str,
    pub(super) bindings: &'a Bindings,
    pub(super) name: Name,
    /// In canonical order: by namespace, then by local name.
    pub(super) fields: &'a [Field],
    /// The part of `bindings` that this tag declares.
    pub(super) declarations: Span,
    /// On the document element alone: the canonical form of what precedes it.
    pub(super) prolog: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute<'a> {
    /// Empty where the name has no prefix.
    pub namespace: &'a str,
    pub local_name: &'a str,
    pub value: &'a str,
}

/// A part of some buffer. The size limits keep every buffer far below 4 GiB.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Name {
    pub qualified: Span,
    /// The length of the prefix with its colon.
    pub local_offset: u32,
    /// An index into [`Bindings`].
    pub binding: u32,
}

/// An attribute as it is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    pub name: Name,
    pub value: Span,
    /// The value needs no escaping.
    pub plain: bool,
}

/// A list of namespace declarations.
#[derive(Clone, Debug, Default)]
pub(super) struct Bindings {
    strings: String,
    list: Vec<(Span, Span)>,
}

impl<'a> Tag<'a> {
    pub fn namespace(&self) -> &'a str {
        self.bindings.uri(self.name.binding)
    }

    pub fn local_name(&self) -> &'a str {
        self.name.local(self.strings)
    }

    pub fn is(&self, namespace: &str, local_name: &str) -> bool {
        self.local_name() == local_name && self.namespace() == namespace
    }

    /// The value of an attribute without a prefix.
    pub fn attribute(&self, name: &str) -> Option<&'a str> {
        let field = self.fields.iter().find(|field| field.name.qualified.of(self.strings) == name);
        field.map(|field| field.value.of(self.strings))
    }

    /// The attributes in canonical order. Namespace declarations are not among them.
    pub fn attributes(&self) -> impl Iterator<Item = Attribute<'a>> + use<'a> {
        let Self { strings, bindings, fields, .. } = *self;
        fields.iter().map(move |field| Attribute {
            namespace: bindings.uri(field.name.binding),
            local_name: field.name.local(strings),
            value: field.value.of(strings),
        })
    }

    pub(super) fn qualified_name(&self) -> &'a str {
        self.name.qualified.of(self.strings)
    }

    pub(super) fn write_attributes(&self, out: &mut String) {
        for field in self.fields {
            let name = field.name.qualified.of(self.strings);
            push_attribute(out, name, field.value.of(self.strings), field.plain);
        }
    }

    /// The bindings that the names in this tag use.
    pub(super) fn used_bindings(&self) -> impl Iterator<Item = u32> + use<'a> {
        let prefixed = self.fields.iter().filter(|field| field.name.local_offset > 0);
        std::iter::once(self.name.binding).chain(prefixed.map(|field| field.name.binding))
    }
}

impl Span {
    pub fn new(range: Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    /// Appends `piece` to `buffer`, and says where it went.
    pub fn push(buffer: &mut String, piece: &str) -> Self {
        let start = buffer.len();
        buffer.push_str(piece);
        Self::new(start..buffer.len())
    }

    pub fn of(self, buffer: &str) -> &str {
        buffer.get(self.range()).unwrap_or_default()
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn indices(self) -> Range<u32> {
        self.start..self.end
    }
}

impl Name {
    pub fn local(self, strings: &str) -> &str {
        Span { start: self.qualified.start + self.local_offset, ..self.qualified }.of(strings)
    }

    pub fn prefix(self, strings: &str) -> &str {
        let end = self.qualified.start + self.local_offset.saturating_sub(1);
        Span { end, ..self.qualified }.of(strings)
    }

    /// The order of attributes in Canonical XML §2.2.
    pub fn compare(self, other: Self, strings: &str, bindings: &Bindings) -> Ordering {
        let namespaces = if self.binding == other.binding {
            Ordering::Equal
        } else {
            bindings.uri(self.binding).cmp(bindings.uri(other.binding))
        };
        namespaces.then_with(|| self.local(strings).cmp(other.local(strings)))
    }
}

impl Bindings {
    /// Stands for no namespace.
    pub const NONE: u32 = u32::MAX;
    /// Stands for the `xml` prefix, which needs no declaration.
    pub const XML: u32 = u32::MAX - 1;

    pub fn push(&mut self, prefix: &str, uri: &str) -> u32 {
        let prefix = Span::push(&mut self.strings, prefix);
        self.list.push((prefix, Span::push(&mut self.strings, uri)));
        self.count() - 1
    }

    pub fn truncate(&mut self, count: u32) {
        if let Some((prefix, _)) = self.list.get(count as usize) {
            self.strings.truncate(prefix.start as usize);
            self.list.truncate(count as usize);
        }
    }

    pub fn count(&self) -> u32 {
        self.list.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.strings.len()
    }

    pub fn prefix(&self, binding: u32) -> &str {
        self.list.get(binding as usize).map_or("", |(prefix, _)| prefix.of(&self.strings))
    }

    pub fn uri(&self, binding: u32) -> &str {
        match self.list.get(binding as usize) {
            Some((_, uri)) => uri.of(&self.strings),
            None if binding == Self::XML => ns::XML,
            None => "",
        }
    }

    /// The last binding of `prefix`: the one in force, where the list is a stack.
    pub fn find(&self, prefix: &str) -> Option<u32> {
        let strings = self.strings.as_bytes();
        // Prefixes are a few bytes long, and a loop compares those sooner than a call does.
        let is_match = |span: Span| {
            span.range().len() == prefix.len()
                && strings.get(span.range()).is_some_and(|it| it.iter().copied().eq(prefix.bytes()))
        };
        self.list.iter().rposition(|&(span, _)| is_match(span)).map(|index| index as u32)
    }

    /// Keeps the first of `bindings` for each prefix, and sorts them by prefix.
    pub fn keep_first(&self, bindings: &mut Vec<u32>) {
        bindings.sort_by_key(|&binding| self.prefix(binding));
        bindings.dedup_by_key(|binding| self.prefix(*binding));
    }
}
