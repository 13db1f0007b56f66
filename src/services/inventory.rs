//! Every known entity, in a few facts each, for `samlmd list` and `samlmd export`.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::sync::Arc;

use jiff::Timestamp;
use serde::ser::{Serialize, SerializeSeq, Serializer};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::blocking::blocking;
use crate::clock::whole_seconds;
use crate::error::{Code, Error, Result};
use crate::identifier::sha1;
use crate::metadata::Entity;
use crate::metadata::model::{KeyUse, Model};
use crate::render::Renderer;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::sources::{Answer, Blocks, Manner, Verdict, stored};
use crate::wire::{self, KnownEntity, Rendered};
use crate::xml::{self, Element, datatype, ns};

/// One at a time, since each holds a thread for as long as it takes to read every entity.
static WRITING: Semaphore = Semaphore::const_new(1);

#[derive(Clone)]
pub struct Inventory {
    resolver: Arc<Resolver>,
    renderer: Arc<Renderer>,
    /// Leaves out what takes most of the time: names and certificates.
    is_brief: bool,
}

/// Serialises as a list, with one entity in memory at a time.
struct EachEntity<'a> {
    inventory: &'a Inventory,
    outage: &'a RefCell<Option<Error>>,
}

impl Inventory {
    pub fn new(resolver: &Arc<Resolver>, renderer: &Arc<Renderer>, is_brief: bool) -> Self {
        Self { resolver: resolver.clone(), renderer: renderer.clone(), is_brief }
    }

    /// A scratch file that holds a [`wire::Inventory`]. Nothing is fetched for it.
    pub async fn spool(self) -> Result<File> {
        self.resolver.filled().await;
        let permit = WRITING.acquire().await;
        blocking(move || {
            let _permit = permit;
            self.write().map_err(|error| {
                Code::Overloaded
                    .because(format!("cannot spool the entities (cache.directory): {error}"))
            })
        })
        .await?
    }

    /// Looks one entity up. With `vouched`, a copy that nobody vouches for is a miss.
    pub async fn render(self, id: &str, role: Option<Role>, vouched: bool) -> Result<Rendered> {
        let answer = match vouched {
            true if role.is_none() => self.resolver.resolve_vouched(id).await?,
            _ => self.resolver.resolve(id, role).await?,
        };
        if vouched && !answer.is_vouched_for() {
            return Err(Code::NotFound.because("nobody vouches for the entity"));
        }
        let rendition = self.renderer.render(&answer, self.resolver.now()).await?;
        blocking(move || {
            let xml = String::from_utf8_lossy(&rendition.xml).into_owned();
            let end =
                xml::reparse(&xml)?.root().attribute("validUntil").and_then(datatype::date_time);
            let entity = self.describe(&answer, role)?;
            let valid_until = end.into_iter().chain(entity.valid_until).min();
            Ok(Rendered { entity, valid_until: valid_until.unwrap_or(Timestamp::MAX), xml })
        })
        .await?
    }

    fn write(&self) -> io::Result<File> {
        let mut file = BufWriter::new(self.resolver.context().shared.store.scratch_file()?);
        let (now, outage) = (whole_seconds(self.resolver.now().wall), &RefCell::new(None));
        let entities = EachEntity { inventory: self, outage };
        serde_json::to_writer(&mut file, &wire::Inventory { now, entities, outage })?;
        file.write_all(b"\n")?;
        file.rewind()?;
        Ok(file.into_inner()?)
    }

