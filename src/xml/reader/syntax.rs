//! What every part of the reader needs: its error, and references.

use crate::error::{Code, Error, Result};
use crate::xml::text::{excerpt, is_char};

/// Resolves what stands between `&` and `;`.
pub fn resolve_reference(name: &str) -> Result<char> {
    let (digits, radix) = match (name, name.strip_prefix('#')) {
        ("amp", _) => return Ok('&'),
        ("lt", _) => return Ok('<'),
        ("gt", _) => return Ok('>'),
        ("quot", _) => return Ok('"'),
        ("apos", _) => return Ok('\''),
        (_, Some(number)) => number.strip_prefix('x').map_or((number, 10), |digits| (digits, 16)),
        (_, None) => return Err(malformed(format!("the entity {} is undefined", excerpt(name)))),
    };
    let number = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
    number.and_then(char::from_u32).filter(|&c| is_char(c)).ok_or_else(|| {
        malformed(format!("the reference {} is to no character that XML allows", excerpt(name)))
    })
}

#[cold]
pub fn malformed(problem: impl Into<String>) -> Error {
    Code::BadDocument.because(problem)
}
