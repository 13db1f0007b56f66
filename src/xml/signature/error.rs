//! The error of a signature that does not hold.

use crate::error::{Code, Error};

pub fn broken(problem: impl Into<String>) -> Error {
    Code::BadSignature.because(problem)
}
