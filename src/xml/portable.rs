//! What samlmd can read, but libxml2, expat, Xerces or Java's parser cannot.

use std::{fmt, iter};

use serde::{Deserialize, Serialize};

use super::canonical::credit_for;
use super::event::Name;
use super::text::{excerpt, is_portable_name};
use super::tree::{Element, NodeId, Tree};
use super::uri::is_portable_namespace;

/// Java's parser and samlmd's default stop at 100, and a group adds one.
const DEEPEST: usize = 99;
/// Java's parser stops at 200, and a rendition adds three.
const MOST_ATTRIBUTES: usize = 190;
// Below the reader's caps, by what a rendition and a group add.
const MOST_BINDINGS: usize = 240;
const MOST_BINDING_BYTES: usize = 30 << 10;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Oddity {
    /// Holds the name, quoted.
    Namespace(String),
    Name,
    Depth,
    Attributes,
}

/// An element, or one of its attributes, that another parser would refuse.
pub struct Unportable {
    pub element: NodeId,
    /// The qualified name.
    pub attribute: Option<String>,
    pub oddity: Oddity,
}

impl fmt::Display for Oddity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Namespace(name) => write!(
                f,
                "the namespace {name} is not an absolute URI without spaces or \"&\", so xmlsec1 \
                 cannot verify a signature over it"
            ),
            Self::Name => f.write_str("its name is one that expat or Xerces cannot read"),
            Self::Depth => write!(f, "it nests deeper than {DEEPEST} elements"),
            Self::Attributes => write!(f, "it has more than {MOST_ATTRIBUTES} attributes"),
        }
    }
}

/// One pass over the tree's buffers, which allocates only if it finds something.
///
/// A declaration that no name uses is not reported: a signature need not cover it, so anyone may
/// have added it. [`Element::to_bare_xml`] leaves an odd one out.
pub fn unportable(tree: &Tree) -> Vec<Unportable> {
    let has_odd_namespace = odd_namespace(tree).is_some();
    let mut found = Vec::new();
    for (index, element) in tree.elements().enumerate() {
        let tag = element.tag();
        let oddity = |name: Name| {
            let uri = tag.bindings.uri(name.binding);
            if has_odd_namespace && is_odd(uri) {
                return Some(Oddity::Namespace(excerpt(uri)));
            }
            (!is_portable_name(name.qualified.of(tag.strings))).then_some(Oddity::Name)
        };
        let depth = || iter::successors(Some(element), |it| it.parent()).take(DEEPEST + 2).count();
        let own = oddity(tag.name)
            .or_else(|| (tag.fields.len() > MOST_ATTRIBUTES).then_some(Oddity::Attributes))
            .or_else(|| (index >= DEEPEST && depth() == DEEPEST + 1).then_some(Oddity::Depth));
        found.extend(own.map(|oddity| Unportable {
            element: element.id(),
            attribute: None,
            oddity,
        }));
        for field in tag.fields {
            if let Some(oddity) = oddity(field.name) {
                let attribute = Some(field.name.qualified.of(tag.strings).into());
                found.push(Unportable { element: element.id(), attribute, oddity });
            }
        }
    }
    found
}

/// The first odd namespace that the tree declares, used or not.
pub fn odd_namespace(tree: &Tree) -> Option<Oddity> {
    let bindings = tree.root().tag().bindings;
    let odd = (0..bindings.count()).map(|binding| bindings.uri(binding)).find(|uri| is_odd(uri));
    odd.map(|uri| Oddity::Namespace(excerpt(uri)))
}

/// Whether any number of elements like this can stand in one signed document: its declarations
/// keep within the reader's caps, and its canonical form needs no credit from the others.
pub fn has_modest_namespaces(top: Element<'_>) -> bool {
    let bindings = top.tag().bindings;
    let size = |binding| bindings.prefix(binding).len() + bindings.uri(binding).len();
    let are_few =
        bindings.count() as usize <= MOST_BINDINGS && bindings.bytes() <= MOST_BINDING_BYTES;
    let mut credit: usize = 0;
    iter::once(top).chain(top.descendants()).all(|element| {
        let tag = element.tag();
        let in_scope = || element.tree.declarations_outwards(element.id());
        let rendered = element.parent().map(|parent| parent.tag().name.binding);
        let due = tag.used_bindings().filter(|&binding| Some(binding) != rendered);
        let cost: usize = due.map(|binding| bindings.uri(binding).len()).sum();
        let left = (credit + credit_for(&tag)).checked_sub(cost);
        credit = left.unwrap_or_default();
        left.is_some()
            && (are_few
                || in_scope().count() <= MOST_BINDINGS
                    && in_scope().map(size).sum::<usize>() <= MOST_BINDING_BYTES)
    })
}

fn is_odd(uri: &str) -> bool {
    !uri.is_empty() && !is_portable_namespace(uri)
}
