//! What operators see of a running daemon.
//!
//! `status` is its state, and `metrics` gives that to Prometheus. A `report` is on one entity:
//! `diagnosis` says what is wrong with it, `seams` finds its certificates' gaps and overlaps, and
//! `comparison` sets it against what is published. `flush` says what came of a flush.

pub mod comparison;
pub mod diagnosis;
mod flush;
mod metrics;
mod report;
pub mod seams;
mod status;

pub use flush::flush;
pub use metrics::metrics;
pub use report::{entity_id_of, report};
pub use status::status;
