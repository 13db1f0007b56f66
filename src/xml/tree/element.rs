//! Looking around in a tree.

use std::borrow::Cow;
use std::{fmt, iter};

use super::events::Events;
use super::nodes::{Content, Node, NodeId, Nodes, StoredTag};
use super::write::{needed_bindings, write};
use crate::xml::event::{Attribute, Bindings, Event, Name, Span, Tag};
use crate::xml::ns;

#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub(in crate::xml) tree: &'a Nodes,
    id: NodeId,
}

impl<'a> Element<'a> {
    pub(super) fn new(tree: &'a Nodes, id: NodeId) -> Self {
        Self { tree, id }
    }

    pub fn id(self) -> NodeId {
        self.id
    }

    /// Empty for an element in no namespace.
    pub fn namespace(self) -> &'a str {
        self.tag().namespace()
    }

    pub fn local_name(self) -> &'a str {
        self.tag().local_name()
    }

    pub fn prefix(self) -> &'a str {
        self.tag().name.prefix(&self.tree.strings)
    }

    pub fn is(self, namespace: &str, local_name: &str) -> bool {
        self.tag().is(namespace, local_name)
    }

    /// The value of an attribute without a prefix.
    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.tag().attribute(name)
    }

    pub fn attribute_in(self, namespace: &str, local_name: &str) -> Option<&'a str> {
        self.attributes()
            .find(|found| found.local_name == local_name && found.namespace == namespace)
            .map(|found| found.value)
    }

    /// The attributes in canonical order. Namespace declarations are not among them.
    pub fn attributes(self) -> impl Iterator<Item = Attribute<'a>> {
        self.tag().attributes()
    }

    /// The attributes, each with its name as it is written.
    pub fn qualified_attributes(self) -> impl Iterator<Item = (&'a str, Attribute<'a>)> {
        let names =
            self.tag().fields.iter().map(move |it| it.name.qualified.of(&self.tree.strings));
        names.zip(self.attributes())
    }

    /// The child elements.
    pub fn children(self) -> impl Iterator<Item = Self> {
        let elements = self.nodes().filter(|(_, node)| matches!(node.content, Content::Element(_)));
        elements.map(move |(id, _)| Self::new(self.tree, id))
    }

    pub fn children_named(self, namespace: &str, local_name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is(namespace, local_name))
    }

    pub fn child(self, namespace: &str, local_name: &str) -> Option<Self> {
        self.children_named(namespace, local_name).next()
    }

    /// The elements below this one, in document order. That includes whatever a `ds:Signature`
    /// holds, which it does not sign.
    pub fn descendants(self) -> impl Iterator<Item = Self> {
        let starts = self.events().filter(|(_, event)| matches!(event, Event::Start(_)));
        starts.skip(1).map(move |(id, _)| Self::new(self.tree, id))
    }

    pub fn parent(self) -> Option<Self> {
        let parent = self.tree.parent(self.id);
        (parent != NodeId::NONE).then(|| Self::new(self.tree, parent))
    }

    /// All the text directly within this element. A comment in the middle does not cut it short.
    pub fn text(self) -> Cow<'a, str> {
        self.texts().fold(Cow::Borrowed(""), |all, text| all + text)
    }

    /// The pieces of [`Self::text`].
    pub fn texts(self) -> impl Iterator<Item = &'a str> {
        self.nodes().filter_map(move |(_, node)| match node.content {
            Content::Text { text, .. } => Some(text.of(&self.tree.strings)),
            _ => None,
        })
    }

    /// The namespace that `prefix` stands for here; `""` asks for the default one.
    ///
    /// An exclusive canonical form covers a declaration only where a *name* uses it, so the answer
    /// for a prefix that is found in a value may be unsigned.
    pub fn resolve_prefix(self, prefix: &str) -> Option<&'a str> {
        let binding = if prefix == "xml" { Bindings::XML } else { self.binding_of(prefix)? };
        Some(self.tree.bindings.uri(binding)).filter(|uri| !uri.is_empty())
    }

    /// This element in full, with every namespace in scope declared.
    pub fn to_xml(self) -> String {
        write(self.tree, self.id, true, |_| true)
    }

    /// This element without comments, processing instructions and needless declarations.
    ///
    /// A signature usually covers neither comments nor the declarations that no name uses, so
    /// anyone may have added them. Of the latter, only those that a value refers to are kept, as
    /// `xs` is in `xsi:type="xs:string"`.
    pub fn to_bare_xml(self) -> String {
        let needed = needed_bindings(self.tree, self.id);
        write(self.tree, self.id, false, |binding| needed.get(binding as usize) == Some(&true))
    }

    pub(in crate::xml) fn root(self) -> Self {
        Self::new(self.tree, NodeId::ROOT)
    }

    pub(in crate::xml) fn tag(self) -> Tag<'a> {
        const EMPTY: Span = Span { start: 0, end: 0 };
        const NAMELESS: Name = Name { qualified: EMPTY, local_offset: 0, binding: Bindings::NONE };
        const ABSENT: StoredTag = StoredTag { name: NAMELESS, fields: EMPTY, declarations: EMPTY };
        self.tree.tag(self.tree.stored_tag(self.id).unwrap_or(&ABSENT))
    }

    /// Replays this element, from its start tag to its end tag.
    pub(in crate::xml) fn events(self) -> Events<'a> {
        Events::of(self.tree, self.id)
    }

    /// The bindings in force here.
    pub(in crate::xml) fn scope(self) -> Vec<u32> {
        self.tree.scope(self.id)
    }

    /// The ancestors' `xml:*` attributes as local names and values, the nearest first.
    pub(in crate::xml) fn outer_xml_attributes(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        iter::successors(self.parent(), |ancestor| ancestor.parent())
            .flat_map(Self::attributes)
            .filter(|attribute| attribute.namespace == ns::XML)
            .map(|attribute| (attribute.local_name, attribute.value))
            .chain(self.tree.enclosure.attributes())
    }

    pub(super) fn binding_of(self, prefix: &str) -> Option<u32> {
        self.tree
            .declarations_outwards(self.id)
            .find(|&binding| self.tree.bindings.prefix(binding) == prefix)
    }

    pub(super) fn nodes(self) -> impl Iterator<Item = (NodeId, &'a Node)> {
        let at = move |id| Some((id, self.tree.node(id)?));
        let first = self.tree.node(self.id).and_then(|node| at(node.first_child));
        iter::successors(first, move |(_, node)| at(node.next))
    }
}

impl fmt::Debug for Element<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}>", self.tag().qualified_name())
    }
}
