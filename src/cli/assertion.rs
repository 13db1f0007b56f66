//! `samlmd assertion`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use http::Method;
use serde_json::Value;

use super::client::Client;
use super::connection::Question;
use super::output::{Failure, Outcome, items, print_json, print_row, text};
use crate::error::Code;
use crate::services::assertions::Posted;
use crate::setting::read_certificates;
use crate::units::Size;

/// The daemon has its own, smaller limit. This one is for an input that never ends.
const MOST_READ: Size = Size::mib(64);

#[derive(Args)]
pub struct Assertion {
    /// An Assertion, or a Response with one, as XML or base64; - for standard input
    file: PathBuf,
    /// The entityID of the service that relies on it
    #[arg(long, value_name = "ID")]
    audience: String,
    /// The presenter's certificate and any intermediates, for holder-of-key
    #[arg(long, visible_alias = "cert", value_name = "PEM")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    client: Client,
    /// Print what it says, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

impl Assertion {
    pub fn run(self) -> Outcome {
        self.show().map_err(|failure| failure.in_json_if(self.json))
    }

    fn show(&self) -> Outcome {
        let posted = Posted {
            xml: message(&self.file)?,
            audience: self.audience.clone(),
            certificate: self.certificate.clone().map(chain).transpose()?,
        };
        let question = Question::new(Method::POST, "/v1/assertion").with_json(&posted);
        let reply = self.client.ask(question)?;
        let json: Value = reply.parse().unwrap_or_default();
        match reply.into_result() {
            // The code alone does not tell the status, so the daemon's own object is printed.
            Err(error) if self.json && error.code != Code::InvalidRequest => {
                print_json(&json).and(Err(Failure::Reported(1)))
            }
            Err(error) => Err(error.into()),
            Ok(assertion) if self.json => print_json(&assertion),
            Ok(assertion) => print_assertion(&assertion),
        }
    }
}

/// In base64, which keeps XML in whatever encoding it was signed in.
fn message(path: &Path) -> Result<String, Failure> {
    let unreadable = |error| Failure::usage(format_args!("{}: {error}", path.display()));
    let input: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path).map_err(unreadable)?),
    };
    let mut bytes = Vec::new();
    input.take(MOST_READ.0 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MOST_READ.0 {
        return Err(Code::TooLarge.because(format!("the message is over {MOST_READ}")).into());
    }
    Ok(match bytes.contains(&b'<') {
        true => BASE64_STANDARD.encode(bytes),
        false => String::from_utf8_lossy(&bytes).into(),
    })
}

/// The certificates alone: a file may hold their private key too.
fn chain(path: PathBuf) -> Result<String, Failure> {
    let certificates = read_certificates("--certificate", &[path])?;
    Ok(certificates.iter().map(|it| pem::Pem::new("CERTIFICATE", it.der()).to_string()).collect())
}

fn print_assertion(assertion: &Value) -> Outcome {
    let (confirmation, conditions) = (&assertion["confirmation"], &assertion["conditions"]);
    print_filled([
        ("issuer", &assertion["issuer"]),
        ("id", &assertion["id"]),
        ("version", &assertion["version"]),
        ("signed", &assertion["signed"]),
        ("valid until", &conditions["not_on_or_after"]),
        ("subject", &assertion["subject"]["value"]),
        ("  format", &assertion["subject"]["format"]),
        ("  qualifier", &assertion["subject"]["name_qualifier"]),
        ("confirmed", &confirmation["method"]),
        ("  by", &assertion["holder_of_key"]["by"]),
        ("  until", &confirmation["not_on_or_after"]),
        ("  recipient", &confirmation["recipient"]),
        ("  request", &confirmation["in_response_to"]),
    ])?;
    items(&assertion["statements"]).try_for_each(print_statement)?;
    items(&assertion["warnings"]).try_for_each(|warning| print_row("warning", text(warning)))
}

fn print_statement(statement: &Value) -> Outcome {
    print_filled([
        ("statement", &statement["type"]),
        ("  instant", &statement["instant"]),
        ("  method", &statement["method"]),
        ("  resource", &statement["resource"]),
        ("  decision", &statement["decision"]),
    ])?;
    for action in items(&statement["actions"]) {
        print_row("  action", text(&action["name"]))?;
    }
    for attribute in items(&statement["attributes"]) {
        print_row("  name", text(&attribute["name"]))?;
        for value in items(&attribute["values"]) {
            print_row("    value", value.as_str().map_or_else(|| value.to_string(), Into::into))?;
        }
    }
    Ok(())
}

fn print_filled<const N: usize>(rows: [(&str, &Value); N]) -> Outcome {
    let mut filled = rows.into_iter().filter_map(|(label, value)| Some((label, value.as_str()?)));
    filled.try_for_each(|(label, value)| print_row(label, value))
}
