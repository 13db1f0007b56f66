//! One element and its content, held in a few flat buffers (`nodes`) that can be reused.
//!
//! `build` makes a [`Tree`] from events, `element` looks around in it, `edit` changes it, and
//! `write` turns it back into text.

mod build;
mod edit;
mod element;
mod enclosure;
mod events;
mod nodes;
mod write;

pub use build::{Builder, parse, parse_saved, reparse};
pub use edit::{Place, Tree};
pub use element::Element;
pub use enclosure::Enclosure;
pub use nodes::NodeId;

#[cfg(test)]
mod tests;
