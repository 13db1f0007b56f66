//! resolver

pub mod locate;
