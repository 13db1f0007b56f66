//! What questions and answers count for against `cache.memory`.

use bytes::Bytes;

use super::answer::{Answer, Key, Query};
use super::locate::Located;
use super::provenance::Pointer;
use crate::cache::Weigh;

impl Weigh for Answer {
    /// Counts the rendition and its gzip form, which come later, and cannot be weighed then.
    fn weight(&self) -> usize {
        const SIGNATURE: usize = 3000;
        let xml = self.entity().xml.len();
        let warnings = self.warnings.iter().map(String::len).sum::<usize>();
        let received = self.received().map_or(0, Bytes::len);
        let pointer = self.pointer.as_ref().map_or(0, Weigh::weight);
        xml + (xml + SIGNATURE) * 3 / 2 + 2 * warnings + received + pointer
    }
}

impl Weigh for Pointer {
    fn weight(&self) -> usize {
        self.located.weight()
    }
}

impl Weigh for Located {
    fn weight(&self) -> usize {
        let locations = self.locations.iter().map(|it| 200 + it.url.as_str().len());
        locations.chain(self.warnings.iter().chain(&self.shadowed).map(String::len)).sum()
    }
}

impl Weigh for Query {
    fn weight(&self) -> usize {
        // The identifier, its parsed URL and its host.
        200 + 3 * self.id.as_str().len()
    }
}

impl Weigh for Key {
    fn weight(&self) -> usize {
        0
    }
}
