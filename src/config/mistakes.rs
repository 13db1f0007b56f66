//! How a mistake in the settings is told: where it is, and what to write, without any secret.

use toml::de::{DeTable, DeValue};

use super::reader::{Mistake, Step};
use super::secrets::Secrets;

/// The settings whose type says too little of itself.
const ADDRESSES: [&str; 2] = ["listen.tcp", "discovery.listen"];
const LONGEST_EXCERPT: usize = 200;

pub fn in_syntax(text: &str, error: &toml::de::Error) -> String {
    let offset = error.span().map(|span| span.start);
    let line = offset.and_then(|it| line_at(text, it)).map(|(_, line)| line).unwrap_or_default();
    // A web page or a word processor puts these in, and they look like the right ones.
    let hint = line.chars().find_map(|character| match character {
        '\u{2018}'..='\u{201e}' => Some("; retype the line's curly quotes as straight ones"),
        '\u{a0}' | '\u{2000}'..='\u{200b}' | '\u{202f}' | '\u{3000}' => {
            Some("; retype the line's spaces, of which one is not a plain space")
        }
        _ => None,
    });
    located(text, offset, &[error.message().trim_end(), hint.unwrap_or_default()].concat())
}

pub fn in_file(text: &str, mistake: &Mistake) -> String {
    let problem = format!("{}: {}", mistake.setting(), problem_of(mistake));
    located(text, offset_of(text, &mistake.path), &problem)
}

pub fn problem_of(mistake: &Mistake) -> String {
    if ADDRESSES.contains(&mistake.setting().as_str()) {
        return "expected an address and a port, such as \"127.0.0.1:8080\"".into();
    }
    Secrets::default().hide_in(&mistake.problem)
}

fn located(text: &str, offset: Option<usize>, problem: &str) -> String {
    let Some((number, line)) = offset.and_then(|it| line_at(text, it)) else {
        return problem.into();
    };
    let line = Secrets::default().hide_in(line);
    let shown = line.trim().chars().take(LONGEST_EXCERPT);
    let line: String = shown.map(|it| if it.is_control() { ' ' } else { it }).collect();
    format!("line {number}: {problem}\n  {line}")
}

/// Its number, and the line.
fn line_at(text: &str, offset: usize) -> Option<(usize, &str)> {
    let index = text.get(..offset)?.matches('\n').count();
    Some((index + 1, text.split('\n').nth(index)?))
}

fn offset_of(text: &str, path: &[Step]) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut offset) = (&root, None);
    for step in path {
        let inner = match step {
            Step::Key(key) => value.get(key.as_str())?,
            Step::Index(index) => value.get(*index)?,
        };
        (value, offset) = (inner.get_ref(), Some(inner.span().start));
    }
    offset
}
