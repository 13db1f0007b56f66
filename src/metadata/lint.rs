//! Breaches of the MUSTs in "Metadata Extensions for Registration and Publication Information".
//!
//! The document is judged as it was published, before groups hand anything down to their members.
//! Whether a policy's URL is immutable (§2.1.2, §2.2.2) cannot be told from a document.

use std::collections::HashSet;
use std::io::BufRead;

use super::warnings::Warning;
use crate::limits::Limits;
use crate::xml::{self, Event, Strictness, Tag, datatype, excerpt, ns};

const MOST_REPORTED: usize = 100;

/// The three elements that may extend an entity or a group.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Container {
    RegistrationInfo,
    PublicationInfo,
    PublicationPath,
}

/// An open element.
enum Frame {
    Descriptor {
        name: String,
        holds: Vec<Container>,
    },
    /// Of the descriptor just outside it.
    Extensions,
    Container {
        policy_languages: HashSet<String>,
    },
    Other,
}

#[derive(Default)]
struct Lint {
    open: Vec<Frame>,
    breaches: Vec<Warning>,
    unreported: usize,
}

/// Whether a warning from reading a document tells of something that [`breaches`] lists too.
pub fn covers(warning: &Warning) -> bool {
    match warning {
        Warning::Member { warning, .. } => covers(warning),
        other => matches!(other, Warning::RepeatedRpi { .. } | Warning::OverriddenRpi { .. }),
    }
}

/// Streams through a document. Of a malformed one, only what precedes the flaw is judged.
pub fn breaches(document: impl BufRead, limits: &Limits) -> Vec<Warning> {
    let mut lint = Lint::default();
    // Whoever reads the document for its entities reports why it is malformed.
    let _ = xml::read(document, limits, Strictness::AsSaved, |event| {
        match event {
            Event::Start(tag) => {
                let frame = lint.enter(tag);
                lint.open.push(frame);
            }
            Event::End(_) => drop(lint.open.pop()),
            _ => {}
        }
        Ok(())
    });
    if lint.unreported > 0 {
        lint.breaches.push(Warning::MoreRpiBreaches(lint.unreported));
    }
    lint.breaches
}

impl Lint {
    fn enter(&mut self, tag: &Tag<'_>) -> Frame {
        let descriptor = |name| Frame::Descriptor { name, holds: Vec::new() };
        match (tag.namespace(), tag.local_name()) {
            (ns::MD, "EntityDescriptor") => descriptor(format!(
                "entity {}",
                excerpt(tag.attribute("entityID").unwrap_or_default())
            )),
            (ns::MD, "EntitiesDescriptor") => descriptor(match tag.attribute("Name") {
                Some(name) => format!("group {}", excerpt(name)),
                None => "a group".into(),
            }),
            (ns::MD, "Extensions")
                if matches!(self.open.last(), Some(Frame::Descriptor { .. })) =>
            {
                Frame::Extensions
            }
            (ns::MDRPI, _) => self.check(tag),
            _ => Frame::Other,
        }
    }

    fn check(&mut self, tag: &Tag<'_>) -> Frame {
        match tag.local_name() {
            "RegistrationInfo" => {
                self.check_attributes(
                    tag,
                    &["registrationAuthority"],
                    "registrationInstant",
                    "2.1.1",
                );
                return self.check_place(tag, Container::RegistrationInfo, "2.1");
            }
            "PublicationInfo" => {
                self.check_attributes(tag, &["publisher"], "creationInstant", "2.2.1");
                return self.check_place(tag, Container::PublicationInfo, "2.2");
            }
            "PublicationPath" => return self.check_place(tag, Container::PublicationPath, "2.3"),
            // The prose has the first spelling, and a schema fragment the second.
            "Publication" => {
                self.check_attributes(
                    tag,
                    &["publisher", "publisherID"],
                    "creationInstant",
                    "2.3.2",
                );
            }
            "RegistrationPolicy" => self.check_language(tag, "2.1.1"),
            "UsagePolicy" => self.check_language(tag, "2.2.1"),
            _ => {}
        }
        Frame::Other
    }

    fn check_place(&mut self, tag: &Tag<'_>, container: Container, clause: &str) -> Frame {
        let has_it = |frame: &Frame| match frame {
            Frame::Descriptor { holds, .. } => holds.contains(&container),
            _ => false,
        };
        let breach = match self.open.as_mut_slice() {
            [.., descriptor, Frame::Extensions] if has_it(descriptor) => {
                Some("must not appear twice")
            }
            [outer @ .., Frame::Descriptor { holds, .. }, Frame::Extensions] => {
                holds.push(container);
                let is_inherited =
                    container != Container::PublicationInfo && outer.iter().any(has_it);
                is_inherited.then_some("must not appear where an enclosing group has one")
            }
            _ => Some("must be in the Extensions of an entity or a group"),
        };
        if let Some(breach) = breach {
            self.report(tag, breach, clause);
        }
        Frame::Container { policy_languages: HashSet::new() }
    }

    fn check_attributes(&mut self, tag: &Tag<'_>, spellings: &[&str], instant: &str, clause: &str) {
        let is_set = |name: &&str| tag.attribute(name).is_some_and(|v| !v.trim_ascii().is_empty());
        if let Some(required) = spellings.first().filter(|_| !spellings.iter().any(is_set)) {
            self.report(tag, &format!("must have a {required}"), clause);
        }
        if let Some(time) = tag.attribute(instant)
            && !(time.trim_ascii().ends_with('Z') && datatype::date_time(time).is_some())
        {
            let breach = format!("must give {instant} in UTC with a Z, not as {}", excerpt(time));
            self.report(tag, &breach, clause);
        }
    }

