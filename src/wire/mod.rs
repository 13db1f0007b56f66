//! The API's JSON, as types that `api` writes and `cli` reads.

mod locations;
mod partners;
mod source;
mod status;

pub use locations::{Location, Locations};
pub use partners::{PartnerState, PartnerStatus, PartnersStatus, RefusedFile};
pub use source::SourceKind;
pub use status::{FeedFileStatus, FeedStatus, Status};
