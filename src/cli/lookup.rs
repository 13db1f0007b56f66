//! `samlmd resolve` and `samlmd discover`.

use clap::Args;
use http::Method;
use serde_json::Value;

use super::client::Client;
use super::connection::Question;
use super::output::{Failure, Outcome, items, note, plain, print, print_json, print_row, text};
use crate::error::Code;
use crate::role::Role;

const UNCONFIRMED: &str = "only the mail domain vouches for it";

#[derive(Args)]
pub struct Resolve {
    /// The entityID, exactly as the entity spells it
    entity_id: String,
    /// The argument is a SAML artifact: find its issuer
    #[arg(long)]
    artifact: bool,
    /// Ask for one role: idp, sp, authnauth, attrauth or pdp
    #[arg(long)]
    role: Option<Role>,
    #[command(flatten)]
    options: Options,
}

#[derive(Args)]
pub struct Discover {
    /// An email address, or just its domain
    email: String,
    /// The argument is the XML of a NameIdentifier or a NameID
    #[arg(long)]
    name_id: bool,
    /// Only identity providers are discovered, so this can only be idp
    #[arg(long, hide = true)]
    role: Option<Role>,
    #[command(flatten)]
    options: Options,
}

#[derive(Args)]
struct Options {
    #[command(flatten)]
    client: Client,
    /// Print the answer, or the problem, as JSON
    #[arg(long)]
    json: bool,
    /// Print the metadata as the daemon serves it
    #[arg(long, conflicts_with = "json")]
    xml: bool,
    /// Bypass every cache, and show each query, rule, fetch and decision
    #[arg(long)]
    trace: bool,
}

impl Resolve {
    pub fn run(self) -> Outcome {
        let name = if self.artifact { "artifact" } else { "id" };
        let question = Question::new(Method::GET, "/v1/resolve").with(name, Some(&self.entity_id));
        self.options.ask(question.with("role", self.role))
    }
}

impl Discover {
    pub fn run(self) -> Outcome {
        if self.role.is_some_and(|role| role != Role::Idp) {
            let failure = Failure::usage("an email address leads only to an idp");
            return Err(failure.in_json_if(self.options.json));
        }
        let name = if self.name_id { "name_id" } else { "email" };
        self.options.ask(Question::new(Method::GET, "/v1/discover").with(name, Some(&self.email)))
    }
}

impl Options {
    fn ask(&self, question: Question) -> Outcome {
        self.show(question).map_err(|failure| failure.in_json_if(self.json))
    }

    fn show(&self, question: Question) -> Outcome {
        let question =
            question.with("trace", self.trace.then_some(1)).with("xml", self.xml.then_some(1));
        let reply = match self.xml {
            true => self.client.ask_for_rendition(question)?,
            false => self.client.ask(question)?,
        };
        for step in items(&reply.parse::<Value>().unwrap_or_default()["trace"]) {
            let line = format!(";; {:<9} {}", text(&step["stage"]), plain(text(&step["text"])));
            // Standard output stays one document.
            if self.json || self.xml { note(line) } else { print(line)? }
        }
        let mut answer = reply.into_result()?;
        let stranger = || Code::FetchFailure.because("the reply is not samlmd's; check --socket");
        answer.as_object_mut().ok_or_else(stranger)?.retain(|key, _| key != "trace");
        if self.json {
            return print_json(&answer);
        }
        let answers =
            answer["candidates"].as_array().map_or(std::slice::from_ref(&answer), Vec::as_slice);
        for (index, answer) in answers.iter().enumerate() {
            if self.xml {
                if answer["confirmed"] == false {
                    let id = plain(text(&answer["entity_id"]));
                    note(format_args!("samlmd: {id} is not confirmed: {UNCONFIRMED}"));
                }
                print(text(&answer["xml"]).trim_end())?;
                continue;
            }
            if self.trace || index > 0 {
                print("")?;
            }
            print_answer(answer)?;
        }
        Ok(())
    }
}

fn print_answer(answer: &Value) -> Outcome {
    let trust = &answer["trust"];
    print_row("entity", text(&answer["entity_id"]))?;
    if let Some(confirmed) = answer["confirmed"].as_bool() {
        print_row(
            "confirmed",
            if confirmed { "yes".into() } else { format!("no: {UNCONFIRMED}") },
        )?;
    }
    print_row(
        "source",
        format_args!("{}, {}", text(&answer["source"]), text(&answer["location"])),
    )?;
    print_row("grounds", items(&trust["grounds"]).map(text).collect::<Vec<_>>().join(", "))?;
    print_row("dnssec", trust["dnssec"].as_str().unwrap_or("not asked"))?;
    print_row("signature", text(&trust["signature"]))?;
    let stale = if answer["stale"] == true { " (stale)" } else { "" };
    print_row("fresh until", format_args!("{}{stale}", text(&answer["fresh_until"])))?;
    if let Some(end) = answer["valid_until"].as_str() {
        print_row("valid until", end)?;
    }
    print_roles(&answer["entity"])?;
    items(&answer["warnings"]).try_for_each(|warning| print_row("warning", text(warning)))
}

fn print_roles(entity: &Value) -> Outcome {
    for role in items(&entity["roles"]) {
        print_row("role", text(&role["type"]))?;
        for scope in items(&role["scopes"]) {
            print_row("  scope", text(&scope["value"]))?;
        }
        let endpoints = items(&role["endpoints"]).filter(|endpoint| {
            matches!(text(&endpoint["service"]), "SingleSignOnService" | "AssertionConsumerService")
        });
        for endpoint in endpoints {
            let binding = text(&endpoint["binding"]).rsplit(':').next().unwrap_or_default();
            print_row("  endpoint", format_args!("{} ({binding})", text(&endpoint["location"])))?;
        }
        for key in items(&role["keys"]) {
            let name = key["sha256"].as_str().or(key["public_key_sha256"].as_str());
            print_row(
                "  key",
                format_args!("{} ({})", name.unwrap_or("by name"), text(&key["use"])),
            )?;
        }
    }
    Ok(())
}
