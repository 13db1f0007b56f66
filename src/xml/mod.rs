//! Strict XML: a streaming reader, a small tree, canonical forms and enveloped signatures.
//!
//! [`read`] turns bytes into [`Event`]s. The same events feed a digest and a [`Builder`], so what
//! a caller sees in a [`Tree`] is what was hashed. Nothing here recurses, whatever the nesting.

mod canonical;
pub mod datatype;
mod event;
mod lossy;
pub mod ns;
mod portable;
mod reader;
pub mod signature;
mod text;
mod tree;
mod uri;

pub use canonical::canonical_xml;
#[cfg(any(test, fuzzing))]
pub use canonical::{Canonicaliser, Form};
pub use event::{Event, Tag};
pub use lossy::decode_lossy;
pub use portable::{Oddity, Unportable, has_modest_namespaces, odd_namespace, unportable};
pub use reader::{Repair, Strictness, WEB_PAGE, read};
pub use text::{escape, excerpt, is_invisible};
pub use tree::{Builder, Element, Enclosure, NodeId, Place, Tree, parse, parse_saved, reparse};
pub use uri::is_any_uri;
