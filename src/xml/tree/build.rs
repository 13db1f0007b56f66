//! Building a tree from events, within a size limit.
//!
//! Comments and namespace declarations can be added to a signed document without breaking its
//! signature. If they counted towards the size of an element inside a document, anyone could pad
//! one entity of a feed until it was skipped. So they have an allowance of their own: past it,
//! comments are dropped and declarations refuse the whole document.

use super::edit::Tree;
use super::enclosure::Enclosure;
use super::nodes::{NodeId, Nodes};
use crate::error::{Code, Error, Result};
use crate::limits::Limits;
use crate::units::Size;
use crate::xml::event::{Event, Span, Tag};
use crate::xml::reader::{Repair, Strictness, read};

/// The least that a node counts for, so that many tiny ones cannot outgrow the limit in memory.
const NODE_COST: usize = 24;

/// Reads a whole document, of at most `limits.entity_size`.
pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Tree> {
    build(bytes, limits, Strictness::Exact).map(|(tree, _)| tree)
}

/// Likewise, for a file that a person has saved.
pub fn parse_saved(bytes: &[u8], limits: &Limits) -> Result<(Tree, Vec<Repair>)> {
    build(bytes, limits, Strictness::AsSaved)
}

fn build(bytes: &[u8], limits: &Limits, strictness: Strictness) -> Result<(Tree, Vec<Repair>)> {
    let mut builder = Builder::expecting(bytes.len());
    let ending = read(bytes, limits, strictness, |event| match event {
        Event::Start(tag) if builder.depth() == 0 => {
            builder.begin(tag, &Enclosure::default(), limits.entity_size)
        }
        _ => builder.feed(event),
    })?;
    builder.set_epilog(ending.epilog);
    Ok((builder.into_tree()?, ending.repairs))
}

/// Reads what this program wrote, from content that has passed the limits already.
pub fn reparse(xml: &str) -> Result<Tree> {
    let limits = Limits { entity_size: Size(u64::MAX), nesting: usize::MAX, ..Limits::default() };
    parse(xml.as_bytes(), &limits)
}

/// Builds one tree after another in the same buffers.
pub struct Builder {
    tree: Tree,
    current: NodeId,
    depth: usize,
    /// For each binding in the reader's scope, its index in the tree.
    rebound: Vec<u32>,
    limit: usize,
    bytes: usize,
    nodes: usize,
    comments: usize,
    declarations: usize,
}

impl Builder {
    /// Makes room for a tree of about so many bytes.
    pub fn expecting(bytes: usize) -> Self {
        let bytes = bytes.min(64 << 10);
        let tree = Tree {
            nodes: Nodes {
                list: Vec::with_capacity(bytes / 28),
                fields: Vec::with_capacity(bytes / 64),
                strings: String::with_capacity(bytes),
                ..Nodes::default()
            },
        };
        let (depth, rebound, limit, bytes, nodes, comments, declarations) = Default::default();
        let current = NodeId::NONE;
        Self { tree, current, depth, rebound, limit, bytes, nodes, comments, declarations }
    }

    /// Forgets the last tree, and starts one at a tag from the reader.
    pub fn begin(&mut self, tag: &Tag<'_>, enclosure: &Enclosure, limit: Size) -> Result<()> {
        let tree = &mut self.tree.nodes;
        tree.list.clear();
        tree.fields.clear();
        tree.bindings.truncate(0);
        tree.strings.clear();
        tree.prolog = tag.prolog.map(String::from);
        tree.epilog.clear();
        tree.enclosure = enclosure.clone();
        self.limit = limit.min(Size::mib(512)).0 as usize;
        (self.bytes, self.nodes, self.comments, self.declarations) = (0, 0, 0, 0);
        (self.current, self.depth) = (NodeId::NONE, 1);

        let mut in_scope = tag.declarations.indices().collect::<Vec<_>>();
        if tag.declarations.start > 0 {
            in_scope.extend((0..tag.declarations.start).rev());
            tag.bindings.keep_first(&mut in_scope);
        }
        self.start(tag, in_scope.into_iter())
    }

