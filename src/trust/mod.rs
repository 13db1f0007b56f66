//! Whether metadata is admitted, and how much of it.

pub mod claims;
