//! Printing, and how a command fails.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;
use serde_json::Value;

use crate::error::{Code, Error, SettingsError};
use crate::log::write_failure;
use crate::wire::Problem;

pub const EXIT_STATUS: &str = "0 success, 1 refused or not found, 2 wrong usage or settings.";

pub type Outcome = Result<(), Failure>;

pub enum Failure {
    /// Wrong usage or settings.
    Usage(String),
    Refused(Error),
    /// Already explained on standard output, and only the exit status is left.
    Reported(u8),
}

impl Failure {
    pub fn usage(problem: impl Display) -> Self {
        Self::Usage(problem.to_string())
    }

    pub fn report(self) -> ExitCode {
        match &self {
            Self::Usage(problem) => write_failure(&format!("samlmd: {}", problem.trim_end())),
            Self::Refused(error) => {
                write_failure(&format!("samlmd: {}: {}", error.code, plain(&error.detail)));
                for attempt in error.attempts.iter().filter(|_| error.attempts.len() > 1) {
                    let (location, detail) = (plain(&attempt.location), plain(&attempt.detail));
                    write_failure(&format!("  tried {location}: {}: {detail}", attempt.code));
                }
            }
            Self::Reported(_) => {}
        }
        self.status().into()
    }

    /// With `--json`, prints the failure as a problem object instead.
    pub fn in_json_if(self, json: bool) -> Self {
        let error = match &self {
            Self::Usage(problem) if json => Code::InvalidRequest.because(problem),
            Self::Refused(error) if json => error.clone(),
            _ => return self,
        };
        let _ = print_json(&Problem::of(&error));
        Self::Reported(self.status())
    }

    fn status(&self) -> u8 {
        match self {
            Self::Refused(error) if error.code != Code::InvalidRequest => 1,
            Self::Refused(_) | Self::Usage(_) => 2,
            Self::Reported(status) => *status,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Self {
        Self::usage(error)
    }
}

/// A line on standard output. A reader that has seen enough, such as `head`, is no failure.
pub fn print(line: impl Display) -> Outcome {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::usage(format_args!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl Serialize) -> Outcome {
    print(serde_json::to_string_pretty(value).map_err(Failure::usage)?)
}

/// A labelled line, whose value may come from anyone.
pub fn print_row(label: &str, value: impl Display) -> Outcome {
    print(format_args!("{label:<11} {}", plain(&value.to_string())))
}

/// The same, if there is a value.
pub fn print_filled(label: &str, value: Option<impl Display>) -> Outcome {
    value.map_or(Ok(()), |value| print_row(label, value))
}

/// What JSON calls a variant.
pub fn name_of(variant: impl Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(Value::String(name)) => name,
        _ => String::new(),
    }
}

/// A line on standard error.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Text from outside, made unable to drive a terminal, fake a line, or turn one round.
pub fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            plain.extend(character.escape_default());
        } else {
            plain.push(character);
        }
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outside_text_cannot_drive_the_terminal() {
        assert_eq!(plain("é\u{1b}[2J\nok\u{202e}"), r"é\u{1b}[2J\nok\u{202e}");
    }
}
