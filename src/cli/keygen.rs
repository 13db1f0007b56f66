//! `samlmd keygen`.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::output::{Failure, Outcome, print_row};
use crate::clock::Clock;
use crate::crypto::{self, Certificate, KeyKind};
use crate::units::Span;

#[derive(Args)]
pub struct Keygen {
    /// Where to write the private key, which only its owner can read
    #[arg(long, value_name = "FILE", default_value = "signer.key")]
    key: PathBuf,
    /// Where to write the certificate, for the SAML stacks that verify
    #[arg(long, value_name = "FILE", default_value = "signer.pem")]
    cert: PathBuf,
    /// The kind of key. SimpleSAMLphp verifies only RSA
    #[arg(long, value_enum, default_value = "rsa3072")]
    algorithm: Algorithm,
    /// The certificate's common name
    #[arg(long, default_value = "samlmd")]
    name: String,
    /// How long the certificate is valid
    #[arg(long, value_name = "DURATION", default_value = "10y")]
    valid_for: Span,
}

#[derive(Clone, Copy, ValueEnum)]
enum Algorithm {
    Rsa2048,
    Rsa3072,
    Rsa4096,
    P256,
    P384,
}

impl Keygen {
    pub fn run(self) -> Outcome {
        let kind = match self.algorithm {
            Algorithm::Rsa2048 => KeyKind::Rsa2048,
            Algorithm::Rsa3072 => KeyKind::Rsa3072,
            Algorithm::Rsa4096 => KeyKind::Rsa4096,
            Algorithm::P256 => KeyKind::P256,
            Algorithm::P384 => KeyKind::P384,
        };
        let generated =
            crypto::generate(kind, &self.name, Clock::default().now().wall, self.valid_for.0);
        let (key, cert) = generated.map_err(Failure::usage)?;
        create(&self.key, 0o600, &key)?;
        create(&self.cert, 0o644, &cert).inspect_err(|_| drop(fs::remove_file(&self.key)))?;
        print_row("key", self.key.display())?;
        print_row("certificate", self.cert.display())?;
        let certificates =
            Certificate::all_from_file_bytes(cert.as_bytes()).map_err(Failure::usage)?;
        certificates.iter().try_for_each(|it| print_row("sha256", hex::encode(it.sha256())))
    }
}

/// Never overwrites: a key in use cannot be had back.
fn create(path: &Path, mode: u32, text: &str) -> Outcome {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    let written = file.and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|error| {
        let remedy = match error.kind() {
            std::io::ErrorKind::AlreadyExists => "; move it away, or give --key and --cert",
            _ => "",
        };
        Failure::usage(format_args!("{}: {error}{remedy}", path.display()))
    })
}
