//! The API's JSON, as types that `api` writes and `cli` reads.

mod chooser;
mod inventory;
mod locations;
mod partners;
mod reloaded;
mod source;
mod status;

pub use chooser::{DiscoFeedEntry, DiscoFeedValue, DiscoIcon, DiscoJson, DiscoPlace};
pub use inventory::{Inventory, KnownEntity, Rendered};
pub use locations::{Location, Locations};
pub use partners::{PartnerState, PartnerStatus, PartnersStatus, RefusedFile};
pub use reloaded::Reloaded;
pub use source::SourceKind;
pub use status::{FeedFileStatus, FeedStatus, Status};
