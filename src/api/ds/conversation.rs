//! The next step of a visit: back to the service with an IdP, or the page in one of its states.

use futures_util::future::join_all;
use http::StatusCode;
use http::header::{LOCATION, SET_COOKIE};

use super::browser;
use super::choice::Choice;
use super::page::{Content, Form, Page, Paging, Results, Sentence};
use super::settings::Settings;
use super::texts::{Texts, fill};
use super::theme::Theme;
use super::visit::{BRIEFLY, Visit};
use crate::api::reply::{Reply, header};
use crate::error::{Code, Error, Result};
use crate::search::Card;
use crate::services::chooser::{Chooser, Offer, Outcome, PAGE};

const SINGLE: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol:single";

pub struct Conversation<'a> {
    pub settings: &'a Settings,
    pub theme: &'a Theme,
    pub texts: &'a Texts,
    pub languages: &'a [String],
    pub chooser: &'a Chooser,
    pub visit: Visit<'a>,
}

impl Conversation<'_> {
    pub async fn reply(&self) -> Result<Reply> {
        let Visit { fields, is_posted, .. } = self.visit;
        let understood = fields.filled("policy")?.is_none_or(|policy| policy == SINGLE);
        let typed = fields.optional("email")?.filter(|_| is_posted);
        let (login_hint, domain_hint) =
            (fields.filled("login_hint")?, fields.filled("domain_hint")?);
        if fields.flag("isPassive")? {
            let typed = typed.filter(|it| !it.is_empty()).or(login_hint).or(domain_hint);
            let idp = if understood { self.passive_choice(typed).await } else { None };
            return Ok(self.redirect(idp.as_deref()));
        }
        if !understood {
            return Err(Code::InvalidRequest.because(format!("the only policy is {SINGLE}")));
        }
        if is_posted && fields.flag("forget")? {
            let mut reply = self.show(Form::default(), &[], StatusCode::OK).await;
            reply.headers_mut().insert(SET_COOKIE, browser::forgetting());
            return Ok(reply);
        }
        if let Some(chosen) = fields.filled("idp")?.filter(|_| is_posted) {
            return Ok(self.accept(chosen, typed.unwrap_or_default()).await);
        }
        match typed.or(domain_hint) {
            None if !is_posted => {
                let form = Form { typed: login_hint.unwrap_or_default(), ..Form::default() };
                Ok(self.show(form, &self.remembered(), StatusCode::OK).await)
            }
            typed => {
                let (typed, offset) = (typed.unwrap_or_default(), fields.number("offset")?);
                let outcome = self.chooser.find(typed, offset.unwrap_or(0), self.languages).await;
                Ok(self.present(typed, outcome).await)
            }
        }
    }

    async fn passive_choice(&self, typed: Option<&str>) -> Option<String> {
        match typed {
            Some(typed) => match self.chooser.find(typed, 0, &[]).await {
                Outcome::One(idp) => Some(idp),
                _ => None,
            },
            None => Some(self.chooser.card_of(self.remembered().first()?).await?.id),
        }
    }

    /// A choice counts only if it is one that would have been offered.
    async fn accept(&self, chosen: &str, typed: &str) -> Reply {
        let is_shortcut =
            self.remembered().iter().chain(&self.settings.suggested).any(|it| it == chosen);
        let outcome = self.chooser.confirm(chosen, typed, is_shortcut).await;
        self.present(typed, outcome).await
    }

    async fn present(&self, typed: &str, outcome: Outcome) -> Reply {
        let (texts, mut status) = (self.texts, StatusCode::OK);
        let results = |caption, sought: &str, offer| Some(self.results(caption, sought, offer));
        let (problem, results) = match outcome {
            Outcome::One(idp) => return self.return_with(&idp),
            Outcome::Several { domain, offer } => (None, results(&texts.several, &domain, offer)),
            Outcome::Matches(offer) => (None, results(&texts.matches, typed.trim(), offer)),
            Outcome::NoMatch => (Some(fill(&texts.no_name, &[("typed", typed.trim())])), None),
            Outcome::NotOffered(domain) => {
                (Some(fill(&texts.not_offered, &[("typed", &domain)])), None)
            }
            Outcome::Failed { sought, error, perhaps } => {
                if error.code.is_outage() {
                    status = StatusCode::SERVICE_UNAVAILABLE;
                }
                let perhaps = perhaps.and_then(|offer| results(&texts.perhaps, "", offer));
                (Some(advice(texts, &error, &sought)), perhaps)
            }
        };
        let remembered = if results.is_none() { self.remembered() } else { Vec::new() };
        self.show(Form { typed, problem, results, ..Form::default() }, &remembered, status).await
    }

    fn results(&self, caption: &str, sought: &str, offer: Offer) -> Results {
        Results {
            caption: Sentence::new(caption, "typed", sought),
            choices: self.choices(&offer.cards),
            some_unavailable: offer.some_unavailable,
            paging: Paging::of(self.texts, offer.offset, PAGE, offer.total),
        }
    }

    /// Completes `form` with the service's name and the shortcuts, which every state shows.
    async fn show(&self, form: Form<'_>, remembered: &[String], status: StatusCode) -> Reply {
        let (name, remembered, mut suggested) = tokio::join!(
            self.visit.service_name(self.languages),
            self.shortcuts(remembered),
            self.shortcuts(&self.settings.suggested),
        );
        let listed = form.results.iter().flat_map(|it| &it.choices).map(|it| &it.id);
        let shown: Vec<_> = listed.chain(remembered.iter().map(|it| &it.id)).collect();
        suggested.retain(|card| !shown.contains(&&card.id));
        let host = self.visit.back.host();
        let form = Form {
            carried: &self.visit.carried,
            service: Sentence::new(
                &self.texts.continue_to,
                "service",
                name.as_ref().unwrap_or(&host),
            ),
            service_host: name.is_some().then_some(host),
            remembered: self.choices(&remembered),
            suggested: self.choices(&suggested),
            ..form
        };
        Page { theme: self.theme, texts: self.texts, content: Content::Form(form.into()) }
            .reply(status)
    }

    /// An IdP that is slow to resolve is left out, so that it does not hold up the page.
    async fn shortcuts(&self, ids: &[String]) -> Vec<Card> {
        let cards = ids.iter().map(|id| tokio::time::timeout(BRIEFLY, self.chooser.card_of(id)));
        join_all(cards).await.into_iter().flatten().flatten().collect()
    }

    fn choices(&self, cards: &[Card]) -> Vec<Choice> {
        Choice::all_of(cards, self.languages, self.settings.idp_logos)
    }

    fn remembered(&self) -> Vec<String> {
        let is_on = !self.settings.remember.0.is_zero();
        if is_on { browser::remembered(self.visit.headers) } else { Vec::new() }
    }

    /// What a link's hint led to is not remembered, since the user did not choose it.
    fn return_with(&self, idp: &str) -> Reply {
        let mut reply = self.redirect(Some(idp));
        let cookie = browser::remembering(idp, self.settings.remember.0, self.visit.headers);
        reply
            .headers_mut()
            .extend(cookie.filter(|_| self.visit.is_posted).map(|it| (SET_COOKIE, it)));
        reply
    }

    fn redirect(&self, idp: Option<&str>) -> Reply {
        let mut reply = self.theme.reply(StatusCode::FOUND, String::new());
        reply.headers_mut().insert(LOCATION, header(self.visit.back.with(idp)));
        reply
    }
}

/// Tells the user what to do next. The error's detail is for operators, so it is not shown.
fn advice(texts: &Texts, error: &Error, sought: &str) -> String {
    let text = match error.code {
        Code::InvalidIdentifier | Code::InvalidRequest => &texts.enter_something,
        Code::NotFound | Code::Denied => &texts.no_domain,
        code if code.is_outage() => &texts.outage,
        _ => &texts.unverified,
    };
    fill(text, &[("typed", sought), ("code", error.code.as_str())])
}
