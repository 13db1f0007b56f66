//! Replaying a tree.

use super::nodes::{Content, Node, NodeId, Nodes};
use crate::xml::event::Event;

/// The events of an element, each with the node that it comes from.
pub(in crate::xml) struct Events<'a> {
    tree: &'a Nodes,
    top: NodeId,
    next: NodeId,
    /// The content of `next` is done.
    leaving: bool,
    omit: NodeId,
}

impl<'a> Events<'a> {
    pub(super) fn of(tree: &'a Nodes, top: NodeId) -> Self {
        Self { tree, top, next: top, leaving: false, omit: NodeId::NONE }
    }

    /// Leaves out one descendant and its content.
    pub fn without(self, omit: NodeId) -> Self {
        Self { omit, ..self }
    }

    fn step_over(&mut self, node: &Node) {
        (self.next, self.leaving) = match node.next {
            _ if self.next == self.top => (NodeId::NONE, false),
            NodeId::NONE => (node.parent, true),
            sibling => (sibling, false),
        };
    }
}

impl<'a> Iterator for Events<'a> {
    type Item = (NodeId, Event<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let tree = self.tree;
        if self.next == self.omit {
            self.step_over(tree.node(self.next)?);
        }
        let (id, node) = (self.next, tree.node(self.next)?);
        let event = match &node.content {
            Content::Element(stored) if !self.leaving => {
                match node.first_child {
                    NodeId::NONE => self.leaving = true,
                    child => self.next = child,
                }
                return Some((id, Event::Start(tree.tag(stored))));
            }
            Content::Element(stored) => Event::End(stored.name.qualified.of(&tree.strings)),
            &Content::Text { text, plain } => Event::Text { text: text.of(&tree.strings), plain },
            Content::Comment(text) => Event::Comment(text.of(&tree.strings)),
            Content::Instruction(text) => Event::Instruction(text.of(&tree.strings)),
        };
        self.step_over(node);
        Some((id, event))
    }
}
