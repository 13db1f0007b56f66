//! Any number of entities in one flat `EntitiesDescriptor`, written one at a time.

use std::collections::HashSet;
use std::io::{self, Write};

use super::member::member_of_group;
use super::terms::{Terms, stamp};
use crate::crypto::sha256;
use crate::error::{Code, Error, Result};
use crate::metadata::marks;
use crate::metadata::sign::id_for;
use crate::metadata::unserved::ListMarks;
use crate::metadata::verified::Verified;
use crate::xml::signature::StreamSigner;
use crate::xml::{self, Tree, ns};

const END_TAG: &str = "</md:EntitiesDescriptor>";

/// The signature comes first in the document but is known last, so the members go to `body`, and
/// what precedes them is handed over at the end.
pub struct Group<'a, W> {
    terms: Terms<'a>,
    body: W,
    /// The group with no members.
    frame: Tree,
    id: String,
    signer: Option<StreamSigner>,
    /// Hashes of the IDs that had to stay. Hardly any entity has one.
    ids: HashSet<[u8; 32]>,
}

impl<'a, W: Write> Group<'a, W> {
    pub fn new(terms: &Terms<'a>, list_marks: &ListMarks, body: W) -> Result<Self> {
        let mut frame =
            xml::reparse(&format!(r#"<md:EntitiesDescriptor xmlns:md="{}"/>"#, ns::MD))?;
        let id = id_for(format!("{} {}", terms.now, terms.publisher).as_bytes());
        let info = stamp(&mut frame, &id, terms);
        marks::say_are_own(&mut frame, info);
        list_marks.write(&mut frame)?;
        let signer = terms.key.map(|_| StreamSigner::new(frame.root())).transpose()?;
        let ids = HashSet::from([sha256(id.as_bytes())]);
        Ok(Self { terms: *terms, body, frame, id, signer, ids })
    }

    /// Adds an entity, which keeps its own lifetimes, unless it would make consumers refuse the
    /// whole group. Returns whether it was added. After an error the group is of no use.
    pub fn push(&mut self, verified: &Verified) -> Result<bool> {
        let mut member = match member_of_group(verified) {
            Ok(member) => member,
            Err(flaw) => {
                let (entity_id, reason) = (&verified.entity().id, &flaw.detail);
                tracing::info!(entity_id, reason, "leaving an entity out of the listing");
                return Ok(false);
            }
        };
        self.make_ids_unique(&mut member);
        if let Some(signer) = &mut self.signer {
            signer.push(member.root())?;
        }
        self.write(&member.to_xml()).map(|()| true)
    }

    /// Ends the body, and gives the head: the head followed by the body is the document.
    pub fn finish(mut self) -> Result<String> {
        self.write(END_TAG)?;
        self.body.flush().map_err(no_room)?;
        let mut head = self.frame.to_xml();
        head.truncate(head.len().saturating_sub(END_TAG.len()));
        if let Some((signer, key)) = self.signer.zip(self.terms.key) {
            // The start tag holds only values of our own making, none with a `>`.
            let content = head.find('>').map_or(0, |end| end + 1);
            head.insert_str(content, &signer.finish(key)?);
        }
        Ok(head)
    }

    fn write(&mut self, xml: &str) -> Result<()> {
        self.body.write_all(xml.as_bytes()).map_err(no_room)
    }

    /// Members come from many documents, and one repeated ID makes a validating client refuse
    /// them all. A descriptor's ID served only its signature, which is gone, so it goes too.
    /// Others, such as an embedded assertion's, may be required or signed, and change only on a
    /// clash.
    fn make_ids_unique(&mut self, member: &mut Tree) {
        let root = member.root();
        let mut edits = Vec::new();
        for element in std::iter::once(root).chain(root.descendants()) {
            for (qualified, attribute) in element.qualified_attributes() {
                let (name, replacement) = match (attribute.namespace, attribute.local_name) {
                    ("", "ID") if element.namespace() == ns::MD => ("ID", None),
                    (ns::XML, "id") => ("xml:id", None),
                    ("", name @ ("ID" | "Id" | "AssertionID")) => {
                        let Some(other) = self.reserve(attribute.value.trim_ascii()) else {
                            continue;
                        };
                        (name, Some(other))
                    }
                    // samlmd's own verifier takes any such attribute for an ID.
                    _ if attribute.value == self.id
                        && attribute.local_name.eq_ignore_ascii_case("id") =>
                    {
                        (qualified, None)
                    }
                    _ => continue,
                };
                edits.push((element.id(), name.to_owned(), replacement));
            }
        }
        for (element, name, replacement) in edits {
            match replacement {
                Some(id) => member.set_attribute(element, &name, &id),
                None => member.remove_attribute(element, &name),
            }
        }
    }

    /// Reserves `id` or, if it is taken, gives another.
    fn reserve(&mut self, id: &str) -> Option<String> {
        let mut other: Option<String> = None;
        while !self.ids.insert(sha256(other.as_deref().unwrap_or(id).as_bytes())) {
            other = Some(id_for(
                format!("{} {}", self.ids.len(), other.unwrap_or_default()).as_bytes(),
            ));
        }
        other
    }
}

fn no_room(error: io::Error) -> Error {
    Code::Overloaded.because(format!("cannot write the group (cache.directory, TMPDIR): {error}"))
}
