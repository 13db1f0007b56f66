//! `samlmd completions` and `samlmd man`, both made from the command definitions.

use std::io::{self, Write};

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use super::examples;
use super::output::{EXIT_STATUS, Failure, Outcome, print};
use super::settings::SYSTEM_CONFIG;

pub fn completions(mut root: Command, shell: Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut root, "samlmd", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}

/// One page, with a part for each command.
pub fn man(root: Command) -> Outcome {
    let mut root = root.disable_help_subcommand(true).disable_help_flag(true);
    root.build();
    let mut page = Vec::new();
    write_page(&root, &mut page).map_err(Failure::usage)?;
    print(String::from_utf8_lossy(&page).trim_end())
}

fn write_page(root: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let man = Man::new(root.clone());
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    root.get_subcommands().try_for_each(|command| write_command(command, page))?;
    writeln!(page, ".SH ENVIRONMENT\n.TP\nSAMLMD_CONFIG\nThe settings file.")?;
    writeln!(page, ".TP\nSAMLMD_SECTION_KEY\nOne setting, in place of the file's.")?;
    writeln!(page, ".SH \"EXIT STATUS\"\n{EXIT_STATUS}")?;
    writeln!(page, ".SH FILES\n.TP\n{SYSTEM_CONFIG}\nThe settings.")
}

fn write_command(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    if command.has_subcommands() {
        return command.get_subcommands().try_for_each(|inner| write_command(inner, page));
    }
    writeln!(page, ".SS \"{}\"", command.get_bin_name().unwrap_or_default())?;
    let (man, mut sections) = (Man::new(command.clone()), Vec::new());
    // The page's own synopsis would show options without their values.
    let usage = command.clone().render_usage().to_string();
    let mut synopsis = Roff::new();
    for line in usage.trim_start_matches("Usage:").lines() {
        synopsis.text([bold(line.trim())]).control("br", []);
    }
    sections.extend(synopsis.to_roff().bytes());
    man.render_description_section(&mut sections)?;
    if command.get_arguments().next().is_some() {
        man.render_options_section(&mut sections)?;
    }
    let mut shown = Roff::new();
    shown.control("PP", []);
    for example in examples::of(command.get_bin_name().unwrap_or_default()) {
        shown.text([roman(format!("$ {example}"))]).control("br", []);
    }
    sections.extend(shown.to_roff().bytes());
    // Within a command's part, the sections are only paragraphs.
    let sections = String::from_utf8_lossy(&sections);
    sections.lines().try_for_each(|line| {
        writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })
    })
}
