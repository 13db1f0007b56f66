//! The publisher's commands, and the generated manuals.

mod doctor;
mod manual;
mod record;
mod sign;

use crate::harness::{Outcome, World};

impl World {
    /// Runs a command line in which no word has a space.
    async fn run_line(&self, line: &str) -> Outcome {
        self.run(&line.split_whitespace().collect::<Vec<_>>()).await
    }

    /// Makes `signer.key` and `signer.pem`.
    async fn make_key(&self, options: &str) {
        self.run_line(&format!("keygen --algorithm p256 {options}")).await.exits(0);
    }
}

impl Outcome {
    /// Asserts a failure with these words, and no output that a script could take for a result.
    #[track_caller]
    fn fails_with(self, status: i32, words: &str) {
        let outcome = self.exits(status);
        assert!(outcome.stderr.contains(words), "{words:?} is not in {}", outcome.stderr);
        assert_eq!(outcome.stdout, "");
    }
}
