//! `samlmd sign`.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::Timestamp;

use super::output::{Failure, Outcome, note, plain, print};
use crate::clock::{Clock, later};
use crate::crypto::SigningKey;
use crate::limits::Limits;
use crate::metadata::sign::{SignedDocument, sign_document};
use crate::metadata::{self, Reading};
use crate::setting::read;
use crate::units::Span;

#[derive(Args)]
pub struct Sign {
    /// The metadata: an entity or a group. Any signature on its root is replaced
    file: PathBuf,
    /// The private key, such as `samlmd keygen` makes
    #[arg(long, value_name = "FILE", default_value = "signer.key")]
    key: PathBuf,
    /// Its certificate
    #[arg(long, value_name = "FILE", default_value = "signer.pem")]
    cert: PathBuf,
    /// Set validUntil this far from now, such as 14d. Sign again before then
    #[arg(long, value_name = "DURATION")]
    valid_for: Option<Span>,
    /// Set validUntil, such as 2027-01-01T00:00:00Z
    #[arg(long, value_name = "TIME", conflicts_with = "valid_for")]
    valid_until: Option<Timestamp>,
    /// Set cacheDuration, such as 6h or PT6H
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    cache_duration: Option<Span>,
    /// Write here, in one step, and not to standard output. It may be the input
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Sign {
    pub fn run(self) -> Outcome {
        let key = read("--key", &self.key)
            .map_err(|error| Failure::usage(format_args!("{error}; `samlmd keygen` makes one")))?;
        let key = SigningKey::new(&key, &read("--cert", &self.cert)?)
            .map_err(|problem| Failure::usage(format_args!("{}: {problem}", self.key.display())))?;
        let (limits, now) = (Limits::default(), Clock::default().now().wall);
        let valid_until = self.valid_until.or(self.valid_for.map(|span| later(now, span.0)));
        let cache_duration = self.cache_duration.map(|span| span.0);
        let signed =
            sign_document(&read("FILE", &self.file)?, &key, valid_until, cache_duration, &limits);
        let SignedDocument { xml: signed, warnings } =
            signed.map_err(|error| error.at(self.file.display()))?;
        warnings.iter().for_each(|warning| warn(&warning.to_string()));
        warn_as_a_consumer_would(&signed, &Reading { pins: &[], limits: &limits, now });
        match &self.output {
            Some(path) => replace(path, &signed)
                .map_err(|error| Failure::usage(format_args!("{}: {error}", path.display()))),
            None => print(signed.trim_end()),
        }
    }
}

fn duration(text: &str) -> Result<Span, String> {
    text.parse().or_else(|problem| crate::xml::datatype::duration(text).map(Span).ok_or(problem))
}

fn warn_as_a_consumer_would(signed: &str, reading: &Reading<'_>) {
    let warnings = match metadata::read_all(signed.as_bytes(), reading, |_| Ok(())) {
        Ok(document) => {
            let skipped =
                document.skipped.iter().map(|it| format!("{}: {}", it.entity_id, it.reason));
            skipped.chain(document.warnings.iter().map(ToString::to_string)).collect()
        }
        Err(error) => vec![error.detail],
    };
    warnings.iter().for_each(|warning| warn(warning));
}

fn warn(warning: &str) {
    note(format_args!("samlmd: warning: {}", plain(warning)));
}

/// A web server that publishes the file never sees half of it.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let path = match fs::canonicalize(path) {
        Ok(real) if !real.is_file() => return fs::write(path, text),
        Ok(real) => real,
        Err(_) => std::path::absolute(path)?,
    };
    let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    draft.write_all(text.as_bytes())?;
    let old = path.metadata().ok();
    if let Some(old) = &old {
        // The web server may read it as its owner or group. Only root can keep both.
        let _ = fchown(&draft, None, Some(old.gid()));
        let _ = fchown(&draft, Some(old.uid()), None);
    }
    let permissions = old.map_or(PermissionsExt::from_mode(0o644), |old| old.permissions());
    draft.as_file().set_permissions(permissions)?;
    draft.as_file().sync_all()?;
    draft.persist(&path).map(drop).map_err(|failure| failure.error)
}
