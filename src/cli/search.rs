//! `samlmd search`, which asks a running daemon what the discovery page would find.

use clap::Args;
use http::Method;

use super::client::Client;
use super::connection::Question;
use super::output::{Failure, Outcome, plain, print, print_json};
use crate::error::Code;
use crate::wire::DiscoJson;

#[derive(Args)]
pub struct Search {
    /// A name or a part of one, initials, or a domain
    #[arg(required = true)]
    text: Vec<String>,
    #[command(flatten)]
    client: Client,
    /// Show at most so many
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u8).range(1..=200))]
    limit: u8,
    /// Print the IdPs, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

impl Search {
    pub fn run(self) -> Outcome {
        self.show().map_err(|failure| failure.in_json_if(self.json))
    }

    fn show(&self) -> Outcome {
        let question = Question::new(Method::GET, "/entities").with("q", Some(self.text.join(" ")));
        let json =
            self.client.ask_daemon(question.with("limit", Some(self.limit)))?.into_result()?;
        let idps: Vec<DiscoJson> = serde_json::from_value(json).map_err(Failure::usage)?;
        if idps.is_empty() {
            let miss = "no IdP of a feed matches, nor a partner with listed = true; for an email \
                        address, use `samlmd discover`";
            return Err(Code::NotFound.because(miss).into());
        }
        if self.json {
            return print_json(&idps);
        }
        idps.iter().try_for_each(|idp| {
            print(format_args!("{}\n  {}", plain(&idp.title), plain(&idp.entity_id)))
        })
    }
}
