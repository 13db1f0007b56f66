//! A bounded list of warnings.

const MOST: usize = 100;

#[derive(Default)]
pub struct Warnings {
    kept: Vec<String>,
    dropped: usize,
}

impl Warnings {
    pub fn push(&mut self, warning: impl Into<String>) {
        if self.kept.len() < MOST {
            self.kept.push(warning.into());
        } else {
            self.dropped += 1;
        }
    }

    pub fn into_vec(mut self) -> Vec<String> {
        if self.dropped > 0 {
            self.kept.push(format!("and {} more warnings", self.dropped));
        }
        self.kept
    }
}

impl<W: Into<String>> Extend<W> for Warnings {
    fn extend<I: IntoIterator<Item = W>>(&mut self, warnings: I) {
        warnings.into_iter().for_each(|warning| self.push(warning));
    }
}
