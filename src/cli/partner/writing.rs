//! Writing into `partners.directory`. The daemon never sees half of a file.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Component, Path, PathBuf};

use toml_edit::{Array, DocumentMut, Item, Table, value};
use url::Url;

use crate::identifier::Domain;
use crate::sources::partner::Settings;

#[derive(Clone, Copy)]
pub enum Access {
    Public,
    /// It may hold a token, so only the directory's group may read it.
    Group,
    AsItIs,
}

pub fn write(file: &Path, content: &[u8], access: Access, replaces: bool) -> io::Result<()> {
    let directory = file.parent().unwrap_or(file);
    let mut draft = tempfile::NamedTempFile::new_in(directory)?;
    draft.write_all(content)?;
    let (mode, user, group) = match access {
        Access::Public => (0o644, None, None),
        Access::Group => (0o640, None, Some(directory.metadata()?.gid())),
        Access::AsItIs => file.metadata().map(|it| (it.mode(), Some(it.uid()), Some(it.gid())))?,
    };
    // Only root may give a file away.
    let _ = fchown(draft.as_file(), user, group).or_else(|_| fchown(draft.as_file(), None, group));
    draft.as_file().set_permissions(PermissionsExt::from_mode(mode))?;
    draft.as_file().sync_all()?;
    let written = if replaces { draft.persist(file) } else { draft.persist_noclobber(file) };
    written.map(drop).map_err(|failure| failure.error)
}

/// Copies a document beside the partner's file, and returns its name. No other file is overwritten.
pub fn keep_document(directory: &Path, name: &str, document: &Path) -> io::Result<PathBuf> {
    let content = fs::read(document)?;
    let is_free = |name: &String| match fs::read(directory.join(name)) {
        Ok(held) => held == content,
        Err(error) => error.kind() == io::ErrorKind::NotFound,
    };
    let unique = || format!("{name}-{:.8}.xml", blake3::hash(&content).to_hex().as_str());
    let name = Some(format!("{name}.xml")).filter(is_free).unwrap_or_else(unique);
    write(&directory.join(&name), &content, Access::Public, true).map(|()| name.into())
}

/// Relative for a file within `directory`, so that it is found wherever that is mounted. Links
/// within it are not followed: a ConfigMap's lead to a folder that the next update removes.
pub fn as_seen_from(directory: &Path, file: &Path) -> PathBuf {
    let Ok(directory) = directory.canonicalize() else { return file.into() };
    let is_directory = |folder: &&Path| folder.canonicalize().is_ok_and(|it| it == directory);
    match file.ancestors().find(is_directory).and_then(|it| file.strip_prefix(it).ok()) {
        Some(rest) if rest.components().all(|it| it != Component::ParentDir) => rest.into(),
        Some(_) => file.canonicalize().unwrap_or_else(|_| file.into()),
        None => file.into(),
    }
}

pub fn as_toml(settings: &Settings) -> String {
    let paths = |paths: &[PathBuf]| paths.iter().map(|it| it.display().to_string()).collect();
    let mut table = DocumentMut::new();
    let lists: [(_, Vec<String>, _); 8] = [
        ("entity_id", vec![settings.entity_id.clone()], true),
        ("url", settings.url.iter().map(Url::to_string).collect(), true),
        ("file", paths(&settings.file), true),
        ("authorization_file", paths(settings.authorization_file.as_slice()), true),
        ("domains", settings.domains.iter().map(Domain::to_string).collect(), false),
        ("certs", paths(&settings.certs), false),
        ("title", Vec::from_iter(settings.title.clone()), true),
        ("role", Vec::from_iter(settings.role.clone()), true),
    ];
    for (key, items, may_be_one) in lists {
        match &items[..] {
            [] => None,
            [one] if may_be_one => table.insert(key, value(one)),
            _ => table.insert(key, list(&items)),
        };
    }
    for (key, is_set) in [("listed", settings.listed), ("disabled", settings.disabled)] {
        table.extend(is_set.then(|| (key, value(true))));
    }
    table.extend(settings.approved_keys.iter().map(|keys| ("approved_keys", list(keys))));
    table.to_string()
}

/// The text with one key set, and with its comments and other keys as they were.
pub fn with_key(text: &str, key: &str, mut new: Item) -> Result<String, toml_edit::TomlError> {
    let mut document: DocumentMut = text.parse()?;
    let mut set = |table: &mut Table| {
        if let Some((old, new)) = table.get(key).and_then(Item::as_value).zip(new.as_value_mut()) {
            *new.decor_mut() = old.decor().clone();
        }
        table[key] = new.clone();
    };
    match document.get_mut("partner").and_then(|it| it.as_array_of_tables_mut()?.get_mut(0)) {
        Some(pasted) => set(pasted),
        None => set(&mut document),
    }
    Ok(document.to_string())
}

pub fn list(items: &[String]) -> Item {
    value(Array::from_iter(items))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_does_not_take_the_name_of_something_that_cannot_be_read() {
        let folder = tempfile::tempdir().unwrap();
        let document = folder.path().join("download");
        fs::write(&document, "<x/>").unwrap();
        std::os::unix::fs::symlink("acme.xml", folder.path().join("acme.xml")).unwrap();
        let name = keep_document(folder.path(), "acme", &document).unwrap();
        assert_ne!(name, Path::new("acme.xml"));
    }
}
