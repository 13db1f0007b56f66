//! A tree, and changes to it. Names are the program's own, and are taken to be valid;
//! values may be anything.

use std::collections::BTreeMap;

use memchr::memchr2_iter;

use super::element::Element;
use super::nodes::{Content, Node, NodeId, Nodes, StoredTag};
use crate::xml::event::{Bindings, Event, Field, Name, Span};
use crate::xml::text::{is_invisible, is_plain_value, legal};

/// An editable element. Its root declares every namespace that was in scope where it was read.
#[derive(Clone, Debug)]
pub struct Tree {
    pub(super) nodes: Nodes,
}

/// Where a new element goes.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    FirstIn(NodeId),
    LastIn(NodeId),
    After(NodeId),
}

impl Tree {
    pub fn root(&self) -> Element<'_> {
        Element::new(&self.nodes, NodeId::ROOT)
    }

    pub fn element(&self, id: NodeId) -> Element<'_> {
        Element::new(&self.nodes, id)
    }

    /// Every element that the tree has ever held, removed ones too, each after its parent.
    /// This is quicker than a walk.
    pub fn elements(&self) -> impl Iterator<Item = Element<'_>> {
        let nodes = self.nodes.list.iter().zip(0..);
        let elements = nodes.filter(|(node, _)| matches!(node.content, Content::Element(_)));
        elements.map(|(_, index)| self.element(NodeId(index)))
    }

    /// Whether neither this element nor one around it has been removed.
    pub fn holds(&self, id: NodeId) -> bool {
        let outwards = std::iter::successors(Some(self.element(id)), |inner| inner.parent());
        outwards.last().is_some_and(|outermost| outermost.id() == NodeId::ROOT)
    }

    /// Whether any name, value or text has a character that [`is_invisible`].
    pub fn has_invisible_characters(&self) -> bool {
        let strings = &self.nodes.strings;
        let bytes = strings.as_bytes();
        // The first bytes of those characters in UTF-8.
        let starts = memchr2_iter(0xC2, 0xE2, bytes).chain(memchr2_iter(0xE3, 0xEF, bytes));
        starts.filter_map(|at| strings.get(at..)).any(|rest| rest.starts_with(is_invisible))
    }

    /// Whether any prefix is or was bound to this namespace. It does not look at the elements.
    pub fn declares(&self, namespace: &str) -> bool {
        (0..self.nodes.bindings.count())
            .any(|binding| self.nodes.bindings.uri(binding) == namespace)
    }

    /// The root element, with no XML declaration.
    pub fn to_xml(&self) -> String {
        self.root().to_xml()
    }

    /// Removes an element and its content. The root stays.
    pub fn remove(&mut self, id: NodeId) {
        let Some(node) = self.nodes.node_mut(id) else { return };
        let Node { parent, previous, next, .. } = *node;
        (node.parent, node.previous, node.next) = (NodeId::NONE, NodeId::NONE, NodeId::NONE);
        self.nodes.point_forward(parent, previous, next);
        self.nodes.point_back(parent, next, previous);
    }

    /// Removes the text that stands directly within an element.
    pub fn remove_text(&mut self, id: NodeId) {
        let texts =
            self.element(id).nodes().filter(|(_, it)| matches!(it.content, Content::Text { .. }));
        let texts: Vec<_> = texts.map(|(id, _)| id).collect();
        texts.into_iter().for_each(|text| self.remove(text));
    }

    pub fn add_text(&mut self, id: NodeId, text: &str) {
        self.nodes.append_leaf(id, &Event::Text { text: &legal(text), plain: false });
    }

    /// Makes an element the last child of its parent.
    pub fn move_to_end(&mut self, id: NodeId) {
        let parent = self.nodes.parent(id);
        self.remove(id);
        let previous = self.nodes.last_child(parent);
        if let Some(node) = self.nodes.node_mut(id) {
            (node.parent, node.previous) = (parent, previous);
        }
        self.nodes.point_forward(parent, previous, id);
        self.nodes.point_back(parent, NodeId::NONE, id);
    }

    /// Sets an attribute without a prefix.
    pub fn set_attribute(&mut self, id: NodeId, name: &str, value: &str) {
        let qualified = Span::push(&mut self.nodes.strings, name);
        let field = Field {
            name: Name { qualified, local_offset: 0, binding: Bindings::NONE },
            value: Span::push(&mut self.nodes.strings, &legal(value)),
            plain: is_plain_value(value),
        };
        self.replace_field(id, name, Some(field));
    }

    /// Removes an attribute, by its name as it is written.
    pub fn remove_attribute(&mut self, id: NodeId, name: &str) {
        self.replace_field(id, name, None);
    }

    /// Adds an empty element, declaring `prefix` on it unless that stands for `namespace` already.
    pub fn add(&mut self, place: Place, prefix: &str, namespace: &str, local_name: &str) -> NodeId {
        let (parent, previous) = self.neighbours(place);
        let first = self.nodes.bindings.count();
        let binding = self.bind(parent, prefix, namespace);
        let start = self.nodes.strings.len();
        self.nodes.strings.extend([prefix, if prefix.is_empty() { "" } else { ":" }]);
        let local_offset = (self.nodes.strings.len() - start) as u32;
        self.nodes.strings.push_str(local_name);
        let stored = StoredTag {
            name: Name {
                qualified: Span::new(start..self.nodes.strings.len()),
                local_offset,
                binding,
            },
            fields: Span::default(),
            declarations: Span { start: first, end: self.nodes.bindings.count() },
        };
        self.nodes.link(Content::Element(stored), parent, previous)
    }

    /// Adds a copy of an element of another tree. Every prefix in the copy keeps its meaning.
    pub fn insert(&mut self, place: Place, original: Element<'_>) -> NodeId {
        let (parent, previous) = self.neighbours(place);
        let theirs = &original.tree.bindings;
        let mut scope = original.scope();
        if original.binding_of("").is_none() {
            scope.push(Bindings::NONE);
        }
        let mut first = self.nodes.bindings.count();
        let mut rebound = BTreeMap::new();
        for binding in scope {
            rebound.insert(binding, self.bind(parent, theirs.prefix(binding), theirs.uri(binding)));
        }

        let (mut copy, mut current) = (NodeId::NONE, parent);
        for (id, event) in original.events() {
            match event {
                Event::Start(tag) => {
                    let is_top = id == original.id();
                    for binding in tag.declarations.indices().filter(|_| !is_top) {
                        let ours =
                            self.nodes.bindings.push(theirs.prefix(binding), theirs.uri(binding));
                        rebound.insert(binding, ours);
                    }
                    let declarations = Span { start: first, end: self.nodes.bindings.count() };
                    first = declarations.end;
                    let rebind = |binding| rebound.get(&binding).copied().unwrap_or(binding);
                    let content = self.nodes.store(&tag, declarations, rebind);
                    let previous = if is_top { previous } else { self.nodes.last_child(current) };
                    current = self.nodes.link(content, current, previous);
                    if is_top {
                        copy = current;
                    }
                }
                Event::End(_) => current = self.nodes.parent(current),
                _ => self.nodes.append_leaf(current, &event),
            }
        }
        copy
    }

    /// The parent and the previous sibling of a node at `place`.
    fn neighbours(&self, place: Place) -> (NodeId, NodeId) {
        match place {
            Place::FirstIn(parent) => (parent, NodeId::NONE),
            Place::LastIn(parent) => (parent, self.nodes.last_child(parent)),
            Place::After(sibling) => (self.nodes.parent(sibling), sibling),
        }
    }

    /// The binding in force at `parent` if it fits, else a new one for a child to declare.
    fn bind(&mut self, parent: NodeId, prefix: &str, uri: &str) -> u32 {
        let outer = self.element(parent).binding_of(prefix).unwrap_or(Bindings::NONE);
        if self.nodes.bindings.uri(outer) == uri {
            outer
        } else {
            self.nodes.bindings.push(prefix, uri)
        }
    }

    /// An element's attributes lie side by side, so a change copies them to the end.
    fn replace_field(&mut self, id: NodeId, name: &str, replacement: Option<Field>) {
        let old = self.element(id).tag().fields.iter().copied();
        let others = old.filter(|field| field.name.qualified.of(&self.nodes.strings) != name);
        let mut fields: Vec<Field> = others.chain(replacement).collect();
        fields.sort_by(|a, b| a.name.compare(b.name, &self.nodes.strings, &self.nodes.bindings));

        let span = Span::new(self.nodes.fields.len()..self.nodes.fields.len() + fields.len());
        self.nodes.fields.extend(fields);
        if let Some(Node { content: Content::Element(stored), .. }) = self.nodes.node_mut(id) {
            stored.fields = span;
        }
    }
}
