//! How a mistake in the settings is told: where it is, and what to write, without any secret.

use toml::de::{DeTable, DeValue};

use super::reader::{Mistake, Step};
use super::secrets::Secrets;

/// The settings whose type says too little of itself.
const ADDRESSES: [&str; 2] = ["listen.tcp", "discovery.listen"];
const LONGEST_EXCERPT: usize = 200;

pub fn in_syntax(text: &str, error: &toml::de::Error) -> String {
    located(text, error.span().map(|span| span.start), error.message().trim_end())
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
    let Some((before, after)) = offset.and_then(|it| text.split_at_checked(it)) else {
        return problem.into();
    };
    let number = before.matches('\n').count() + 1;
    let (start, end) = (before.rsplit('\n').next(), after.split('\n').next());
    let line = Secrets::default().hide_in(&[start, end].map(Option::unwrap_or_default).concat());
    let shown = line.trim().chars().take(LONGEST_EXCERPT);
    let line: String = shown.map(|it| if it.is_control() { ' ' } else { it }).collect();
    format!("line {number}: {problem}\n  {line}")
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
