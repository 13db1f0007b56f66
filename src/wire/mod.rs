//! The API's JSON, as types that `api` writes and `cli` reads.

mod locations;
mod source;
mod status;

pub use locations::{Location, Locations};
pub use source::SourceKind;
pub use status::{FeedFileStatus, FeedStatus, Status};
