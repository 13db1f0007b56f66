//! What is kept, where, and for how long.
//!
//! A [`Loader`] caches one kind of thing: in [`Memory`], perhaps in the [`Store`], for as long as
//! its [`Freshness`] says, and never across one of the [`Flushes`]. Its fetches are shared by
//! [`SingleFlight`], or else kept in their [`WriteOrder`], and a [`ConcurrencyLimit`] bounds how
//! many use the network.
//!
//! The [`Disk`] has the stores, the `history`, [`Scratch`] files, and each [`FeedCopy`], which is a
//! `database` of its own so that a new one can replace it in one step. `backlog` holds what a full
//! disk refused.

mod backlog;
mod concurrency;
mod database;
mod directory;
mod disk;
mod feed_copy;
mod feed_draft;
mod flush;
mod freshness;
mod history;
mod loader;
mod memory;
mod rendition;
mod scratch;
mod settings;
mod single_flight;
mod store;
mod write_order;

pub use concurrency::{ConcurrencyLimit, Permit};
pub use database::{StoreError, checksum};
pub use directory::Directory;
pub use disk::Disk;
pub use feed_copy::{FeedCopy, Member, Skip};
pub use feed_draft::FeedDraft;
pub use flush::{Flush, Flushes, Ticket};
pub use freshness::{Freshness, Reuse};
pub use history::{HistoryRow, Share};
pub use loader::{CacheKey, Cached, Load, Loader, LoaderSetup, Stored};
pub use memory::{Memory, Weigh};
pub use rendition::{HttpValidators, Rendition};
pub use scratch::Scratch;
pub use settings::{SHORTEST, Settings};
pub use single_flight::SingleFlight;
pub use store::{Record, RecordKind, Store};
pub use write_order::{Position, WriteOrder};
