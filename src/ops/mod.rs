//! What operators see of a running daemon: its `status`, and the same as `metrics`.

mod metrics;
mod status;

pub use metrics::metrics;
pub use status::status;
