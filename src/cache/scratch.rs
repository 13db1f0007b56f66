//! A file without a name, for what is too large to keep in memory.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::directory::Directory;

/// It is made at the first write: in `cache.directory`, and if that cannot take it, in `TMPDIR`.
pub struct Scratch {
    /// `cache.directory`, if there is one and no write to it has failed.
    folder: Option<PathBuf>,
    file: Option<File>,
    length: u64,
}

impl Scratch {
    pub fn new(directory: Option<&Directory>) -> Self {
        Self { folder: directory.map(|it| it.path().into()), file: None, length: 0 }
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.iter().try_for_each(|file| file.read_exact_at(buffer, offset))
    }

    /// To be read from its start.
    pub fn into_file(self) -> io::Result<File> {
        let mut file = self.file.map_or_else(tempfile::tempfile, Ok)?;
        file.rewind().map(|()| file)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = match (&mut self.file, &self.folder) {
            (Some(file), _) => file,
            (unmade, Some(folder)) => unmade.insert(tempfile::tempfile_in(folder)?),
            (unmade, None) => unmade.insert(tempfile::tempfile()?),
        };
        file.write_all_at(bytes, self.length)
    }
}

impl Write for Scratch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Err(error) = self.append(bytes) {
            self.folder.take().ok_or(error)?;
            let mut moved = tempfile::tempfile()?;
            if let Some(file) = &self.file {
                io::copy(&mut file.take(self.length), &mut moved)?;
            }
            self.file = Some(moved);
            self.append(bytes)?;
        }
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
