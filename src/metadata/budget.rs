//! Keeps the work on a document in proportion to its length.
//!
//! A group lends its namespaces and extensions to each member, and an entity its keys to each
//! signature, so a short document could otherwise cost the product of the two.

use std::cell::Cell;
use std::io::{self, Read};

use crate::error::{Code, Result};

#[derive(Default)]
pub struct Budget {
    read: Cell<u64>,
    copied: Cell<u64>,
    wrong_keys: Cell<u64>,
}

impl Budget {
    /// Wraps the document, so that reading it earns the budget.
    pub fn meter(&self, input: impl Read) -> impl Read {
        Metered { input, budget: self }
    }

    pub fn earn(&self, bytes: usize) {
        add(&self.read, bytes);
    }

    /// Accounts for bytes that are copied into a member.
    pub fn copy(&self, bytes: usize) -> Result<()> {
        if add(&self.copied, bytes) / 32 > self.read.get() + (256 << 10) {
            return Err(Code::TooLarge.because(
                "with what its groups pass down, the document grows to over 32 times its size",
            ));
        }
        Ok(())
    }

    /// Accounts for a key that a signature was checked under in vain.
    pub fn try_another_key(&self) -> Result<()> {
        if add(&self.wrong_keys, 1) > 256 + self.read.get() / 4096 {
            return Err(Code::BadSignature.because("the document offers too many wrong keys"));
        }
        Ok(())
    }
}

struct Metered<'a, R> {
    input: R,
    budget: &'a Budget,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|&count| self.budget.earn(count))
    }
}

fn add(counter: &Cell<u64>, amount: usize) -> u64 {
    counter.update(|count| count.saturating_add(amount as u64));
    counter.get()
}
