//! Vectors that need only two digits. Long ones are held in 8 bits an entry, and short ones whole.

use bytemuck::{cast_slice, cast_slice_mut};

use super::quantise::{Compression, Group};
use super::scratch::Scratch;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::real::Real;

const CODE: Compression = Compression::EightBit;
/// The most entries of a short vector. Five of these are 2¹⁶ numbers.
const SHORT: usize = 13_107;

/// Whether vectors of this length are worth packing.
pub(super) fn is_long(entries: usize) -> bool {
    entries > SHORT
}

/// Some vectors as long as z, read and written a group of entries at a time.
pub(super) struct CoarseVectors<S> {
    dimensions: Blocks<usize>,
    /// The numbers of `storage` that one vector takes.
    stride: usize,
    pub storage: Buffer<S>,
}

impl<S: Real> CoarseVectors<S> {
    pub fn zeros(count: usize, dimensions: Blocks<usize>) -> Self {
        let stride = bytes(dimensions.total(), size_of::<S>()).div_ceil(size_of::<S>());
        Self {
            dimensions,
            stride,
            storage: Buffer::zeros(count * stride),
        }
    }

    pub fn is_exact(&self) -> bool {
        !is_long(self.dimensions.total())
    }

    pub fn groups(&self) -> impl Iterator<Item = Group> + use<S> {
        CODE.groups(self.dimensions)
    }

    /// Uses up `values`. With `weights`, each is rounded in its own unit.
    pub fn write(&mut self, index: usize, group: &Group, weights: &[S], values: &mut [S]) {
        let is_exact = self.is_exact();
        let vector = &mut self.storage[index * self.stride..];
        if is_exact {
            return vector[group.entries.clone()].copy_from_slice(values);
        }
        let bytes = &mut cast_slice_mut(vector)[group.bytes.clone()];
        CODE.encode(values, weights, bytes);
    }

    /// `weights` must be those of the write.
    #[inline(always)]
    pub fn read<'a>(
        &'a self,
        index: usize,
        group: &Group,
        weights: &[S],
        buffer: &'a mut Scratch<S>,
    ) -> &'a [S] {
        let vector = &self.storage[index * self.stride..];
        if self.is_exact() {
            return &vector[group.entries.clone()];
        }
        let values = buffer.for_entries(group.entries.len());
        CODE.decode(&cast_slice(vector)[group.bytes.clone()], weights, values);
        values
    }
}

/// The memory for one such vector.
pub(super) fn bytes(entries: usize, scalar_bytes: usize) -> usize {
    match is_long(entries) {
        true => CODE.bytes(entries, scalar_bytes),
        false => entries * scalar_bytes,
    }
}
