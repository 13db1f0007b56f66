//! The files of a local feed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use crate::crypto::sha256;
use crate::error::{Code, Error, Result};
use crate::metadata::{self, Filter, Reading};
use crate::units::Size;

/// A file, or a folder's `*.xml` in order of name, and a stamp that changes when any of them does.
pub(super) fn list(path: &Path) -> Result<(Vec<PathBuf>, String)> {
    let files = paths_at(path).map_err(|error| unreadable(path, &error))?;
    let stamps = files.iter().map(|file| {
        // Opened, since a file also changes by becoming readable.
        let status = File::open(file).and_then(|file| file.metadata());
        let stamp = status.ok().map(|it| (it.ino(), it.len(), it.ctime(), it.ctime_nsec()));
        format!("{file:?} {stamp:?}\n")
    });
    let stamp = hex::encode(sha256(stamps.collect::<String>().as_bytes()));
    Ok((files, stamp))
}

pub(super) fn open(path: &Path, limit: Size) -> Result<File> {
    let file = File::open(path).map_err(|error| unreadable(path, &error))?;
    if file.metadata().is_ok_and(|it| it.len() > limit.0) {
        return Err(Code::TooLarge.because(format!("the file is over {limit} (limits.feed_size)")));
    }
    Ok(file)
}

/// The entityIDs that can be made out in a file, however broken it is.
pub(super) fn entity_ids(path: &Path) -> Vec<String> {
    const MOST_READ: u64 = 16 << 20;
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(MOST_READ).read_to_end(&mut bytes));
    metadata::entity_ids_in(&bytes)
}

/// The entityIDs that `filter` would take from a file, if it had not expired.
pub(super) fn selected_ids(
    path: &Path,
    reading: Reading<'_>,
    filter: &Filter,
) -> Option<Vec<String>> {
    let (file, mut ids) = (open(path, reading.limits.feed_size).ok()?, Vec::new());
    let timeless = Reading { now: Timestamp::MIN, ..reading };
    let document = metadata::read_selected(file, &timeless, filter, |entity| {
        ids.push(entity.id);
        Ok(())
    });
    ids.extend(document.ok()?.skipped.into_iter().map(|it| it.entity_id.trim_ascii().into()));
    Some(ids)
}

/// A file, or those of a folder that count, in order.
pub fn paths_at(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        // A link that leads nowhere is a file that cannot be read, not one that was removed.
        name.ends_with(".xml") && !name.starts_with('.') && (file.is_file() || !file.exists())
    });
    files.sort();
    Ok(files)
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Code::FetchFailure.because(format!("cannot read {}: {error}", path.display()))
}
