//! `samlmd assertion`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use http::Method;
use serde_json::Value;

use super::arguments;
use super::client::Client;
use super::connection::Question;
use super::output::{Failure, Outcome, name_of, print_filled, print_json, print_row};
use crate::error::Code;
use crate::saml::assertion::{self, AttributeValue, Statement};
use crate::setting::{decode_text, read_certificates};
use crate::units::Size;
use crate::wire::Posted;

/// The daemon has its own, smaller limit. This one is for an input that never ends.
const MOST_READ: Size = Size::mib(64);

#[derive(Args)]
pub struct Assertion {
    /// An Assertion, or a Response with one, as XML or base64; - for standard input
    file: PathBuf,
    /// The entityID of the service that relies on it
    #[arg(long, value_name = "ID", value_parser = arguments::entity_id)]
    audience: String,
    /// The presenter's certificate and any intermediates, for holder-of-key
    #[arg(long, visible_alias = "cert", value_name = "PEM")]
    certificate: Option<PathBuf>,
    /// The entityID of the IdP that is expected, or a partner's name
    #[arg(long, value_name = "ID", value_parser = arguments::entity_id)]
    issuer: Option<String>,
    /// Take no self-published issuer
    #[arg(long)]
    vouched: bool,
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
            issuer: self.issuer.as_deref().map(|it| self.client.entity_id_of(it)),
            vouched: self.vouched,
        };
        let question = Question::new(Method::POST, "/v1/assertion").with_json(&posted);
        let reply = self.client.ask(question)?;
        match reply.check() {
            // The HTTP status does not follow from the code, so print the daemon's own problem.
            Err(error) if self.json && error.code != Code::InvalidRequest => {
                print_json(&reply.parse::<Value>()?).and(Err(Failure::Reported(1)))
            }
            Err(error) => Err(error.into()),
            Ok(()) if self.json => print_json(&reply.parse::<Value>()?),
            Ok(()) => print_assertion(&reply.parse()?),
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
        false => decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into()),
    })
}

/// The certificates alone: a file may hold their private key too.
fn chain(path: PathBuf) -> Result<String, Failure> {
    let certificates = read_certificates("--certificate", &[path])?;
    Ok(certificates.iter().map(|it| pem::Pem::new("CERTIFICATE", it.der()).to_string()).collect())
}

fn print_assertion(assertion: &assertion::Assertion) -> Outcome {
    let content = &assertion.content;
    print_row("issuer", &content.issuer)?;
    print_filled("partner", assertion.partner.as_ref().map(|it| &it.name))?;
    print_filled("email", assertion.email.as_ref())?;
    print_row("id", &content.id)?;
    print_row("version", &content.version)?;
    print_row("signed", name_of(assertion.signed))?;
    print_filled("valid until", content.conditions.window.not_on_or_after)?;
    if let Some(subject) = &assertion.subject {
        print_row("subject", &subject.value)?;
        print_filled("  format", subject.format.as_ref())?;
        print_filled("  qualifier", subject.name_qualifier.as_ref())?;
    }
    if let Some(confirmation) = &assertion.confirmation {
        print_row("confirmed", &confirmation.method)?;
        print_filled("  by", assertion.holder_of_key.by.map(name_of))?;
        print_filled("  until", confirmation.window.not_on_or_after)?;
        print_filled("  recipient", confirmation.recipient.as_ref())?;
        print_filled("  request", confirmation.in_response_to.as_ref())?;
    }
    content.statements.iter().try_for_each(print_statement)?;
    assertion.warnings.iter().try_for_each(|warning| print_row("warning", warning))
}

fn print_statement(statement: &Statement) -> Outcome {
    match statement {
        Statement::Authentication { instant, method, .. } => {
            print_row("statement", "authentication")?;
            print_filled("  instant", *instant)?;
            print_filled("  method", method.as_ref())
        }
        Statement::Authorization { resource, decision, actions } => {
            print_row("statement", "authorization")?;
            print_row("  resource", resource)?;
            print_row("  decision", decision)?;
            actions.iter().try_for_each(|action| print_row("  action", &action.name))
        }
        Statement::Attribute { attributes } => {
            print_row("statement", "attribute")?;
            attributes.iter().try_for_each(|attribute| {
                print_row("  name", &attribute.name)?;
                attribute.values.iter().try_for_each(print_value)
            })
        }
        Statement::Other => print_row("statement", "other"),
    }
}

fn print_value(value: &AttributeValue) -> Outcome {
    match value {
        AttributeValue::Text(text) => print_row("    value", text),
        other => print_row("    value", serde_json::to_string(other).map_err(Failure::usage)?),
    }
}
