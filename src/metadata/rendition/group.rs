//! Any number of entities in one flat `EntitiesDescriptor`, written one at a time.

use std::collections::HashSet;
use std::io::Write;

use super::member::member_of_group;
use super::terms::{Terms, stamp};
use crate::crypto::sha256;
use crate::error::{Code, Result};
use crate::metadata::sign::id_for;
use crate::metadata::verified::Verified;
use crate::xml::signature::StreamSigner;
use crate::xml::{self, Tree, ns};

const END_TAG: &str = "</md:EntitiesDescriptor>";

/// The signature comes first in the document but is known last, so the members go to `body`, and
/// what precedes them is handed over at the end.
pub struct Group<'a, W> {
    terms: Terms<'a>,
    body: W,
    /// From the first member on.
    open: Option<Open>,
}

struct Open {
    /// The group with no members.
    frame: Tree,
    id: String,
    signer: Option<StreamSigner>,
    /// Hashes of the IDs that had to stay. Hardly any entity has one.
    ids: HashSet<[u8; 32]>,
}

impl<'a, W: Write> Group<'a, W> {
    pub fn new(terms: &Terms<'a>, body: W) -> Self {
        Self { terms: *terms, body, open: None }
    }

    /// Adds an entity, which keeps its own lifetimes. One that would make consumers refuse the
    /// whole group is left out. After an error the group is of no use.
    pub fn push(&mut self, verified: &Verified) -> Result<()> {
        let mut member = match member_of_group(verified) {
            Ok(member) => member,
            Err(flaw) => {
                let (entity_id, reason) = (&verified.entity().id, &flaw.detail);
                tracing::info!(entity_id, reason, "leaving an entity out of the listing");
                return Ok(());
            }
        };
        let open = match &mut self.open {
            Some(open) => open,
            None => self.open.insert(Open::new(&self.terms)?),
        };
        open.make_ids_unique(&mut member);
        if let Some(signer) = &mut open.signer {
            signer.push(member.root())?;
        }
        self.write(&member.to_xml())
    }

    /// Ends the body, and gives the head: the head followed by the body is the document.
    pub fn finish(mut self) -> Result<String> {
        // The schema wants at least one member.
        let Open { frame, signer, .. } =
            self.open.take().ok_or_else(|| Code::NotFound.because("there is no entity to list"))?;
        self.write(END_TAG)?;
        let mut head = frame.to_xml();
        head.truncate(head.len().saturating_sub(END_TAG.len()));
        if let Some((signer, key)) = signer.zip(self.terms.key) {
            // The start tag holds only values of our own making, none with a `>`.
            let content = head.find('>').map_or(0, |end| end + 1);
            head.insert_str(content, &signer.finish(key)?);
        }
        Ok(head)
    }

    fn write(&mut self, xml: &str) -> Result<()> {
        (self.body.write_all(xml.as_bytes()))
            .map_err(|error| Code::Overloaded.because(format!("cannot write the group: {error}")))
    }
}

impl Open {
    fn new(terms: &Terms<'_>) -> Result<Self> {
        let mut frame =
            xml::reparse(&format!(r#"<md:EntitiesDescriptor xmlns:md="{}"/>"#, ns::MD))?;
        let id = id_for(format!("{} {}", terms.now, terms.publisher).as_bytes());
        stamp(&mut frame, &id, terms);
        let signer = terms.key.map(|_| StreamSigner::new(frame.root())).transpose()?;
        Ok(Self { frame, signer, ids: HashSet::from([sha256(id.as_bytes())]), id })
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
                        let Some(other) = self.claim(attribute.value.trim_ascii()) else {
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
    fn claim(&mut self, id: &str) -> Option<String> {
        let mut other: Option<String> = None;
        while !self.ids.insert(sha256(other.as_deref().unwrap_or(id).as_bytes())) {
            other = Some(id_for(
                format!("{} {}", self.ids.len(), other.unwrap_or_default()).as_bytes(),
            ));
        }
        other
    }
}
