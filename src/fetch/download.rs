//! A reply's body, bounded in size and in time.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use reqwest::Response;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::cause;
use super::head::ResponseHead;
use super::request::SizeLimit;
use crate::error::{Code, Error, Result};
use crate::units::Span;

/// Nearly every document is smaller. A larger one needs a permit, so that strangers cannot have
/// every look-up in flight hold a body of the largest size.
const ORDINARY: usize = 256 << 10;

/// Is told how far a long download has come.
pub trait Progress: Send {
    /// `left` is what is still to come, if the server has said.
    fn show(&mut self, host: &str, received: u64, left: Option<u64>);
}

/// Is called as each long download begins.
pub type WatchDownload = fn() -> Option<Box<dyn Progress>>;

/// A body that has yet to be read. Dropping it abandons the transfer.
#[derive(Debug)]
pub struct Download {
    pub head: ResponseHead,
    response: Response,
    limit: SizeLimit,
    deadline: Deadline,
    place: String,
    received: u64,
}

/// A body for a thread that may block. See [`Download::into_reader`].
pub struct BodyReader {
    download: Download,
    runtime: Handle,
    chunk: Bytes,
    failure: Option<Error>,
    progress: Option<Box<dyn Progress>>,
}

/// When the whole transfer must be over, however steadily the server drips.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deadline {
    started: Instant,
    timeout: Duration,
}

impl Download {
    #[cfg(test)]
    pub async fn bytes(self) -> Result<Vec<u8>> {
        Ok(self.bytes_within(&Semaphore::new(1).into()).await?.0)
    }

    /// A large body comes with one of `permits`, to be kept until that body has been judged.
    pub async fn bytes_within(
        mut self,
        permits: &Arc<Semaphore>,
    ) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>)> {
        let (mut body, mut permit) = (Vec::new(), None);
        while let Some(chunk) = self.next_chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > ORDINARY && permit.is_none() {
                let waiting = async { Ok(permits.clone().acquire_owned().await.ok()) };
                permit = self.deadline.bound(waiting).await?;
            }
        }
        Ok((body, permit))
    }

    /// Streams the body. `runtime` must be running on other threads.
    pub fn into_reader(self, runtime: Handle, progress: Option<Box<dyn Progress>>) -> BodyReader {
        BodyReader { download: self, runtime, chunk: Bytes::new(), failure: None, progress }
    }

    pub(super) fn new(
        head: ResponseHead,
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
        deadline.bound(read).await.map_err(|error| error.at_url(&self.place))
    }

    fn check_size(&self, to_come: u64) -> Result<()> {
        let SizeLimit { size, setting } = self.limit;
        if self.received.saturating_add(to_come) <= size.0 {
            return Ok(());
        }
        Err(Code::TooLarge.because(format!("the document is larger than {size} ({setting})")))
    }
}

impl BodyReader {
    /// Why reading failed, if it did.
    pub fn finish(self) -> Result<()> {
        self.failure.map_or(Ok(()), Err)
    }
}

impl Read for BodyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.runtime.block_on(self.download.next_chunk()) {
                Ok(Some(chunk)) => self.chunk = chunk,
                Ok(None) => break,
                Err(error) => return Err(io::Error::other(self.failure.insert(error).clone())),
            }
            let Download { head, received, response, .. } = &self.download;
            let host = head.url.host_str().unwrap_or_default();
            if let Some(progress) = &mut self.progress {
                progress.show(host, *received, response.content_length());
            }
        }
        (&mut self.chunk).reader().read(buffer)
    }
}

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        Self { started: Instant::now(), timeout }
    }

    pub async fn bound<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let left = self.timeout.saturating_sub(self.started.elapsed());
        // A time-out lets ready work through, and a fast server's next chunk is always ready.
        if !left.is_zero()
            && let Ok(outcome) = tokio::time::timeout(left, work).await
        {
            return outcome;
        }
        let timeout = Span(self.timeout);
        Err(Code::FetchFailure.because(format!("the transfer timed out after {timeout}")))
    }
}
