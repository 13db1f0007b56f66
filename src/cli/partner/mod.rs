//! `samlmd partner`, which works on the files of `partners.directory`. No route adds a partner, so
//! whoever can open the socket has no say in what is admitted.

mod add;
mod change;
mod files;
mod list;
mod show;
mod summary;
mod writing;

use clap::Subcommand;

pub use self::files::{entity_id_of, warn_of_faults};
pub use self::list::print_status;
use super::output::Outcome;

#[derive(Subcommand)]
pub enum Command {
    /// Fetch a customer's metadata, show what will be trusted, and add it
    Add(add::Add),
    /// List the partners of the settings and of partners.directory, each with its state
    List(list::List),
    /// Show how a partner stands in the running daemon, with its certificates and last changes
    Show(show::Show),
    /// Block a partner: its entityID is denied from every source, and its domains lead nowhere
    Disable(change::Named),
    /// Serve a disabled partner again
    Enable(change::Named),
    /// Approve the signing keys that a partner publishes now, and hold any other back
    Approve(change::Named),
    /// Remove a partner's file from partners.directory. Another source may then answer for it
    Remove(change::Named),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Add(command) => command.run(),
            Self::List(command) => command.run(),
            Self::Show(command) => command.run(),
            Self::Disable(partner) => partner.set_disabled(true),
            Self::Enable(partner) => partner.set_disabled(false),
            Self::Approve(partner) => partner.approve(),
            Self::Remove(partner) => partner.remove(),
        }
    }
}
