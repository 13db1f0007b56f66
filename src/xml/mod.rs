//! Strict XML: a streaming reader, a small tree, canonical forms and enveloped signatures.
//!
//! [`read`] turns bytes into [`Event`]s. The same events feed a digest and a [`Builder`], so what
//! a caller sees in a [`Tree`] is what was hashed. Nothing here recurses, whatever the nesting.

mod canonical;
pub mod datatype;
mod event;
mod lossy;
pub mod ns;
mod reader;
pub mod signature;
mod text;
mod tree;

pub use canonical::canonical_xml;
#[cfg(any(test, fuzzing))]
pub use canonical::{Canonicaliser, Form};
pub use event::{Event, Tag};
pub use lossy::decode_lossy;
pub use reader::read;
pub use text::{escape, excerpt};
pub use tree::{Builder, Element, Enclosure, NodeId, Place, Tree, parse, reparse};
