//! `samlmd constituents`.

use clap::Args;
use http::Method;

use super::client::Client;
use super::connection::Question;
use super::output::{Outcome, items, print_json, print_row, text};
use crate::role::Role;

#[derive(Args)]
pub struct Constituents {
    /// The entityID of the group representative's entity
    entity_id: String,
    /// Use its metadata for one role: idp, sp, authnauth, attrauth or pdp
    #[arg(long)]
    role: Option<Role>,
    #[command(flatten)]
    client: Client,
    /// Print the answer, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

impl Constituents {
    pub fn run(self) -> Outcome {
        self.show().map_err(|failure| failure.in_json_if(self.json))
    }

    fn show(&self) -> Outcome {
        let question = Question::new(Method::GET, "/v1/constituents");
        let question = question.with("id", Some(&self.entity_id)).with("role", self.role);
        let answer = self.client.ask(question)?.into_result()?;
        if self.json {
            return print_json(&answer);
        }
        print_row("entity", text(&answer["entity_id"]))?;
        print_row("issuer", text(&answer["issuer"]))?;
        print_row("location", text(&answer["location"]))?;
        print_row("fresh until", text(&answer["fresh_until"]))?;
        items(&answer["constituents"]).try_for_each(|it| {
            let (id, name) = (text(&it["organization_id"]), text(&it["organization_name"]));
            print_row("constituent", format_args!("{id} {name}"))
        })
    }
}
