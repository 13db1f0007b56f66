//! Renditions: the daemon's own XML for each entity.
//!
//! The `signer` has the key and the terms of the `[signing]` settings. The `renderer` makes each
//! rendition on first demand, off the I/O threads, and keeps it while it is fresh.

mod renderer;
mod signer;

pub use renderer::Renderer;
pub use signer::Settings;
