//! Work that must stay off the I/O threads.

use crate::error::{Code, Result};

/// Runs work that computes or waits for the disk.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Code::FetchFailure.because(format!("the work was cut short: {error}")))
}
