//! Per-batch temporaries that come from a pool, so that kernels allocate only on first use.

use super::{Lane, Packet};
use bytemuck::Pod;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

thread_local! {
    static POOL: RefCell<Vec<Vec<Lane>>> = const { RefCell::new(Vec::new()) };
}

pub struct Scratch<T> {
    storage: Vec<Lane>,
    lanes: usize,
    item: PhantomData<T>,
}

impl<T: Pod> Scratch<T> {
    /// `len` items that hold whatever their last user left.
    #[inline]
    pub fn new(len: usize) -> Self {
        let lanes = len * size_of::<T>() / size_of::<Lane>();
        let mut storage = POOL.with_borrow_mut(Vec::pop).unwrap_or_default();
        if storage.len() < lanes.max(1) {
            storage.resize(lanes.max(1), Lane::ZERO);
        }
        Self { storage, lanes, item: PhantomData }
    }

    #[inline]
    pub fn zeroed(len: usize) -> Self {
        let mut scratch = Self::new(len);
        scratch.fill(T::zeroed());
        scratch
    }
}

impl<T: Pod> Deref for Scratch<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.storage[..self.lanes])
    }
}

impl<T: Pod> DerefMut for Scratch<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.storage[..self.lanes])
    }
}

impl<T> Drop for Scratch<T> {
    #[inline]
    fn drop(&mut self) {
        let storage = std::mem::take(&mut self.storage);
        POOL.with_borrow_mut(|pool| pool.push(storage));
    }
}
