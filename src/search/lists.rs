//! Many short lists in two allocations.

use std::ops::Range;

#[derive(Default)]
pub struct Lists<T> {
    items: Vec<T>,
    ends: Vec<u32>,
}

impl<T> Lists<T> {
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.ends.push(self.items.len() as u32);
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, list: u32) -> &[T] {
        self.items.get(self.places(list)).unwrap_or_default()
    }

    /// Where a list lies among [`Self::items`].
    pub fn places(&self, list: u32) -> Range<usize> {
        let end = |list: u32| self.ends.get(list as usize).map_or(0, |&end| end as usize);
        list.checked_sub(1).map_or(0, end)..end(list)
    }

    /// The list that holds the item at `place`.
    pub fn holding(&self, place: usize) -> u32 {
        self.ends.partition_point(|&end| end as usize <= place) as u32
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn shrunk(mut self) -> Self {
        self.items.shrink_to_fit();
        self.ends.shrink_to_fit();
        self
    }
}
