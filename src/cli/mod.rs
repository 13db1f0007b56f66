//! The command-line door: arguments in, text and an exit status out, and no decisions.
//!
//! Commands that ask the resolver something are HTTP clients of the daemon (`client`), or of one
//! that lives only as long as the command. So both give the same answers.

mod admin;
mod assertion;
mod check;
mod client;
mod confirmation;
mod constituents;
mod doctor;
mod keygen;
mod lookup;
mod manual;
mod output;
mod partner;
mod progress;
mod record;
mod serve;
mod sign;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use self::output::Failure;
use crate::config::Config;
use crate::error::SettingsError;

const SYSTEM_CONFIG: &str = "/etc/samlmd/config.toml";
const EXIT_STATUS: &str = "0 success, 1 refused or not found, 2 wrong usage or settings.";

type Outcome = Result<(), Failure>;

/// Finds, verifies, caches and serves SAML metadata.
#[derive(Parser)]
#[command(
    name = "samlmd",
    version,
    max_term_width = 100,
    after_help = format!("Exit status: {EXIT_STATUS}")
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon
    Serve(ConfigFile),
    /// Find and verify the metadata of an entityID
    Resolve(lookup::Resolve),
    /// Find the identity provider of an email address
    Discover(lookup::Discover),
    /// Verify a metadata file, offline
    Check(check::Check),
    /// Verify an assertion by its issuer's metadata, and show what it says
    Assertion(assertion::Assertion),
    /// Print a holder-of-key SubjectConfirmation for a certificate
    Confirmation(confirmation::Confirmation),
    /// List the organisations that an entity represents
    Constituents(constituents::Constituents),
    /// Add, list and remove partners: customers' IdPs, by their metadata URL
    #[command(subcommand)]
    Partner(partner::Command),
    /// Work with the settings
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Make a signing key and its certificate
    Keygen(keygen::Keygen),
    /// Sign a metadata file, and set its lifetimes
    Sign(sign::Sign),
    /// Print the DNS record that publishes a metadata URL
    Record(record::Record),
    /// Check a live publication, and say how to mend it
    Doctor(doctor::Doctor),
    /// Show a running daemon's feeds and caches
    Status(admin::ShowStatus),
    /// Make a running daemon forget one entity, or all
    Flush(admin::Flush),
    /// Exit 0 if a running daemon is ready, for probes
    Health(admin::Health),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, in roff
    Man,
}

#[derive(Subcommand)]
enum ConfigCommand {
    /// Validate the settings and the files that they name
    Check(ConfigFile),
}

#[derive(Args)]
struct ConfigFile {
    /// The settings file [default: /etc/samlmd/config.toml, if it exists]
    #[arg(long, short, value_name = "FILE", env = "SAMLMD_CONFIG")]
    config: Option<PathBuf>,
}

/// Runs the `samlmd` command with these arguments, of which the first is the program's name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    parse(arguments.into_iter().collect())
        .and_then(dispatch)
        .map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// Ends the process where clap has the last word: on help, and on wrong usage without `--json`.
fn parse(arguments: Vec<OsString>) -> Result<Command, Failure> {
    match Cli::try_parse_from(&arguments) {
        Ok(cli) => Ok(cli.command),
        Err(error) if error.use_stderr() && arguments.iter().any(|it| it == "--json") => {
            let _ = error.print();
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
            Err(Failure::Usage(cause).in_json_if(true))
        }
        Err(error) => error.exit(),
    }
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Serve(file) => serve::serve(&file),
        Command::Resolve(command) => command.run(),
        Command::Discover(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Assertion(command) => command.run(),
        Command::Confirmation(command) => command.run(),
        Command::Constituents(command) => command.run(),
        Command::Config(ConfigCommand::Check(file)) => serve::check(&file),
        Command::Partner(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Sign(command) => command.run(),
        Command::Record(command) => command.run(),
        Command::Doctor(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Flush(command) => command.run(),
        Command::Health(command) => command.run(),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::man(),
    }
}

impl ConfigFile {
    fn path(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(SYSTEM_CONFIG)).filter(|path| path.exists()))
    }

    fn load(&self) -> Result<Config, SettingsError> {
        Config::load(self.path())
    }
}

/// Runs `work` to its end, and abandons whatever it left running.
fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    // Each thread costs memory, and a few answer more than any login system can ask.
    let cores = std::thread::available_parallelism().map_or(1, usize::from).min(8);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime =
        builder.worker_threads(cores).max_blocking_threads(cores + 3).enable_all().build();
    let runtime =
        runtime.map_err(|error| Failure::usage(format!("cannot start threads: {error}")))?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}
