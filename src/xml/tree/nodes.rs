//! The flat buffers that hold a tree.

use std::iter;

use super::enclosure::Enclosure;
use crate::xml::event::{Bindings, Event, Field, Name, Span, Tag};

/// An element and its content. Its root declares every namespace that was in scope where it was read.
#[derive(Clone, Debug, Default)]
pub struct Nodes {
    pub list: Vec<Node>,
    pub(in crate::xml) fields: Vec<Field>,
    pub(in crate::xml) bindings: Bindings,
    pub strings: String,
    /// If the root is a document's: the canonical form of what precedes it.
    pub prolog: Option<String>,
    /// Likewise, of what follows it.
    pub epilog: String,
    pub enclosure: Enclosure,
}

/// Names an element of one tree. Edits leave it valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub(super) u32);

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub(in crate::xml) content: Content,
    pub parent: NodeId,
    pub previous: NodeId,
    pub next: NodeId,
    pub first_child: NodeId,
    pub last_child: NodeId,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::xml) enum Content {
    Element(StoredTag),
    Text { text: Span, plain: bool },
    Comment(Span),
    Instruction(Span),
}

/// A start tag as it is stored.
#[derive(Clone, Copy, Debug)]
pub struct StoredTag {
    pub(in crate::xml) name: Name,
    pub(in crate::xml) fields: Span,
    pub(in crate::xml) declarations: Span,
}

impl Nodes {
    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.list.get(id.0 as usize)
    }

    pub fn node_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.list.get_mut(id.0 as usize)
    }

    pub fn stored_tag(&self, id: NodeId) -> Option<&StoredTag> {
        match &self.node(id)?.content {
            Content::Element(stored) => Some(stored),
            _ => None,
        }
    }

    pub fn tag(&self, stored: &StoredTag) -> Tag<'_> {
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
    pub(super) fn store(
        &mut self,
        tag: &Tag<'_>,
        declarations: Span,
        rebind: impl Fn(u32) -> u32,
    ) -> Content {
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
    pub fn append_leaf(&mut self, parent: NodeId, event: &Event<'_>) {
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
    pub(super) fn link(&mut self, content: Content, parent: NodeId, previous: NodeId) -> NodeId {
        let id = NodeId(self.list.len() as u32);
        let next = match self.node(previous) {
            Some(previous) => previous.next,
            None => self.node(parent).map_or(NodeId::NONE, |parent| parent.first_child),
        };
        let (first_child, last_child) = (NodeId::NONE, NodeId::NONE);
        self.list.push(Node { content, parent, previous, next, first_child, last_child });
        self.point_forward(parent, previous, id);
        self.point_back(parent, next, id);
        id
    }

    pub fn point_forward(&mut self, parent: NodeId, from: NodeId, to: NodeId) {
        if let Some(sibling) = self.node_mut(from) {
            sibling.next = to;
        } else if let Some(parent) = self.node_mut(parent) {
            parent.first_child = to;
        }
    }

    pub fn point_back(&mut self, parent: NodeId, from: NodeId, to: NodeId) {
        if let Some(sibling) = self.node_mut(from) {
            sibling.previous = to;
        } else if let Some(parent) = self.node_mut(parent) {
            parent.last_child = to;
        }
    }

    pub fn last_child(&self, id: NodeId) -> NodeId {
        self.node(id).map_or(NodeId::NONE, |node| node.last_child)
    }

    /// The bindings in force at an element.
    pub fn scope(&self, id: NodeId) -> Vec<u32> {
        let mut scope = self.declarations_outwards(id).collect();
        if id != NodeId::ROOT {
            self.bindings.keep_first(&mut scope);
        }
        scope
    }

    pub fn declarations_outwards(&self, id: NodeId) -> impl Iterator<Item = u32> {
        iter::successors(Some(id), |&id| Some(self.node(id)?.parent))
            .filter_map(|id| self.stored_tag(id))
            .flat_map(|stored| stored.declarations.indices())
    }

    pub fn parent(&self, id: NodeId) -> NodeId {
        self.node(id).map_or(NodeId::NONE, |node| node.parent)
    }
}

impl NodeId {
    pub(super) const ROOT: Self = Self(0);
    /// Lies outside every tree, so following it finds nothing.
    pub(super) const NONE: Self = Self(u32::MAX);
}
