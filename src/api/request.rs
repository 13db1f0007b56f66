//! The fields of a query string or a form.

use super::Door;
use crate::error::{Code, Result};
use crate::role::Role;
use crate::trace::Trace;

pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(encoded: &str) -> Self {
        Self(form_urlencoded::parse(encoded.as_bytes()).into_owned().collect())
    }

    /// A repeated field is refused, since a proxy in front might have judged the other value.
    pub fn optional(&self, name: &str) -> Result<Option<&str>> {
        let mut values =
            self.0.iter().filter(|(key, _)| key == name).map(|(_, value)| value.as_str());
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Code::InvalidRequest.because(format!("the parameter {name} is given twice"))),
        }
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        let missing = || Code::InvalidRequest.because(format!("the parameter {name} is missing"));
        self.optional(name)?.ok_or_else(missing)
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        match self.optional(name)? {
            None | Some("false" | "0") => Ok(false),
            Some("true" | "1") => Ok(true),
            Some(_) => Err(Code::InvalidRequest.because(format!("{name} must be true or false"))),
        }
    }

    pub fn role(&self) -> Result<Option<Role>> {
        self.optional("role")?.filter(|role| !role.is_empty()).map(str::parse).transpose()
    }

    /// A traced look-up passes every cache, so it is for administrators.
    pub fn trace(&self, door: Door) -> Result<Trace> {
        match (self.flag("trace")?, door) {
            (false, _) => Ok(Trace::default()),
            (true, Door::Socket) => Ok(Trace::on()),
            (true, _) => Err(Code::InvalidRequest.because("trace works only on the Unix socket")),
        }
    }
}
