//! Geometric data that a straight batch stores once and a curved batch stores point by point.

use super::Space;
use bytemuck::Zeroable;
use std::ops::{Index, IndexMut, Range};

/// Indexed by batch.
#[derive(Clone)]
pub struct Ragged<T> {
    items: Vec<T>,
    first_curved: usize,
    per_straight: usize,
    per_curved: usize,
}

impl<T: Zeroable> Ragged<T> {
    pub fn new(space: &Space, per_straight: usize, per_curved: usize) -> Self {
        let curved = space.curved_batches();
        let items = bytemuck::zeroed_vec(curved.start * per_straight + curved.len() * per_curved);
        Self { items, first_curved: curved.start, per_straight, per_curved }
    }
}

impl<T> Ragged<T> {
    #[inline(always)]
    fn range(&self, batch: usize) -> Range<usize> {
        let straight = batch.min(self.first_curved);
        let start = straight * self.per_straight + (batch - straight) * self.per_curved;
        start..start + if batch < self.first_curved { self.per_straight } else { self.per_curved }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

impl<T> Index<usize> for Ragged<T> {
    type Output = [T];
    #[inline(always)]
    fn index(&self, batch: usize) -> &[T] {
        &self.items[self.range(batch)]
    }
}

impl<T> IndexMut<usize> for Ragged<T> {
    fn index_mut(&mut self, batch: usize) -> &mut [T] {
        let range = self.range(batch);
        &mut self.items[range]
    }
}

/// The value at a point, from data that has either a value per point or a single one.
#[inline(always)]
pub fn at<T>(samples: &[T], point: usize) -> &T {
    &samples[point.min(samples.len() - 1)]
}

/// One of `count` equal parts of such data, or all of it if it is a single value.
#[inline(always)]
pub fn part<T>(samples: &[T], index: usize, count: usize) -> &[T] {
    if samples.len() == 1 { samples } else { &samples[super::span(index, samples.len() / count)] }
}
