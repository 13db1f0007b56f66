//! `samlmd partner list`, and the partners' part of `samlmd status`.

use std::collections::HashMap;

use clap::Args;
use http::Method;
use serde::Serialize;

use super::files::{context_of, defined, warn_of_refused};
use crate::cli::connection::{Connection, Question};
use crate::cli::output::{
    Failure, Outcome, note, plain, print, print_filled, print_json, print_row,
};
use crate::cli::runtime::block_on;
use crate::cli::settings::ConfigFile;
use crate::config::Config;
use crate::error::Result;
use crate::identifier::Domain;
use crate::units::Span;
use crate::wire::{Health, PartnerList, PartnerStatus, PartnersStatus};

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    config: ConfigFile,
    /// Print the partners, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Listed<'a> {
    name: &'a str,
    entity_id: &'a str,
    /// Without their queries, which may hold a token.
    locations: Vec<&'a str>,
    domains: Vec<&'a str>,
    listed: bool,
    title: Option<&'a str>,
    disabled: bool,
    /// In the running daemon. Null if none answers.
    state: Option<String>,
}

impl List {
    pub fn run(self) -> Outcome {
        self.show().map_err(|failure: Failure| failure.in_json_if(self.json))
    }

    fn show(&self) -> Outcome {
        let config = self.config.load()?;
        let mut defined = defined(&config, &context_of(&config)?)?;
        defined.partners.sort_by(|a, b| a.name().cmp(b.name()));
        warn_of_refused(&defined.refused);
        let states = block_on(async { Ok(states(&config).await) })?.inspect_err(|error| {
            note(format_args!(
                "samlmd: no daemon tells the partners' states: {}",
                plain(&error.detail)
            ));
        });
        let states = states.ok();
        let partners = defined.partners.iter().map(|partner| Listed {
            name: partner.name(),
            entity_id: &partner.entity_id,
            locations: partner.places.iter().map(|place| place.shown()).collect(),
            domains: partner.grant.mark.domains.iter().map(Domain::as_str).collect(),
            listed: partner.grant.listed,
            title: partner.grant.mark.title.as_deref(),
            disabled: partner.disabled,
            state: match &states {
                _ if partner.disabled => Some("disabled".into()),
                Some(states) => {
                    Some(states.get(partner.name()).map_or("unknown", String::as_str).into())
                }
                None => None,
            },
        });
        let partners: Vec<_> = partners.collect();
        if self.json {
            return print_json(&partners);
        }
        let width = partners.iter().map(|it| it.name.chars().count()).max().unwrap_or(0);
        partners.iter().try_for_each(|Listed { name, entity_id, domains, state, .. }| {
            let state = state.as_deref().map(|it| format!("  [{it}]")).unwrap_or_default();
            let line = format!("{name:width$}  {entity_id}  {}", domains.join(" "));
            print(plain(line.trim_end()) + &plain(&state))
        })
    }
}

async fn states(config: &Config) -> Result<HashMap<String, String>> {
    let daemon = Connection::to(&config.listen.socket_to_ask(), Some(Span::secs(10)))?;
    let PartnerList { partners } =
        daemon.ask(Question::new(Method::GET, "/v1/partners")).await?.read()?;
    Ok(partners.iter().map(|it| (it.name.clone(), it.health().to_string())).collect())
}

pub fn print_status(partners: PartnersStatus) -> Outcome {
    let mut counts: Vec<_> =
        partners.by_state.iter().map(|(&state, &count)| (Health::Copy(state), count)).collect();
    // Those whose logins may fail, though their copy is sound, are counted apart.
    for partner in partners.attention.iter().filter(|it| it.health() != Health::Copy(it.state)) {
        let (state, health) = (Health::Copy(partner.state), partner.health());
        counts.iter_mut().filter(|it| it.0 == state).for_each(|it| it.1 = it.1.saturating_sub(1));
        match counts.iter_mut().find(|it| it.0 == health) {
            Some((_, count)) => *count += 1,
            None => counts.push((health, 1)),
        }
    }
    let mut counts: Vec<_> = counts.into_iter().map(|it| (it.0.to_string(), it.1)).collect();
    counts.push(("expiring".into(), partners.expiring.saturating_sub(partners.expired)));
    counts.push(("disabled".into(), partners.disabled));
    let counts: Vec<_> = counts
        .iter()
        .filter(|it| it.1 > 0)
        .map(|(word, count)| format!("{count} {word}"))
        .collect();
    print_row("partners", if counts.is_empty() { "none".into() } else { counts.join(", ") })?;
    partners.attention.iter().try_for_each(print_partner)?;
    let mut refused = partners.refused_files.iter();
    refused.try_for_each(|it| print_row("refused", format_args!("{}: {}", it.file, it.error)))
}

fn print_partner(partner: &PartnerStatus) -> Outcome {
    let expiring = if partner.expiring && !partner.expired { ", expiring" } else { "" };
    print_row("partner", format_args!("{}: {}{expiring}", partner.name, partner.health()))?;
    print_row("  checked", partner.checked_at.map_or("never".into(), |time| time.to_string()))?;
    print_filled("  expires", partner.valid_until)?;
    print_filled("  keys end", partner.certificates_end)?;
    partner.held_keys.iter().try_for_each(|key| print_row("  held key", key))?;
    print_filled("  error", partner.error.as_ref())?;
    partner.findings.iter().try_for_each(|it| {
        // The rows above already show the other problems.
        print_filled(
            "  problem",
            Some(&it.detail).filter(|_| it.topic == "key" || partner.denied),
        )?;
        print_filled("  to mend", it.remedy.as_ref())
    })
}
