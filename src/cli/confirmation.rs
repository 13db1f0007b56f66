//! `samlmd confirmation`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use jiff::Timestamp;

use super::output::{Failure, Outcome, print};
use crate::saml::holder_of_key::By;
use crate::saml::holder_of_key::issue::{Terms, subject_confirmation};
use crate::setting::read_certificates;

#[derive(Args)]
pub struct Confirmation {
    /// The subject's X.509 v3 certificate; of a chain, the first counts
    certificate: PathBuf,
    /// What to bind of it; several may be given, with commas
    #[arg(long, value_enum, value_delimiter = ',', default_value = "certificate")]
    by: Vec<Binding>,
    /// The first moment at which it confirms, such as 2026-01-01T00:00:00Z
    #[arg(long, value_name = "TIME")]
    not_before: Option<Timestamp>,
    /// The moment from which it no longer does
    #[arg(long, value_name = "TIME")]
    not_on_or_after: Option<Timestamp>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Binding {
    Certificate,
    Ski,
    SubjectName,
    IssuerSerial,
}

impl Confirmation {
    pub fn run(self) -> Outcome {
        let Self { certificate, by, not_before, not_on_or_after } = self;
        let by: Vec<_> = by.into_iter().map(By::from).collect();
        let terms = Terms { by: &by, not_before, not_on_or_after };
        let chain = read_certificates("the certificate", &[certificate])?;
        let own = chain.first().ok_or_else(|| Failure::usage("the file holds no certificate"))?;
        print(subject_confirmation(own, &terms).map_err(Failure::usage)?)
    }
}

impl From<Binding> for By {
    fn from(binding: Binding) -> Self {
        match binding {
            Binding::Certificate => Self::Certificate,
            Binding::Ski => Self::Ski,
            Binding::SubjectName => Self::SubjectName,
            Binding::IssuerSerial => Self::IssuerSerial,
        }
    }
}