    /// Takes the next event within the root. A tree that grows too large is no error until it is
    /// asked for, so that the reader can go on past it.
    pub fn feed(&mut self, event: &Event<'_>) -> Result<()> {
        match event {
            Event::Start(_) => self.depth += 1,
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::Text { text, .. } => self.bytes = self.bytes.saturating_add(text.len()),
            Event::Instruction(text) => {
                self.bytes = self.bytes.saturating_add(text.len() + "<??>".len());
                self.nodes = self.nodes.saturating_add(1);
            }
            Event::Comment(text) => {
                self.comments = self.comments.saturating_add(text.len() + NODE_COST);
            }
        }
        match event {
            _ if self.size() > self.limit => {}
            Event::Start(tag) => self.start(tag, tag.declarations.indices())?,
            Event::End(_) => self.current = self.tree.nodes.parent(self.current),
            Event::Comment(_) if self.comments > self.allowance() => {}
            _ => self.tree.nodes.append_leaf(self.current, event),
        }
        Ok(())
    }

    /// Takes what [`read`] returned, if the tree is the whole document.
    pub fn set_epilog(&mut self, epilog: String) {
        self.tree.nodes.epilog = epilog;
    }

    /// How many elements are open.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// About the length of the tree's namespace declarations, inherited ones included.
    pub fn namespace_size(&self) -> usize {
        self.declarations
    }

    /// What the tree counts for against its limit: about its length in bytes.
    fn size(&self) -> usize {
        let size = self.bytes.max(self.nodes.saturating_mul(NODE_COST));
        match self.tree.nodes.prolog {
            Some(_) => size.saturating_add(self.comments).saturating_add(self.declarations),
            None => size,
        }
    }

    /// The tree so far.
    pub fn tree(&mut self) -> Result<&mut Tree> {
        if self.size() > self.limit {
            return Err(too_large("the element is larger than", self.limit));
        }
        Ok(&mut self.tree)
    }

    /// As much of the tree as fitted within the limit.
    pub fn partial_tree(&self) -> &Tree {
        &self.tree
    }

    fn into_tree(mut self) -> Result<Tree> {
        self.tree()?;
        Ok(self.tree)
    }

    fn allowance(&self) -> usize {
        self.limit.max(1 << 20)
    }

    fn start(&mut self, tag: &Tag<'_>, declared: impl Iterator<Item = u32>) -> Result<()> {
        let first = self.tree.nodes.bindings.count();
        self.rebound.resize(tag.declarations.end as usize, 0);
        for binding in declared {
            let (prefix, uri) = (tag.bindings.prefix(binding), tag.bindings.uri(binding));
            self.declarations += prefix.len() + uri.len() + NODE_COST;
            if let Some(slot) = self.rebound.get_mut(binding as usize) {
                *slot = self.tree.nodes.bindings.push(prefix, uri);
            }
        }
        if self.declarations > self.allowance() {
            return Err(too_large("one element's namespace declarations exceed", self.allowance()));
        }

        let before = self.tree.nodes.strings.len();
        let declarations = Span { start: first, end: self.tree.nodes.bindings.count() };
        let rebind = |binding| self.rebound.get(binding as usize).copied().unwrap_or(binding);
        let content = self.tree.nodes.store(tag, declarations, rebind);
        self.current =
            self.tree.nodes.link(content, self.current, self.tree.nodes.last_child(self.current));

        let markup = "<></>".len() + tag.qualified_name().len() + " =''".len() * tag.fields.len();
        self.bytes += self.tree.nodes.strings.len() - before + markup;
        self.nodes += 1 + tag.fields.len();
        Ok(())
    }
}

fn too_large(what: &str, limit: usize) -> Error {
    Code::TooLarge.because(format!("{what} {}; raise limits.entity_size", Size(limit as u64)))
}
