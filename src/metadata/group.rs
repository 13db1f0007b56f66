//! The groups that are open around the reader, and the digests of the signed ones.

use super::entity::SELF_PUBLISHED;
use super::inherited::Inherited;
use super::signer::{Signer, Verifier, ignored, misplaced, not_pinned, signing_keys};
use super::warnings::{Warning, Warnings};
use crate::crypto::PublicKey;
use crate::error::{Code, Error, Result};
use crate::xml::signature::PendingSignature;
use crate::xml::{Element, Enclosure, Event, Tag, excerpt, ns};

/// Each signed group hashes all that is within it, so their nesting multiplies the work.
const MOST_DIGESTS: usize = 4;

pub struct Groups<'a> {
    verifier: Verifier<'a>,
    /// From the root inwards.
    open: Vec<Group>,
    /// Of the open groups with `is_digested`, in the same order.
    digests: Vec<PendingSignature>,
    /// Stands around the root.
    outside: Group,
}

#[derive(Default)]
struct Group {
    name: Option<String>,
    inherited: Inherited,
    enclosure: Enclosure,
    /// An outer group's signature decides.
    is_covered: bool,
    is_digested: bool,
    /// Why its signature is broken, whatever the digest.
    failure: Option<Error>,
    /// The signing keys of the first wanted entity within it, once there is one.
    own_keys: Option<Vec<PublicKey>>,
}

impl<'a> Groups<'a> {
    pub fn new(verifier: Verifier<'a>) -> Self {
        Self { verifier, open: Vec::new(), digests: Vec::new(), outside: Group::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Whether the root is the only open group.
    pub fn is_at_root(&self) -> bool {
        self.open.len() == 1
    }

    /// Whether any of them has a signature, sound or not. It is judged when that group ends.
    pub fn are_signed(&self) -> bool {
        let innermost = self.innermost();
        innermost.is_covered || innermost.is_signed()
    }

    pub fn inherited(&self) -> &Inherited {
        &self.innermost().inherited
    }

    pub fn enclosure(&self) -> &Enclosure {
        &self.innermost().enclosure
    }

    /// Must see every event, before anything else acts on it.
    #[inline]
    pub fn digest(&mut self, event: &Event<'_>) {
        self.digests.iter_mut().for_each(|digest| digest.feed(event));
    }

    pub fn enter(&mut self, tag: &Tag<'_>) -> Result<()> {
        let inherited = self.inherited().within(tag);
        if let Some(flaw) = inherited.flaw.as_ref().filter(|_| self.is_empty()) {
            return Err(flaw.clone());
        }
        self.open.push(Group {
            name: tag.attribute("Name").map(excerpt),
            inherited,
            enclosure: self.enclosure().within(tag)?,
            is_covered: self.are_signed(),
            ..Group::default()
        });
        Ok(())
    }

    /// Takes the innermost group as far as the end of its first child, a signature.
    pub fn take_signature(&mut self, head: Element<'_>) -> Result<()> {
        let is_root = self.is_at_root();
        let Some(group) = self.open.last_mut() else { return Ok(()) };
        let pending = if self.digests.len() < MOST_DIGESTS {
            PendingSignature::open(head, "ID")
        } else {
            let problem = format!("more than {MOST_DIGESTS} signed groups nest");
            Err(Code::BadSignature.because(problem))
        };
        match pending {
            Ok(Some(pending)) => {
                // Spares reading a whole feed that the wrong key signed.
                let pins = self.verifier.pins;
                if is_root
                    && !pins.is_empty()
                    && !pins.iter().any(|pin| pending.is_claimed_by(&pin.key))
                {
                    return Err(not_pinned());
                }
                self.digests.push(pending);
                group.is_digested = true;
            }
            Ok(None) => {}
            Err(error) if is_root => return Err(error),
            Err(error) => group.failure = Some(error),
        }
        Ok(())
    }

    /// Notes a signature that is not the first child of the innermost group.
    pub fn take_stray_signature(&mut self) {
        if let Some(group) = self.open.last_mut() {
            group.failure = Some(misplaced());
        }
    }

    /// Anyone can wrap a group around what a pinned key signed. Such a group may shorten its
    /// members' lifetimes or disown them, but must add nothing that would pass for the signer's
    /// word.
    pub fn take_extensions(&mut self, block: Element<'_>, warnings: &mut Warnings) -> Result<()> {
        if let Some(group) = self.open.last_mut() {
            group.inherited.self_published |= block.child(ns::SAMLMD, SELF_PUBLISHED).is_some();
        }
        if !self.verifier.pins.is_empty() && !self.are_signed() {
            warnings.push(Warning::UnsignedGroupExtensions);
            return Ok(());
        }
        self.open.last_mut().map_or(Ok(()), |group| group.inherited.add_extensions(block, warnings))
    }

    /// Notes a wanted entity. The signature of a group without one is nobody's concern.
    pub fn take_entity(&mut self, entity: Element<'_>) {
        for group in self.open.iter_mut().rev().take_while(|group| group.own_keys.is_none()) {
            let may_be_needed =
                group.is_digested && (group.is_covered || self.verifier.pins.is_empty());
            group.own_keys = Some(if may_be_needed { signing_keys(entity) } else { Vec::new() });
        }
    }

    /// Closes the innermost group. Returns its signer, if its signature decides.
    pub fn leave(&mut self, epilog: &str, warnings: &mut Warnings) -> Result<Option<Signer>> {
        let Some(group) = self.open.pop() else { return Ok(None) };
        let pending = if group.is_digested { self.digests.pop() } else { None };
        if group.own_keys.is_none() && !self.is_empty() {
            return Ok(None);
        }
        let signature = match (group.failure, pending) {
            (Some(error), _) => Err(error),
            (None, Some(pending)) => pending.finish(epilog),
            (None, None) => return Ok(None),
        };
        let own_keys = || group.own_keys.as_deref().unwrap_or_default();
        let name = group.name.map_or_else(|| "a group".into(), |name| format!("the group {name}"));
        if group.is_covered {
            let maker = signature.and_then(|signature| self.verifier.key_of(&signature, own_keys));
            warnings.extend(maker.err().map(|error| ignored(&name, &error)));
            return Ok(None);
        }
        let signature = signature.map_err(|error| self.verifier.with_remedy(error));
        let signer =
            signature.and_then(|signature| self.verifier.decide(&signature, own_keys, warnings));
        signer.map(Some).map_err(|error| if self.is_empty() { error } else { error.at(name) })
    }

    fn innermost(&self) -> &Group {
        self.open.last().unwrap_or(&self.outside)
    }
}

impl Group {
    fn is_signed(&self) -> bool {
        self.is_digested || self.failure.is_some()
    }
}
