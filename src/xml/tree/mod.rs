//! One element and its content, held in a few flat buffers that can be reused.
//!
//! `build` makes a tree from events, `element` looks around in it, `edit` changes it, and `write`
//! turns it back into text.

mod build;
mod edit;
mod element;
mod write;

pub use build::{Builder, Enclosure};
pub use edit::Place;
pub use element::Element;

use super::event::{Bindings, Event, Field, Name, Span, Tag};
use super::read;
use crate::error::Result;
use crate::limits::Limits;
use crate::units::Size;

/// An editable element. Its root declares every namespace that was in scope where it was read.
#[derive(Clone, Debug)]
pub struct Tree {
    nodes: Vec<Node>,
    fields: Vec<Field>,
    bindings: Bindings,
    strings: String,
    /// If the root is a document's: the canonical form of what precedes it.
    pub(super) prolog: Option<String>,
    /// Likewise, of what follows it.
    pub(super) epilog: String,
    enclosure: Enclosure,
}

/// Names an element of one tree. Edits leave it valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(u32);

#[derive(Clone, Copy, Debug)]
struct Node {
    content: Content,
    parent: NodeId,
    previous: NodeId,
    next: NodeId,
    first_child: NodeId,
    last_child: NodeId,
}

#[derive(Clone, Copy, Debug)]
enum Content {
    Element(StoredTag),
    Text { text: Span, plain: bool },
    Comment(Span),
    Instruction(Span),
}

/// A start tag as it is stored.
#[derive(Clone, Copy, Debug)]
struct StoredTag {
    name: Name,
    fields: Span,
    declarations: Span,
}

impl Tree {
    /// Reads a whole document, of at most `limits.entity_size`.
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self> {
        let mut builder = Builder::expecting(bytes.len());
        let epilog = read(bytes, limits, |event| match event {
            Event::Start(tag) if builder.depth() == 0 => {
                builder.begin(tag, &Enclosure::default(), limits.entity_size)
            }
            _ => builder.feed(event),
        })?;
        builder.set_epilog(epilog);
        builder.into_tree()
    }

    /// Reads what this program wrote, from content that has passed the limits already.
    pub fn reparse(xml: &str) -> Result<Self> {
        let limits =
            Limits { entity_size: Size(u64::MAX), nesting: usize::MAX, ..Limits::default() };
        Self::parse(xml.as_bytes(), &limits)
    }

    pub fn root(&self) -> Element<'_> {
        Element::new(self, NodeId::ROOT)
    }

    pub fn element(&self, id: NodeId) -> Element<'_> {
        Element::new(self, id)
    }

    /// The root element, with no XML declaration.
    pub fn to_xml(&self) -> String {
        self.root().to_xml()
    }

    fn node(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(id.0 as usize)
    }

    fn node_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.nodes.get_mut(id.0 as usize)
    }

    fn stored_tag(&self, id: NodeId) -> Option<&StoredTag> {
        match &self.node(id)?.content {
            Content::Element(stored) => Some(stored),
            _ => None,
        }
    }

    fn tag(&self, stored: &StoredTag) -> Tag<'_> {
        Tag {
            strings: &self.strings,
            bindings: &self.bindings,
            name: stored.name,
            fields: self.fields.get(stored.fields.range()).unwrap_or_default(),
            declarations: stored.declarations,
            prolog: None,
        }
    }

    /// Copies a tag's strings in. `rebind` turns its bindings into this tree's.
    fn store(&mut self, tag: &Tag<'_>, declarations: Span, rebind: impl Fn(u32) -> u32) -> Content {
        let copy = |name: Name, strings: &mut String| Name {
            qualified: Span::push(strings, name.qualified.of(tag.strings)),
            local_offset: name.local_offset,
            binding: rebind(name.binding),
        };
        let name = copy(tag.name, &mut self.strings);
        let first = self.fields.len();
        for field in tag.fields {
            let mut name = copy(field.name, &mut self.strings);
            if name.local_offset == 0 {
                name.binding = Bindings::NONE;
            }
            let value = Span::push(&mut self.strings, field.value.of(tag.strings));
            self.fields.push(Field { name, value, plain: field.plain });
        }
        Content::Element(StoredTag {
            name,
            fields: Span::new(first..self.fields.len()),
            declarations,
        })
    }

    /// Appends text, a comment or a processing instruction to an element.
    fn append_leaf(&mut self, parent: NodeId, event: &Event<'_>) {
        let last = self.last_child(parent);
        let content = match *event {
            Event::Text { text, plain } => {
                let text = Span::push(&mut self.strings, text);
                if let Some(Node { content: Content::Text { text: run, plain: all }, .. }) =
                    self.node_mut(last)
                    && run.end == text.start
                {
                    run.end = text.end;
                    *all &= plain;
                    return;
                }
                Content::Text { text, plain }
            }
            Event::Comment(text) => Content::Comment(Span::push(&mut self.strings, text)),
            Event::Instruction(text) => Content::Instruction(Span::push(&mut self.strings, text)),
            Event::Start(_) | Event::End(_) => return,
        };
        self.link(content, parent, last);
    }

    /// Adds a node after `previous`, or with `NodeId::NONE` as the first child.
    fn link(&mut self, content: Content, parent: NodeId, previous: NodeId) -> NodeId {
        let id = NodeId(self.nodes.len() as u32);
        let next = match self.node(previous) {
            Some(previous) => previous.next,
            None => self.node(parent).map_or(NodeId::NONE, |parent| parent.first_child),
        };
        let (first_child, last_child) = (NodeId::NONE, NodeId::NONE);
        self.nodes.push(Node { content, parent, previous, next, first_child, last_child });
        self.point_forward(parent, previous, id);
        self.point_back(parent, next, id);
        id
    }

    fn point_forward(&mut self, parent: NodeId, from: NodeId, to: NodeId) {
        if let Some(sibling) = self.node_mut(from) {
            sibling.next = to;
        } else if let Some(parent) = self.node_mut(parent) {
            parent.first_child = to;
        }
    }

    fn point_back(&mut self, parent: NodeId, from: NodeId, to: NodeId) {
        if let Some(sibling) = self.node_mut(from) {
            sibling.previous = to;
        } else if let Some(parent) = self.node_mut(parent) {
            parent.last_child = to;
        }
    }

    fn last_child(&self, id: NodeId) -> NodeId {
        self.node(id).map_or(NodeId::NONE, |node| node.last_child)
    }

    fn parent(&self, id: NodeId) -> NodeId {
        self.node(id).map_or(NodeId::NONE, |node| node.parent)
    }
}

impl NodeId {
    const ROOT: Self = Self(0);
    /// Lies outside every tree, so following it finds nothing.
    const NONE: Self = Self(u32::MAX);
}

#[cfg(test)]
mod tests;
