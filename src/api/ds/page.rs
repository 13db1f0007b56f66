//! The page, in each of its states. The template escapes all that it is given.

use std::sync::LazyLock;

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use http::{HeaderValue, StatusCode};

use crate::api::reply::{self, Reply, header};
use crate::crypto::sha256;
use crate::error::{Code, Error, Result};
use crate::identifier::EntityId;
use crate::metadata::Entity;
use crate::metadata::model::Model;
use crate::role::Role;

const STYLE: &str = include_str!("page.css");

/// There is no `form-action`: browsers apply it to every redirect after a form, and these lead on
/// through the service provider to any IdP.
static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(sha256(STYLE.as_bytes()));
    header(format!(
        "default-src 'none'; style-src 'sha256-{style}'; base-uri 'none'; frame-ancestors 'none'"
    ))
});

#[derive(Default, Template)]
#[template(path = "page.html", config = "src/api/ds/askama.toml")]
pub struct Page<'a> {
    /// A heading and a text, in place of the form.
    pub notice: Option<(&'a str, &'a str)>,
    /// For whoever the user reports the notice to.
    pub cause: Option<&'a str>,
    pub carried: Vec<(&'static str, &'a str)>,
    /// The host that the user is on the way to.
    pub service: String,
    pub typed: &'a str,
    pub problem: Option<String>,
    pub choices: Vec<Choice>,
    pub remembered: Option<Choice>,
}

pub struct Choice {
    id: String,
    name: String,
    /// Shown too, since an IdP chooses its own display name, but not its domain.
    whereabouts: String,
}

impl<'a> Page<'a> {
    pub fn notice(heading: &'a str, text: &'a str) -> Self {
        Self { notice: Some((heading, text)), ..Self::default() }
    }

    /// For a request that cannot be answered at all.
    pub fn refusal(error: &'a Error) -> Reply {
        if error.code.is_outage() {
            return Self::notice("Sign-in is unavailable", "Try again in a minute.")
                .reply(StatusCode::SERVICE_UNAVAILABLE);
        }
        let text = "Go back to the service and try again. If that fails, tell its help desk this:";
        Self { cause: Some(&error.detail), ..Self::notice("This sign-in link does not work", text) }
            .reply(StatusCode::BAD_REQUEST)
    }

    /// The form again, with what to do next. The error's detail is for operators, and stays here.
    pub fn explaining(self, error: &Error) -> Reply {
        let domain = self.domain();
        let problem = match error.code {
            Code::InvalidIdentifier | Code::InvalidRequest => {
                "Enter an email address, such as name@example.org, or just the part after the @."
                    .into()
            }
            Code::NotFound | Code::Denied => format!(
                "We found no sign-in for {domain}. Check the spelling, try another address, or \
                 ask your help desk."
            ),
            code if code.is_outage() => {
                format!("We could not look up {domain} just now. Try again in a minute.")
            }
            code => format!(
                "The sign-in for {domain} could not be verified, so we did not send you there. \
                 Ask your help desk, and mention “{code}”."
            ),
        };
        let status =
            if error.code.is_outage() { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK };
        Self { problem: Some(problem), ..self }.reply(status)
    }

    pub fn reply(&self, status: StatusCode) -> Reply {
        guarded(status, self.render().unwrap_or_default())
    }

    /// In the user's own script, not as DNS spells it.
    fn domain(&self) -> String {
        tidied(self.typed.rsplit('@').next().unwrap_or_default())
    }
}

impl Choice {
    /// In the order of their names. Those that would look alike show their whole entityID.
    pub fn all_of<'a>(
        idps: impl Iterator<Item = &'a Entity>,
        languages: &[String],
    ) -> Result<Vec<Self>> {
        let mut choices = idps.map(|idp| Self::of(idp, languages)).collect::<Result<Vec<_>>>()?;
        let look = |choice: &Self| (choice.name.to_lowercase(), choice.whereabouts.clone());
        choices.sort_by_key(look);
        for alike in choices.chunk_by_mut(|a, b| look(a) == look(b)).filter(|it| it.len() > 1) {
            alike.iter_mut().for_each(|choice| choice.whereabouts.clone_from(&choice.id));
        }
        Ok(choices)
    }

    fn of(entity: &Entity, languages: &[String]) -> Result<Self> {
        let host = EntityId::parse(&entity.id, usize::MAX)
            .ok()
            .and_then(|id| Some(id.host()?.to_string()));
        let whereabouts = host.unwrap_or_else(|| entity.id.clone());
        let model = Model::of(entity)?;
        let name = model.display_name(Role::Idp, languages).unwrap_or(&whereabouts);
        Ok(Self { id: entity.id.clone(), name: name.chars().take(120).collect(), whereabouts })
    }
}

/// Phone keyboards add capitals, and a space after each dot.
pub fn tidied(typed: &str) -> String {
    typed.split_whitespace().collect::<String>().to_lowercase()
}

pub fn guarded(status: StatusCode, html: String) -> Reply {
    let mut reply = reply::whole("text/html; charset=utf-8", html);
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_SECURITY_POLICY, POLICY.clone());
    reply.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    reply
}
