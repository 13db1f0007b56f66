//! A reply's body, bounded in size and in time.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use reqwest::Response;
use tokio::io::{AsyncSeekExt, AsyncWriteExt, BufWriter};
use tokio::time::Instant;

use super::{Head, SizeLimit, cause};
use crate::error::{Code, Result};
use crate::units::{Size, Span};

/// Each write to a file is a trip to another thread, and inflated chunks are only 4 KiB.
const SPOOL_BUFFER: usize = 256 << 10;

/// A body that has yet to be read. Dropping it abandons the transfer.
#[derive(Debug)]
pub struct Download {
    pub head: Head,
    response: Response,
    limit: SizeLimit,
    deadline: Deadline,
    place: String,
    received: u64,
}

/// When the whole transfer must be over, however steadily the server drips.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deadline {
    started: Instant,
    patience: Duration,
}

/// One line on a terminal, rewritten as a long download goes on and erased after it.
struct Progress {
    /// Never, if standard error is no terminal.
    due: Option<Instant>,
    shown: bool,
}

impl Download {
    pub async fn bytes(mut self) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        while let Some(chunk) = self.next_chunk().await? {
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    }

    /// Writes the body to a nameless file in `directory`, and rewinds it.
    pub async fn spool(mut self, directory: &Path) -> Result<File> {
        let disk_failure = |error: io::Error| {
            let directory = directory.display();
            Code::FetchFailure.because(format!("cannot keep a download in {directory}: {error}"))
        };
        let file = tempfile::tempfile_in(directory).map_err(disk_failure)?;
        let mut file = BufWriter::with_capacity(SPOOL_BUFFER, tokio::fs::File::from_std(file));
        let mut progress = Progress::new();
        while let Some(chunk) = self.next_chunk().await? {
            file.write_all(&chunk).await.map_err(disk_failure)?;
            progress.show(&self);
        }
        file.flush().await.map_err(disk_failure)?;
        file.rewind().await.map_err(disk_failure)?;
        Ok(file.into_inner().into_std().await)
    }

    pub(super) fn new(
        head: Head,
        response: Response,
        limit: SizeLimit,
        deadline: Deadline,
        place: String,
    ) -> Self {
        Self { head, response, limit, deadline, place, received: 0 }
    }

    /// Chunks come already inflated, a few KiB at a time, so a gzip bomb stops at the limit.
    async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let deadline = self.deadline;
        let read = async {
            self.check_size(self.response.content_length().unwrap_or(0))?;
            let chunk = self.response.chunk().await.map_err(|error| cause::of(&error))?;
            let length = chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
            self.check_size(length)?;
            self.received += length;
            Ok(chunk)
        };
        deadline.bound(read).await.map_err(|error| error.at(&self.place))
    }

    fn check_size(&self, to_come: u64) -> Result<()> {
        let SizeLimit { size, setting } = self.limit;
        if self.received.saturating_add(to_come) <= size.0 {
            return Ok(());
        }
        Err(Code::TooLarge.because(format!("the document is larger than {size} ({setting})")))
    }
}

impl Deadline {
    pub fn after(patience: Duration) -> Self {
        Self { started: Instant::now(), patience }
    }

    pub async fn bound<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let left = self.patience.saturating_sub(self.started.elapsed());
        // A time-out lets ready work through, and a fast server's next chunk is always ready.
        if !left.is_zero()
            && let Ok(outcome) = tokio::time::timeout(left, work).await
        {
            return outcome;
        }
        let patience = Span(self.patience);
        Err(Code::FetchFailure.because(format!("the transfer timed out after {patience}")))
    }
}

impl Progress {
    const PAUSE: Duration = Duration::from_millis(250);
    const ERASE_LINE: &str = "\r\x1b[K";

    fn new() -> Self {
        Self { due: io::stderr().is_terminal().then(|| Instant::now() + Self::PAUSE), shown: false }
    }

    fn show(&mut self, download: &Download) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        let Download { head, received, response, .. } = download;
        let total = response.content_length().map(|left| Size(received.saturating_add(left)));
        let total = total.map(|total| format!(" of {total}")).unwrap_or_default();
        let (host, received) = (head.url.host_str().unwrap_or_default(), Size(*received));
        let _ = write!(io::stderr(), "{}{host}: {received}{total}", Self::ERASE_LINE);
        (self.due, self.shown) = (Some(Instant::now() + Self::PAUSE), true);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.shown {
            let _ = write!(io::stderr(), "{}", Self::ERASE_LINE);
        }
    }
}
