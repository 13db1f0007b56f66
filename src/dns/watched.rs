//! What a file says, read again whenever the file has changed.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crate::lock::lock;

pub struct Watched<T> {
    path: PathBuf,
    last: Mutex<Option<(Option<Version>, Arc<T>)>>,
}

/// The inode, the size and the time of the last change. A missing file has none.
type Version = (u64, u64, i64, i64);

impl<T> Watched<T> {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), last: Mutex::default() }
    }

    /// Costs one `stat`, as each look-up of the C library does. An unreadable file counts as empty.
    pub fn get(&self, parse: impl FnOnce(&[u8]) -> T) -> Arc<T> {
        let mut last = lock(&self.last);
        let file = fs::metadata(&self.path).ok();
        let version = file.map(|it| (it.ino(), it.size(), it.ctime(), it.ctime_nsec()));
        if let Some((_, value)) = last.as_ref().filter(|(read, _)| *read == version) {
            return value.clone();
        }
        let bytes = fs::read(&self.path);
        // Running out of file descriptors says nothing of the file, so it is read again next time.
        let version = version.filter(|_| bytes.is_ok());
        let value = Arc::new(parse(&bytes.unwrap_or_default()));
        *last = Some((version, value.clone()));
        value
    }
}
