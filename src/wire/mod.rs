//! The API's JSON, as types that `api` writes and `cli` reads. `/openapi.json` is made from them.
//!
//! They import only plain data, such as errors, roles and the model of an entity.

mod chooser;
mod constituents;
mod ground;
mod history;
mod inventory;
mod locations;
mod partners;
mod posted;
mod problem;
mod report;
mod resolved;
mod source;
mod status;
mod traced;

pub use chooser::{DiscoFeedEntry, DiscoFeedValue, DiscoIcon, DiscoJson, DiscoPlace};
pub use constituents::{Constituent, Represented};
pub use ground::Ground;
pub use history::{ChangeKind, History, HistoryEntry};
pub use inventory::{Inventory, KnownEntity, Rendered, Tombstone, UnservedEntity};
pub use locations::{Location, Locations, Protocol, Security};
pub use partners::{
    DomainOwners, Health, Partner, PartnerList, PartnerStatus, PartnersStatus, RefusedFile,
};
pub use posted::Posted;
pub use problem::{Problem, status_of};
pub use report::{Finding, Report, ReportedKey, Served, Severity};
pub use resolved::{Discovered, Found, Resolved, Trust};
pub use source::{CopyState, SourceKind};
pub use status::{FeedFileStatus, FeedStatus, FlushOutcome, Flushed, Reloaded, Status};
pub use traced::{Steps, Traced, Untraced};