    /// Each entity once. A failure spares the other entities, and the first is returned at the end.
    fn for_each(&self, mut each: impl FnMut(KnownEntity)) -> Result<()> {
        let (mut seen, mut outcome) = (HashSet::new(), Ok(()));
        let mut offer = |answer: &Answer, role| {
            if !seen.insert(sha1(&answer.entity().id)) {
                return;
            }
            match self.describe(answer, role) {
                Ok(entity) => each(entity),
                Err(error) => outcome = Err(error.at(&answer.entity().id)),
            }
        };
        // The store knows for which role each answer was fetched, so it is asked before memory.
        let stored = stored::for_each(self.resolver.sources(), |answer, role| {
            if self.is_served(answer) {
                offer(answer, role);
            }
        });
        let mut offer = |answer: &Answer| {
            offer(answer, None);
            Ok(())
        };
        let complete = self.resolver.for_each(&mut offer);
        if complete.is_err() {
            // The sources after the one that cannot say.
            let _ = self.resolver.for_each_listed(offer);
        }
        complete.and(stored).and(outcome)
    }

    /// Whether nothing stands in the way of a stored answer.
    fn is_served(&self, answer: &Answer) -> bool {
        let id = &answer.entity().id;
        let mut copies = self.resolver.sources().of(Manner::KeepsCopy);
        self.resolver.context().policy.permit_entity_id(id).is_ok()
            && copies.all(|source| match Handle::current().block_on(source.find(sha1(id))) {
                Verdict::NotMine => true,
                Verdict::CannotSay(_, Blocks::SelfPublished) => !answer.is_self_published(),
                Verdict::Found(_) | Verdict::CannotSay(_, Blocks::Everything) => false,
            })
    }

    fn describe(&self, answer: &Answer, found_as: Option<Role>) -> Result<KnownEntity> {
        let entity @ Entity { outline, .. } = answer.entity();
        let model = (!self.is_brief).then(|| Model::of(entity)).transpose()?;
        let name =
            Role::ALL.into_iter().find_map(|role| model.as_ref()?.display_name(role, &["en"]));
        Ok(KnownEntity {
            entity_id: entity.id.clone(),
            display_name: name.map(Into::into),
            source: answer.origin.kind,
            location: answer.origin.location.clone(),
            roles: outline.roles.clone(),
            vouched: answer.is_vouched_for(),
            on_demand: answer.retrieval.is_some(),
            found_as: found_as.filter(|_| answer.retrieval.is_some()),
            fresh_until: whole_seconds(answer.fresh.end()),
            valid_until: outline.valid_until.into_iter().chain(outline.role_valid_until).min(),
            certificate_until: model.as_ref().and_then(certificate_until),
            digest: digest(entity, &self.renderer.signer.digest)?,
        })
    }
}

impl Serialize for EachEntity<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mut list, mut failure) = (serializer.serialize_seq(None)?, None);
        let outcome = self.inventory.for_each(|entity| {
            failure = failure.take().or_else(|| list.serialize_element(&entity).err());
        });
        self.outage.replace(outcome.err());
        failure.map_or_else(|| list.end(), Err)
    }
}

/// A role in the middle of a rollover lasts as long as its newest certificate.
fn certificate_until(model: &Model) -> Option<Timestamp> {
    let ends = model.roles.iter().filter_map(|role| {
        let signing = role.keys.iter().filter(|key| key.usage != KeyUse::Encryption);
        signing.filter_map(|key| key.not_after).max()
    });
    ends.min()
}

/// Leaves out what a publisher renews each time that it signs.
fn digest(entity: &Entity, signer: &[u8; 32]) -> Result<String> {
    let mut tree = xml::reparse(&entity.xml)?;
    let is_dated = |it: &Element<'_>| {
        it.is(ns::MDRPI, "PublicationInfo") || it.is(ns::MDRPI, "PublicationPath")
    };
    let dated: Vec<_> = tree.elements().filter(is_dated).map(Element::id).collect();
    dated.into_iter().for_each(|element| tree.remove(element));
    let root = tree.root().id();
    for name in ["ID", "validUntil", "cacheDuration"] {
        tree.remove_attribute(root, name);
    }
    let digest = blake3::keyed_hash(signer, tree.root().to_bare_xml().as_bytes());
    Ok(hex::encode(&digest.as_bytes()[..16]))
}
