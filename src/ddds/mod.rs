//! ddds
