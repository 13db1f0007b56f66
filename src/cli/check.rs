//! `samlmd check`.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::PathBuf;

use clap::Args;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde::Serialize;

use super::output::{Failure, Outcome, print_json, print_row};
use crate::clock::Clock;
use crate::config::Config;
use crate::error::Code;
use crate::metadata::model::Model;
use crate::metadata::{self, Reading, Signature, Skipped, lint};
use crate::setting::read_pins;

#[derive(Args)]
pub struct Check {
    /// A file with one entity, or a group of any size; - is standard input
    file: PathBuf,
    /// Require a signature by this certificate's key; may be given again
    #[arg(long, value_name = "PEM")]
    cert: Vec<PathBuf>,
    /// With --cert, accept SHA-1 and RSA keys under 2048 bits
    #[arg(long)]
    allow_weak: bool,
    /// Judge lifetimes at this time, such as 2026-01-01 or 2026-01-01T12:00:00Z
    #[arg(long, value_name = "TIME", value_parser = time)]
    at: Option<Timestamp>,
    /// Print every entity's model, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    signature: Signature,
    valid_until: Option<Timestamp>,
    warnings: Vec<String>,
    entities: Vec<Checked>,
    skipped: Vec<Skipped>,
}

#[derive(Serialize)]
struct Checked {
    entity_id: String,
    #[serde(flatten)]
    model: Option<Model>,
}

impl Check {
    pub fn run(self) -> Outcome {
        let report = self.report().map_err(|failure| failure.in_json_if(self.json))?;
        if self.json {
            return print_json(&report);
        }
        print_row(
            "signature",
            match report.signature {
                Signature::Pinned => "pinned: made by a key given with --cert",
                Signature::Own => {
                    "self: intact, but made by the document's own key; pin one with --cert"
                }
                Signature::None => "none",
            },
        )?;
        report.valid_until.map_or(Ok(()), |end| print_row("valid until", end))?;
        match &report.entities[..] {
            [only] => print_row("entity", &only.entity_id)?,
            entities => print_row("entities", entities.len())?,
        }
        for Skipped { entity_id, reason, .. } in &report.skipped {
            print_row("skipped", format_args!("{entity_id}: {reason}"))?;
        }
        report.warnings.iter().try_for_each(|warning| print_row("warning", warning))
    }

    fn report(&self) -> Result<Report, Failure> {
        let limits = Config::load(None)?.limits;
        let pins = if self.cert.is_empty() {
            Vec::new()
        } else {
            read_pins("--cert", &self.cert, self.allow_weak)?
        };
        let now = self.at.unwrap_or_else(|| Clock::default().now().wall);
        let name = self.file.display();
        let mut file =
            self.open().map_err(|error| Failure::usage(format_args!("{name}: {error}")))?;
        let mut entities = Vec::new();
        let document =
            metadata::read_all(&file, &Reading { pins: &pins, limits: &limits, now }, |entity| {
                let model = self.json.then(|| Model::of(&entity)).transpose()?;
                entities.push(Checked { entity_id: entity.id, model });
                Ok(())
            });
        let mut document = document.map_err(|error| error.at(&name))?;
        if entities.is_empty() {
            let flaw = document.skipped.first().map(|it| it.code.because(&it.reason));
            let flaw = flaw.unwrap_or_else(|| Code::BadDocument.because("the group is empty"));
            return Err(flaw.at("no entity is usable").at(&name).into());
        }
        file.rewind().map_err(Failure::usage)?;
        document.warnings.retain(|warning| !lint::covers(warning));
        document.warnings.extend(lint::breaches(BufReader::new(&file), &limits));
        let metadata::Document { receipt, valid_until, warnings, skipped, .. } = document;
        let warnings = warnings.iter().map(ToString::to_string).collect();
        Ok(Report { signature: receipt.signature(), valid_until, warnings, entities, skipped })
    }

    /// The file is read twice, so a pipe is copied first.
    fn open(&self) -> io::Result<File> {
        if self.file.as_os_str() == "-" {
            return copy_of(io::stdin());
        }
        let file = File::open(&self.file)?;
        if file.metadata()?.is_file() { Ok(file) } else { copy_of(file) }
    }
}

fn copy_of(mut pipe: impl Read) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut pipe, &mut copy)?;
    copy.rewind().map(|()| copy)
}

/// Without a zone it is UTC, as in metadata.
fn time(text: &str) -> Result<Timestamp, jiff::Error> {
    text.parse().or_else(|_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?))
}
