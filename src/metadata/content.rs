//! What an entity says, as opposed to which publication it came in.

use memchr::memmem;

use super::entity::Entity;

/// What each publication of an unchanged entity sets anew, on its root and on the first step of its
/// `PublicationPath`.
const OF_ROOT: [&str; 2] = ["ID", "validUntil"];
const OF_PUBLICATION: [&str; 2] = ["creationInstant", "publicationId"];

/// The pieces of an entity's XML that stay the same when it is published again unchanged.
pub fn lasting_pieces(entity: &Entity) -> Vec<&str> {
    let mut pieces = Vec::new();
    let rest = split_tag(&entity.xml, &OF_ROOT, &mut pieces);
    // Our own writer made this XML, so every `<` begins a tag, and every value is in double quotes.
    let step = memmem::find_iter(rest.as_bytes(), ":Publication ").find_map(|at| {
        let start = rest.get(..at)?.rfind(['<', '>', ' ', '"'])?;
        rest.split_at_checked(start).filter(|(_, tag)| tag.starts_with('<'))
    });
    let rest = step.map_or(rest, |(before, tag)| {
        pieces.push(before);
        split_tag(tag, &OF_PUBLICATION, &mut pieces)
    });
    pieces.push(rest);
    pieces
}

/// Adds the attributes of the start tag that begins `xml`, less the values of `ignored` ones, and
/// returns what follows them.
fn split_tag<'a>(mut xml: &'a str, ignored: &[&str], pieces: &mut Vec<&'a str>) -> &'a str {
    while let Some((name, after)) = xml.split_once("=\"").filter(|(name, _)| !name.contains('>'))
        && let Some((value, rest)) = after.split_once('"')
    {
        pieces.push(name);
        if !ignored.contains(&name.rsplit(' ').next().unwrap_or_default()) {
            pieces.push(value);
        }
        xml = rest;
    }
    xml
}

#[cfg(test)]
mod tests {
    use mocks::metadata::{Entity, Group};

    use super::*;
    use crate::metadata::testing::verified;

    fn content(entity: Entity, publisher: &str, day: u8) -> Vec<String> {
        let group = Group::of([entity.attribute("ID", &format!("day{day}"))])
            .valid_until(format!("2099-01-0{day}T00:00:00Z"))
            .published_by(publisher, format!("2020-01-0{day}T00:00:00Z"));
        lasting_pieces(verified(&group.xml()).entity()).into_iter().map(String::from).collect()
    }

    #[test]
    fn only_what_a_publication_sets_is_left_out() {
        let own = || Entity::idp("urn:x");
        let usual = content(own(), "urn:fed", 1);
        assert_eq!(usual, content(own(), "urn:fed", 2));
        assert_ne!(usual, content(own(), "urn:other", 1));
        let changes: [fn(&str) -> Entity; 5] = [
            |it| Entity::idp(&format!("urn:x validUntil={it}")),
            |it| Entity::idp("urn:x").sign_on(it),
            |it| Entity::idp("urn:x").cache_duration(&format!("PT{it}H")),
            |it| {
                Entity::idp("urn:x")
                    .role_attribute("validUntil", &format!("209{it}-01-01T00:00:00Z"))
            },
            |it| {
                Entity::idp("urn:x")
                    .display_name("en", &format!("<a:Publication publicationId=\"{it}\""))
            },
        ];
        for change in changes {
            assert_ne!(content(change("1"), "urn:fed", 1), content(change("2"), "urn:fed", 1));
        }
    }
}
