//! `samlmd partner show`.

use clap::Args;

use crate::cli::client::Client;
use crate::cli::output::{Outcome, print, print_filled, print_json, print_row};
use crate::cli::report::{no_such_partner, print_change, print_finding, question};
use crate::wire::{PartnerStatus, Report, Served};

const LAST_CHANGES: usize = 5;

#[derive(Args)]
pub struct Show {
    /// The partner's name, or its entityID
    name: String,
    #[command(flatten)]
    client: Client,
    /// Print the report, or the problem, as JSON
    #[arg(long)]
    json: bool,
}

impl Show {
    pub fn run(self) -> Outcome {
        self.show().map_err(|failure| failure.in_json_if(self.json))
    }

    fn show(&self) -> Outcome {
        let reply = self.client.ask_daemon(question(&self.name))?;
        let report: Report = reply.read()?;
        let partner = report.partner.as_ref().ok_or_else(|| no_such_partner(&self.name))?;
        if self.json {
            return print_json(&reply.into_result()?);
        }
        print_row("partner", &partner.name)?;
        print_filled("title", partner.title.as_ref())?;
        print_row("entity", &report.entity_id)?;
        partner.domains.iter().try_for_each(|domain| print_row("domain", domain))?;
        report.partner_status.as_ref().map_or(Ok(()), print_state)?;
        report.served.iter().try_for_each(|served| print_served(served, &report))?;
        if !report.findings.is_empty() {
            print("")?;
            report.findings.iter().try_for_each(print_finding)?;
        }
        if !report.history.is_empty() {
            print("")?;
        }
        report.history.iter().take(LAST_CHANGES).rev().try_for_each(print_change)
    }
}

fn print_state(status: &PartnerStatus) -> Outcome {
    let since = status.health_since().map(|time| format!(" since {time}")).unwrap_or_default();
    print_row("state", format_args!("{}{since}", status.health()))?;
    print_filled("last try", status.tried_at)?;
    print_row("last good", status.checked_at.map_or("never".into(), |time| time.to_string()))?;
    print_filled("next try", status.next_try_at)?;
    print_filled("copy ends", status.expires_at)
}

fn print_served(served: &Served, report: &Report) -> Outcome {
    print_row("location", &served.location)?;
    served.addresses.iter().try_for_each(|address| print_row("sign-on", address))?;
    served.keys.iter().try_for_each(|key| {
        print_row("key", format_args!("{} ({})", key.sha256, key.usage))?;
        print_filled("  subject", key.subject.as_ref())?;
        print_filled("  from", key.not_before)?;
        let has_ended = key.not_after.is_some_and(|end| end <= report.now);
        print_filled(if has_ended { "  expired on" } else { "  until" }, key.not_after)
    })
}
