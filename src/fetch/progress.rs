//! A long download's progress, on a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use tokio::time::Instant;

use crate::units::Size;

/// One line on a terminal, rewritten as a long download goes on and erased after it.
pub struct Progress {
    /// Never, if standard error is no terminal.
    due: Option<Instant>,
    shown: bool,
}

impl Progress {
    const PAUSE: Duration = Duration::from_millis(250);
    const ERASE_LINE: &str = "\r\x1b[K";

    pub fn new() -> Self {
        Self { due: io::stderr().is_terminal().then(|| Instant::now() + Self::PAUSE), shown: false }
    }

    /// `left` is what is still to come, if the server has said.
    pub fn show(&mut self, host: &str, received: u64, left: Option<u64>) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        let total = left.map(|left| Size(received.saturating_add(left)));
        let total = total.map(|total| format!(" of {total}")).unwrap_or_default();
        let received = Size(received);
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
