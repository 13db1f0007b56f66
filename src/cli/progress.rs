//! A long download's progress, on a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::fetch::Progress;
use crate::units::Size;

const PAUSE: Duration = Duration::from_millis(250);
const ERASE_LINE: &str = "\r\x1b[K";

/// One line, rewritten as a long download goes on and erased after it.
struct Line {
    due: Instant,
    shown: bool,
}

/// None if standard error is no terminal.
pub fn on_terminal() -> Option<Box<dyn Progress>> {
    let line = Line { due: Instant::now() + PAUSE, shown: false };
    io::stderr().is_terminal().then(|| Box::new(line) as _)
}

impl Progress for Line {
    fn show(&mut self, host: &str, received: u64, left: Option<u64>) {
        if Instant::now() < self.due {
            return;
        }
        let total = left.map(|left| Size(received.saturating_add(left)));
        let total = total.map(|total| format!(" of {total}")).unwrap_or_default();
        let received = Size(received);
        let _ = write!(io::stderr(), "{ERASE_LINE}{host}: {received}{total}");
        (self.due, self.shown) = (Instant::now() + PAUSE, true);
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        if self.shown {
            let _ = write!(io::stderr(), "{ERASE_LINE}");
        }
    }
}