    fn check_language(&mut self, tag: &Tag<'_>, clause: &str) {
        let Some(Frame::Container { policy_languages }) = self.open.last_mut() else { return };
        let lang = tag.attributes().find(|a| (a.namespace, a.local_name) == (ns::XML, "lang"));
        match lang.map(|lang| excerpt(&lang.value.trim_ascii().to_ascii_lowercase())) {
            None => self.report(tag, "must have an xml:lang", clause),
            Some(lang) if !policy_languages.insert(lang.clone()) => {
                self.report(tag, &format!("must not appear twice for the language {lang}"), clause);
            }
            Some(_) => {}
        }
    }

    fn report(&mut self, tag: &Tag<'_>, breach: &str, clause: &str) {
        if self.breaches.len() == MOST_REPORTED {
            self.unreported += 1;
            return;
        }
        let owner = self.open.iter().rev().find_map(|frame| match frame {
            Frame::Descriptor { name, .. } => Some(name.as_str()),
            _ => None,
        });
        self.breaches.push(Warning::RpiBreach {
            owner: owner.unwrap_or("the document").into(),
            element: tag.local_name().into(),
            breach: breach.into(),
            clause: clause.into(),
        });
    }
}

#[cfg(test)]
mod tests {
    use mocks::metadata::{Entity, Group};

    use super::*;

    const INFO: &str = r#"<r:PublicationInfo publisher="p"/>"#;
    const PATH: &str = r#"<r:PublicationPath><r:Publication publisherID="p"/></r:PublicationPath>"#;
    const REGISTRATION: &str = r#"<r:RegistrationInfo registrationAuthority="a"/>"#;

    fn lint(group: Group) -> Vec<String> {
        let xml = group.attribute("xmlns:r", ns::MDRPI).xml();
        breaches(xml.as_bytes(), &Limits::default()).iter().map(Warning::to_string).collect()
    }

    fn with(extension: &str) -> Group {
        Group::of([Entity::idp("urn:x").extension(extension)])
    }

    fn policies(container: &str, policy: &str, languages: [&str; 2]) -> String {
        let policies =
            languages.map(|lang| format!("<r:{policy} {lang}>urn:p</r:{policy}>")).concat();
        format!(
            r#"<r:{container} publisher="p" registrationAuthority="a">{policies}</r:{container}>"#
        )
    }

    #[test]
    fn conforming_metadata_has_no_breach() {
        let two =
            policies("RegistrationInfo", "RegistrationPolicy", ["xml:lang='en'", "xml:lang='de'"]);
        let entity = Entity::sp("urn:x")
            .extension(&two)
            .extension(PATH)
            .published_by("p", "2020-01-01T00:00:00Z");
        let sibling = Group::of([Entity::sp("urn:y")]).extension(REGISTRATION).extension(PATH);
        let group = Group::default().extension(INFO).member(&sibling.xml()).member(&entity.xml());
        assert_eq!(lint(group), [""; 0]);
    }

    #[test]
    fn each_must_is_checked() {
        let twice = ["xml:lang='en'", "xml:lang='EN'"];
        let mut cases = vec![
            (with("<r:RegistrationInfo/>"), "must have a registrationAuthority"),
            (with("<r:PublicationInfo publisher=' '/>"), "must have a publisher"),
            (with(&PATH.replace("publisherID", "x")), "Publication must have a publisher"),
            (
                with(
                    &REGISTRATION
                        .replace("/>", " registrationInstant='2020-01-01T00:00:00+00:00'/>"),
                ),
                "UTC",
            ),
            (with(&INFO.replace("/>", " creationInstant='2020-01-01T00:00:00'/>")), "UTC"),
            (with(&PATH.replace("/>", " creationInstant='Z'/>")), "UTC"),
            (with(&policies("RegistrationInfo", "RegistrationPolicy", twice)), "language \"en\""),
            (with(&policies("PublicationInfo", "UsagePolicy", twice)), "language \"en\""),
            (with(&policies("PublicationInfo", "UsagePolicy", ["", "xml:lang='en'"])), "xml:lang"),
        ];
        for container in [REGISTRATION, INFO, PATH] {
            cases.push((with(&container.repeat(2)), "must not appear twice"));
            cases.push((Group::of([Entity::idp("urn:x").role_extension(container)]), "must be in"));
            cases.push((Group::of([Entity::idp("urn:x").child(container)]), "must be in"));
        }
        for inherited in [REGISTRATION, PATH] {
            let outer = Group::default().extension(inherited).member(&with(inherited).xml());
            cases.push((outer, "an enclosing group"));
        }
        for (group, words) in cases {
            let found = lint(group);
            assert!(matches!(&found[..], [one] if one.contains(words)), "{words}: {found:?}");
            assert!(found[0].starts_with("entity \"urn:x\": "), "{found:?}");
        }
    }

    #[test]
    fn the_report_is_bounded() {
        let found = lint(with(&INFO.repeat(MOST_REPORTED + 8)));
        assert_eq!(found[MOST_REPORTED..], ["and 7 more breaches of mdrpi"]);
    }
}
