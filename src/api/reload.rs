//! `POST /v1/reload`. It is the server's own route, since it replaces what the others work with.
//!
//! The caller has no say in what is loaded: nothing of the request is read.

use http::StatusCode;
use tokio::sync::{mpsc, oneshot};

use super::reply::{self, Reply};
use crate::error::{Code, SettingsError};
use crate::wire::Reloaded;

/// Callers who may wait for the next reload.
const MOST_WAITING: usize = 64;

/// Where a caller waits for the outcome.
pub type ReloadCaller = oneshot::Sender<Result<Reloaded, SettingsError>>;

/// Passes callers to the task that reloads the settings. An embedded daemon has no such task.
#[derive(Clone, Default)]
pub struct Reloads(Option<mpsc::Sender<ReloadCaller>>);

impl Reloads {
    pub fn with_callers() -> (Self, mpsc::Receiver<ReloadCaller>) {
        let (sender, callers) = mpsc::channel(MOST_WAITING);
        (Self(Some(sender)), callers)
    }

    pub async fn handle(&self) -> Reply {
        let refuse = |status, cause: String| {
            reply::problem_with_status(status, &Code::InvalidRequest.because(cause))
        };
        let Some(callers) = &self.0 else {
            let cause = "this daemon is embedded in another program, and has no settings file";
            return refuse(StatusCode::NOT_IMPLEMENTED, cause.into());
        };
        let (caller, outcome) = oneshot::channel();
        if let Err(mpsc::error::TrySendError::Full(_)) = callers.try_send(caller) {
            return reply::problem(&Code::Overloaded.because("too many callers await a reload"));
        }
        match outcome.await {
            Ok(Ok(reloaded)) => reply::json(&reloaded),
            Ok(Err(error)) => {
                refuse(StatusCode::UNPROCESSABLE_ENTITY, format!("the old settings stay: {error}"))
            }
            Err(_) => reply::problem(&Code::FetchFailure.because("the daemon is stopping")),
        }
    }
}
