//! Work that must stay off the I/O threads.

use tokio::sync::oneshot;

use crate::error::{Code, Result};

/// Runs work that computes or waits for the disk.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (sender, done) = oneshot::channel();
    // With one type for all work, tokio's code for a task is compiled once and not for each caller.
    let task: Box<dyn FnOnce() + Send> = Box::new(move || _ = sender.send(work()));
    tokio::task::spawn_blocking(task);
    done.await.map_err(|_| Code::FetchFailure.because("the work was cut short"))
}
