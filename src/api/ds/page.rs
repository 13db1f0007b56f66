//! The page, in each of its states. The template escapes all that it is given.

use askama::Template;
use http::StatusCode;

use super::choice::Choice;
use super::texts::{Texts, fill};
use super::theme::{SCRIPT, Theme};
use crate::api::reply::Reply;

#[derive(Template)]
#[template(path = "page.html", config = "src/api/ds/askama.toml")]
pub struct Page<'a> {
    pub theme: &'a Theme,
    pub texts: &'a Texts,
    pub content: Content<'a>,
}

pub enum Content<'a> {
    Notice {
        heading: &'a str,
        text: &'a str,
        /// For whoever the user reports the notice to.
        cause: Option<&'a str>,
    },
    Form(Box<Form<'a>>),
}

#[derive(Default)]
pub struct Form<'a> {
    pub carried: &'a [(&'static str, &'a str)],
    /// Names the service that the user is signing in to.
    pub service: Sentence,
    /// Shown below a display name, which the link's author may have borrowed from another service.
    pub service_host: Option<String>,
    pub typed: &'a str,
    pub problem: Option<String>,
    pub results: Option<Results>,
    pub remembered: Vec<Choice>,
    pub suggested: Vec<Choice>,
}

pub struct Results {
    pub caption: Sentence,
    pub choices: Vec<Choice>,
    pub some_unavailable: bool,
    pub paging: Option<Paging>,
}

pub struct Paging {
    range: String,
    previous: Option<usize>,
    next: Option<usize>,
}

/// A text with one value in bold.
#[derive(Default)]
pub struct Sentence {
    before: String,
    bold: String,
    after: String,
}

impl Page<'_> {
    pub fn reply(&self, status: StatusCode) -> Reply {
        self.theme.reply(status, self.render().unwrap_or_default())
    }

    fn heading(&self) -> &str {
        match &self.content {
            Content::Notice { heading, .. } => heading,
            Content::Form(form) if form.results.is_some() && form.problem.is_none() => {
                &self.texts.choose
            }
            Content::Form(_) => &self.texts.title,
        }
    }

    fn title(&self) -> String {
        match &self.content {
            Content::Form(form) if form.problem.is_some() => {
                fill(&self.texts.error_title, &[("title", self.heading())])
            }
            _ => self.heading().into(),
        }
    }
}

impl Form<'_> {
    /// The last choice comes first, unless the field is filled in or there is a problem to show.
    fn leads_with_last_choice(&self) -> bool {
        !self.remembered.is_empty() && self.typed.is_empty() && self.problem.is_none()
    }
}

impl Paging {
    /// None if one page holds them all.
    pub fn of(texts: &Texts, offset: usize, size: usize, total: usize) -> Option<Self> {
        let end = offset.saturating_add(size).min(total);
        let [first, last, all] = [offset.saturating_add(1), end, total].map(|it| it.to_string());
        (total > size).then(|| Self {
            range: fill(&texts.range, &[("first", &first), ("last", &last), ("total", &all)]),
            previous: (offset > 0).then(|| offset.saturating_sub(size)),
            next: (end < total).then_some(end),
        })
    }
}

impl Sentence {
    pub fn new(text: &str, blank: &str, value: &str) -> Self {
        match text.split_once(&format!("{{{blank}}}")) {
            Some((before, after)) => {
                Self { before: before.into(), bold: value.into(), after: after.into() }
            }
            None => Self { before: text.into(), ..Self::default() },
        }
    }
}
